#!/usr/bin/env bash
# A sweep on the cores of one node, with no Dask cluster. With fastsim on the PATH:
#   sbatch --cpus-per-task=64 cluster/sweep.sbatch SWEEP.toml -o STORE
# If the job is cancelled or out of time, submit it again: it goes on where it stopped.
#SBATCH --job-name=fastsim
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=500M
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

exec fastsim run --workers "$SLURM_CPUS_PER_TASK" "$@"
