#!/usr/bin/env bash
# Run tests in .venv-lowest, which has the lowest version of everything that pyproject.toml allows.
#   launch/test-lowest.sh                       the core tests, which use each dependency
#   launch/test-lowest.sh ARGUMENTS OF pytest   other tests
#   launch/test-lowest.sh --install             only install
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv="$PWD/.venv-lowest"
python="${PYTHON:-python3}"

pins="$("$python" launch/lowest.py)"
if [[ "$pins" != "$(cat "$venv/pins.txt" 2>/dev/null)" ]]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))'; then
        echo "error: the lowest versions need Python 3.11; name it with PYTHON=/path/to/python" >&2
        exit 2
    fi
    echo "Installing the lowest versions into $venv" >&2
    "$python" -m venv --clear "$venv"
    xargs "$venv/bin/pip" install --quiet --disable-pip-version-check --no-compile --editable . <<<"$pins"
    echo "$pins" >"$venv/pins.txt"
fi
[[ "${1:-}" != --install ]] || exit 0

core=(
    tests/cli/test_commands.py::test_json_is_alone_on_standard_output_and_keeps_the_contract
    tests/cli/test_usage.py
    tests/formats/test_mpisppy.py::test_aircond_keeps_one_state
    tests/formats/test_mpisppy_matching.py
    tests/formats/test_pyomo_stage.py
    tests/formats/test_smps_continuous.py
    tests/formats/test_tree_hdf5.py
    tests/methods/sequential/test_closed_forms.py::test_each_way_holds_it
    tests/report/test_report.py::test_names_stay_text_and_the_page_stands_alone
    tests/runtime/test_launchers.py::test_the_doctor_passes_a_sound_set_up
    tests/storage/test_resume.py::test_a_file_of_format_1_still_verifies_and_resumes
    tests/storage/test_verify.py::test_a_replay_on_ranks_is_exact_and_hdf5_matches_csv
    tests/solvers/test_conformance.py
    tests/solvers/test_methods.py
)
(($#)) || set -- "${core[@]}"
# Compile only the modules that the tests load, and keep this numba's kernels apart from the newer one's.
unset PYTHONDONTWRITEBYTECODE
export NUMBA_CACHE_DIR="$venv/numba"
exec "$venv/bin/python" -m pytest --numprocesses 2 --dist worksteal "$@"
