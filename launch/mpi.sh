#!/usr/bin/env bash
# Set up if needed, with the MPI of the mpich wheel, then bound a problem on RANKS ranks: a master and workers.
#   launch/mpi.sh RANKS PROBLEM [OPTIONS OF sbound bound]
# On a cluster, use the site's MPI instead: see docs/guides/clusters.md.
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
if [[ ! "${1:-}" =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: launch/mpi.sh RANKS PROBLEM [OPTIONS], as in: launch/mpi.sh 3 mls-10-4" >&2
    exit 2
fi
"$root/launch/setup.sh" mpich,fast
export OPENBLAS_NUM_THREADS=1
exec "$root/.venv/bin/mpiexec" -n "$1" "$root/.venv/bin/sbound" bound "${@:2}"
