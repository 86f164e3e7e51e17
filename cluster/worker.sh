#!/usr/bin/env bash
# A worker with a thread for each core of this host. It is restarted if it dies.
#   cluster/worker.sh SCHEDULER_HOST [options of dask worker]
set -euo pipefail
: "${DASK_CONFIG:?run cluster/make-tls.sh, and export what it prints}"

exec dask worker "tls://${1:?give the name or address of the scheduler}:8786" --nworkers 1 \
    --no-dashboard --dashboard-address 127.0.0.1:0 "${@:2}"
