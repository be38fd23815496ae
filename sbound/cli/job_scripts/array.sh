#!/usr/bin/env bash
# Bound each problem of a list in a job of its own. Each job requeues itself until its run is done.
#   sbatch --array=1-LINES [OPTIONS OF sbatch] slurm/array.sh LIST [OPTIONS OF sbound bound]
# Job N takes line N of LIST: a problem, then any arguments of its own, separated by tabs.
# It needs sbound on the PATH, and writes LIST.N.h5 and LIST.N.json. See docs/guides/clusters.md.
#SBATCH --job-name=sbound
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
if [[ ! -f "${1:-}" || -z "${SLURM_ARRAY_TASK_ID:-}" ]]; then
    echo "usage: sbatch --array=1-LINES slurm/array.sh LIST [OPTIONS], where LIST is a file of problems" >&2
    exit 2
fi
list="$1" number="$SLURM_ARRAY_TASK_ID" job="${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"

# The line is only split: the shell never evaluates it. Windows adds a byte-order mark and returns.
line="$(awk -v wanted="$number" 'NR == wanted' <"$list" | tr -d '\r')"
IFS=$'\t' read -r -a own <<<"${line#$'\xef\xbb\xbf'}"
if ((${#own[@]} == 0)); then
    echo "error: line $number of $list names no problem; lines count from 1" >&2
    exit 2
fi

name="$list.$number"
log="$(mktemp)" || exit 1
trap 'rm -f "$log"' EXIT
: >"$name.json" || exit 1 # so that an earlier start's result cannot pass for this one's

srun --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    sbound bound --json --run "$name.h5" "${@:2}" "${own[@]:1}" -- "${own[0]}" 2>&1 >"$name.json" | tee "$log" >&2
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
