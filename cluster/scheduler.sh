#!/usr/bin/env bash
# The scheduler for hosts that are started by hand. It listens at tls://HOST:8786.
#   cluster/scheduler.sh HOST
set -euo pipefail
: "${DASK_CONFIG:?run cluster/make-tls.sh, and export what it prints}"

exec dask scheduler --protocol tls --host "${1:?give the name or address of this host}" --port 8786 \
    --no-dashboard --dashboard-address 127.0.0.1:0 "${@:2}"
