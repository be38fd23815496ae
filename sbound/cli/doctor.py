"""`sbound doctor`: try each part of the set-up for real."""

import dataclasses
import functools
import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sbound import text
from sbound.api.bound import bound
from sbound.api.replay import verify
from sbound.cli.arguments import Json
from sbound.cli.output import ExitCode, show
from sbound.methods.groups import Groups
from sbound.model.problem import Problem
from sbound.model.stage import Stage
from sbound.runtime.launcher import find_launcher, usable_cores, usable_memory
from sbound.runtime.mpi import join_world
from sbound.runtime.worker import as_sbound_error
from sbound.solvers.choice import SOLVERS
from sbound.trees.independent import IndependentTree

Verdict = Literal["ok", "absent", "failed"]
_PROBE_SECONDS = 60
_KERNELS = (
    "solvers.simplex.kernel",
    "solvers.simplex.search",
    "decomposition.dynamic_programming.kernels",
    "decomposition.components.kernels",
    "decomposition.grid.kernels",
)


@dataclass(frozen=True)
class Check:
    name: str
    status: Verdict
    detail: str


@dataclass(frozen=True)
class Diagnosis:
    ok: bool
    checks: list[Check]

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        return "\n".join(f"{check.status:<8}{check.name:<13}{check.detail}" for check in self.checks)


def doctor(
    compile_kernels: Annotated[
        bool, typer.Option("--compile", help="Also compile the kernels, so that no run waits for that.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check the solvers, the workers, run files, MPI and the launcher. Run it under your launcher too."""
    probes: dict[str, Callable[[], tuple[Verdict, str]]] = {
        "machine": _machine,
        "solver": _solver,
        **{name: functools.partial(_optional_solver, name) for name in SOLVERS if name != "highs"},
        **({"kernels": _kernels} if compile_kernels else {}),
        "run file": _run_file,
        "mpi": _mpi,
        "launcher": _launcher,
    }
    checks = [_attempt(name, probe) for name, probe in probes.items()]
    diagnosis = Diagnosis(all(check.status != "failed" for check in checks), checks)
    show(diagnosis, as_json)
    raise typer.Exit(ExitCode.DONE if diagnosis.ok else ExitCode.FAILURE)


def _attempt(name: str, probe: Callable[[], tuple[Verdict, str]]) -> Check:
    try:
        return Check(name, *probe())
    except Exception as failure:
        return Check(name, "failed", str(as_sbound_error(failure)))


def _newsvendor() -> Problem:
    """Buy at 1 and sell at 3, with demand equally likely 1 to 4. Buying 3 earns the most: 3.75."""

    def stage(m: Stage) -> None:
        if m.stage == 0:
            m.maximize(-m.integer("buy"))
        else:
            sell = m.variable("sell", upper=m.data.demand)
            m.add(sell <= m.past("buy"))
            m.maximize(3 * sell)

    return Problem(stage, IndependentTree([{"demand": [1, 2, 3, 4]}]))


def _machine() -> tuple[Verdict, str]:
    cores, memory = text.counted(usable_cores(), "usable core"), usable_memory() / 2**30
    return "ok", f"Python {sys.version.split()[0]}, {cores}, {memory:.0f} GB"


def _solver(name: str = "highs", workers: int = 2) -> tuple[Verdict, str]:
    title, package = SOLVERS[name]
    result = bound(
        _newsvendor(), Groups(block_size=1), workers=None if join_world() else workers, solver=name
    )
    right = abs((result.lower or 0) - 3.75) < 1e-6 and abs((result.upper or 0) - 5) < 1e-6
    version = importlib.metadata.version(package)
    found = f"{title} ({package} {version}) on {text.counted(result.workers, 'worker')}"
    return ("ok", f"{found} gives a known answer") if right else ("failed", f"{found} gives a wrong answer")


def _optional_solver(name: str) -> tuple[Verdict, str]:
    if importlib.util.find_spec(SOLVERS[name].package) is None:
        return "absent", f"for --solver {name}, add the extra '{name}'"
    return _solver(name, workers=1)


def _kernels() -> tuple[Verdict, str]:
    if importlib.util.find_spec("numba") is None:
        return "absent", "for the compiled kernels of sddp, prices and grid, add the extra 'fast'"
    for module in _KERNELS:
        importlib.import_module(f"sbound.{module}")
    return "ok", "compiled, and kept on disk"


def _run_file() -> tuple[Verdict, str]:
    if not os.access(".", os.W_OK):
        return "absent", "this folder is read-only; keep run files elsewhere"
    workers = None if join_world() else 1
    with tempfile.TemporaryDirectory(dir=".") as folder:
        bound(_newsvendor(), workers=workers, run=Path(folder, "run.h5"))
        status = verify(Path(folder, "run.h5"), _newsvendor(), workers=workers).status
    return (
        ("ok", "written and replayed in this folder")
        if status == "verified"
        else ("failed", "replay differs")
    )


def _mpi() -> tuple[Verdict, str]:
    if join_world():
        from mpi4py import MPI

        return "ok", _first_line(MPI.Get_library_version())
    # In a process of its own: a broken library can abort.
    code = "import mpi4py; mpi4py.rc.initialize = False; "
    code += "from mpi4py import MPI; print(MPI.Get_library_version())"
    found = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=_PROBE_SECONDS
    )
    if found.returncode:
        return (
            "absent",
            "no MPI library. Local runs need none; else load your site's, or add the extra 'mpich'",
        )
    return "ok", _first_line(found.stdout)


def _launcher() -> tuple[Verdict, str]:
    if (world := join_world()) and (launcher := find_launcher()):
        return "ok", f"{launcher.name} started {world.size} ranks that share one world"
    mpiexec = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    )
    if mpiexec is None or _mpi()[0] != "ok":
        return "absent", "no mpiexec to try. To check a launcher, run it: srun -n 3 sbound doctor"
    command = [mpiexec, "-n", "2", sys.executable, "-m", "sbound", "bound", "mls-2-2", "--quiet"]
    # In a shell of srun, mpiexec would otherwise wait for that shell's cores.
    shared = os.environ | {"SLURM_OVERLAP": "1"}
    found = subprocess.run(
        command, capture_output=True, text=True, timeout=_PROBE_SECONDS, stdin=subprocess.DEVNULL, env=shared
    )
    if found.returncode:
        return "failed", f"{mpiexec} -n 2: {' '.join(found.stderr.split())[:500]}"
    return "ok", f"{mpiexec} starts ranks that share one world"


def _first_line(version: str) -> str:
    return " ".join(version.strip().splitlines()[0].split())
