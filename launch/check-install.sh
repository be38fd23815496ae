#!/usr/bin/env bash
# Install the last commit as a user would, outside the checkout, and run it without and with each extra.
#   launch/check-install.sh wheel|git [EXTRA...]        by default, every extra
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
if [[ ! "${1:-}" =~ ^(wheel|git)$ ]]; then
    echo "usage: launch/check-install.sh wheel|git [EXTRA...]" >&2
    exit 2
fi
extras=("${@:2}")
((${#extras[@]})) || extras=(report fast pyomo scip gurobi mpich all)

folder="$(mktemp -d)"
trap 'rm -rf "$folder"' EXIT
cd "$folder"
"${PYTHON:-python3}" -m venv venv
unset PYTHONPATH
export PATH="$folder/venv/bin:$PATH" PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_COMPILE=1
cp "$root/examples/pyomo_stage.py" .

source="git+file://localhost$root@$(git -C "$root" rev-parse HEAD)" # older pips insist on a host
if [[ $1 == wheel ]]; then
    pip wheel --quiet --no-deps "$source"
    source="file://$(ls "$folder"/sbound-*.whl)"
fi

small=(mls-2-3 --workers 1 --quiet)
use() {
    case $1 in
    report) sbound report run.h5 --html report.html && grep -q '<svg' report.html ;;
    fast) sbound bound "${small[@]}" --method grid ;;
    pyomo) sbound bound pyomo_stage.py --workers 1 --quiet --gap 20% ;;
    scip | gurobi) sbound bound "${small[@]}" --solver "$1" ;;
    mpich) venv/bin/mpiexec -n 2 sbound bound mls-2-3 --quiet ;;
    all) use report && use pyomo && use scip && python -c 'import numba, pandas' ;;
    esac
}
main_job() {
    sbound bound mls-10-5 --gap 5% --workers 1 --quiet --json "$@" |
        python -c 'import json, sys; sys.exit(json.load(sys.stdin)["status"] != "gap_reached")'
}

pip install --quiet "sbound @ $source"
pip freeze >core.txt
main_job --run run.h5
sbound report run.h5 >/dev/null
sbound verify run.h5 --workers 1 --quiet >/dev/null
python -c 'import sbound; assert len(sbound.load_policy("run.h5").along(0)) == 5'
sbound doctor >/dev/null
sbound slurm jobs >/dev/null
diff -r jobs "$root/sbound/cli/job_scripts"
echo "ok: $1, no extra"

for extra in "${extras[@]}"; do
    if [[ $extra != mpich && $extra != all ]]; then
        code=0
        use "$extra" >said.txt 2>&1 || code=$?
        if ((code != 2)) || ! grep -q "extra.*$extra" said.txt; then
            echo "error: without the extra $extra, exit code $code and: $(cat said.txt)" >&2
            exit 1
        fi
    fi
    pip install --quiet "sbound[$extra] @ $source"
    use "$extra" >/dev/null
    main_job
    echo "ok: $1, extra $extra"
    pip freeze | grep -vxFf core.txt | xargs pip uninstall --quiet --yes
done
