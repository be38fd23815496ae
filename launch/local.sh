#!/usr/bin/env bash
# Set up if needed, then bound a problem on this machine's cores.
#   launch/local.sh PROBLEM [OPTIONS OF sbound bound]
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
"$root/launch/setup.sh" fast
exec "$root/.venv/bin/sbound" bound "$@"
