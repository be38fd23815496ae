#!/usr/bin/env bash
# Install sbound from this checkout into .venv, unless it is there already.
#   launch/setup.sh [EXTRAS]        for example: launch/setup.sh mpich,dev
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
extras="${1:-}"
stamp="$root/.venv/installed-$extras"

if [[ ! "$stamp" -nt "$root/pyproject.toml" ]]; then
    python="${PYTHON:-python3}"
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "error: sbound needs Python 3.11 or later; name one with PYTHON=/path/to/python" >&2
        exit 2
    fi
    echo "Installing sbound into $root/.venv" >&2
    [[ -x "$root/.venv/bin/pip" ]] || "$python" -m venv "$root/.venv" >&2
    (cd "$root" && .venv/bin/pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}" >&2)
    if "$root/.venv/bin/python" -c 'import numba' 2>/dev/null; then
        echo "Compiling the kernels" >&2
        for module in solvers.simplex.{kernel,search} decomposition.{components,dynamic_programming,grid}.kernels; do
            "$root/.venv/bin/python" -c "import sbound.$module" &
        done
        wait
    fi
    touch "$stamp"
fi
