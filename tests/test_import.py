"""Every worker imports sbound, so that must not load what few runs use."""

import os
import re
import subprocess
import sys

import pytest

import sbound
from sbound import public
from sbound.problems.catalogue import FAMILIES
from tests.support import run_cli

SLOW = [
    "gurobipy",
    "h5py",
    "mpi4py",
    "numba",
    "pandas",
    "pyomo",
    "pyscipopt",
    "scipy.linalg",
    "scipy.stats",
    "typer",
]


def test_the_library_leaves_signals_alone_and_loads_slow_libraries_on_use():
    code = (
        "import signal, sys; handlers = lambda: list(map(signal.getsignal, range(1, 32)));"
        "before = handlers(); import sbound.cli.main; from sbound import *;"
        f"print(handlers() == before, [name for name in {SLOW} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True []"


def test_help_lists_the_problems_and_loads_no_solver_mpi_or_numba():
    done = run_cli("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "80"})
    imported = set(re.findall(r"(?m)^import time:.*\| +(\S+)$", done.stderr))
    assert done.returncode == 0
    assert imported & {*SLOW, "highspy", "jinja2", "matplotlib"} == {"typer"}
    for family in FAMILIES.values():
        assert re.search(f"{family.example} +{family.title} +{family.form}", done.stdout)


def test_the_package_hands_out_the_public_names_and_no_others():
    assert set(sbound.__all__) == set(public.__all__) <= set(dir(sbound))
    assert sbound.bound is public.bound
    with pytest.raises(AttributeError, match="no attribute 'bond'"):
        sbound.bond  # noqa: B018
