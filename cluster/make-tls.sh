#!/usr/bin/env bash
# Makes a key, and Dask settings that admit only those who hold it.
#   cluster/make-tls.sh FOLDER
# Every host needs FOLDER at the same path.
set -euo pipefail
umask 077

mkdir "${1:?give a new folder for the key}"
cd "$1"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 -subj /CN=fastsim \
    -addext keyUsage=digitalSignature,keyCertSign -keyout key.pem -out certificate.pem

here=${PWD//\'/\'\'}
cat > dask.yaml <<SETTINGS
distributed:
  scheduler:
    worker-ttl: 60s  # a worker that is silent for so long is dropped, and its blocks go to others
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '$here/certificate.pem'
      scheduler: &pair {cert: '$here/certificate.pem', key: '$here/key.pem'}
      worker: *pair
      client: *pair
SETTINGS
printf 'On every host: export DASK_CONFIG=%q\n' "$PWD/dask.yaml"
