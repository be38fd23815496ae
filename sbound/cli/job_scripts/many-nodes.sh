#!/usr/bin/env bash
# Bound a problem on MPI ranks: a master, and workers. The job requeues itself until the run is done.
#   sbatch [OPTIONS OF sbatch] slurm/many-nodes.sh PROBLEM [OPTIONS OF sbound bound]
# It needs sbound on the PATH and your site's MPI loaded, and writes sbound-JOB.h5 and sbound-JOB.json.
# Set SLURM_MPI_TYPE to pmix for Open MPI and pmi2 for MPICH, if that is not the site's default.
#SBATCH --job-name=sbound
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
job="$SLURM_JOB_ID"
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1

name="sbound-$job"
log="$(mktemp)" || exit 1
trap 'rm -f "$log"' EXIT
: >"$name.json" || exit 1 # so that an earlier start's result cannot pass for this one's

# Once any rank has ended, --wait ends the rest. Killing them at once would hide the master's exit code.
srun --kill-on-bad-exit=0 --wait=15 \
    sbound bound --json --run "$name.h5" "$@" 2>&1 >"$name.json" | tee "$log" >&2
code="${PIPESTATUS[0]}"

# The result decides, because srun returns 1 once any process of the step has run out of memory.
case "$(grep '}$' "$name.json" | grep -Eo '"status": "[a-z_]+"' | head -n 1)" in
*gap_reached* | *finished* | *time_limit*) exit 0 ;;
*infeasible* | *unbounded*) exit 3 ;;
*interrupted*) code=75 ;;
*) # With no result, an error is final. A run that ran out of memory, or saved and then fell silent, was killed.
    grep -q '^error: ' "$log" && exit "$((code ? code : 1))"
    if ((code == 1)) && { grep -Eqi 'out of memory|oom.kill' "$log" || [[ "$name.h5" -nt "$name.json" ]]; }; then
        code=137
    fi
    ;;
esac

# 75 is a stop that was saved, and above 128 a killed process. A cancelled job must stay cancelled.
if (((code == 75 || code > 128) && ${SLURM_RESTART_COUNT:-0} < ${SBOUND_MAX_RESTARTS:-20})); then
    [[ "$(squeue --noheader --jobs="$job" --format=%T)" == RUNNING ]] && scontrol requeue "$job"
fi
exit "$code"
