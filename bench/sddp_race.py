"""The time that each of several programs takes to a given lower bound, on the hydro-thermal example.

Each runs alone, in a new process that is held to as many cores as it has workers. It prints lines such as
`12.5 s ... lower 16.61`, with its own clock and the bound in millions, and is ended once it has done enough.
No clock counts Python's start. The baseline's and cobre's count the training alone. sbound's also counts
loading the model, starting the workers and the work on the policy side.

cobre has dynamic cut selection and one forward pass a thread. Those are the best of these trials, which give
its lower bound in millions on 12 stages of the Brazilian system. Each is one run on a busy machine.

| cut selection | threads | forward passes | after 15 CPU seconds | after 45 |
|---------------|---------|----------------|----------------------|----------|
| none          | 1       | 1              | 15.78                | 16.44    |
| level1        | 1       | 1              | 15.49                |          |
| lml1          | 1       | 1              | 15.55                | 15.96    |
| lml1          | 1       | 4              | 15.26                |          |
| dynamic       | 1       | 1              | 15.92                | 16.47    |
| dynamic       | 2       | 2              | 16.03                |          |
| dynamic       | 2       | 1, by node     | 15.91                |          |
"""

import dataclasses
import importlib
import inspect
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bench.harness import ROOT, percent

EXAMPLE = ROOT / "examples" / "hydro_thermal"
COBRE_SETTINGS = {"training.cut_selection.selection": {"method": "dynamic"}}
COBRE_STAGES_A_SECOND = 1000
"""Several times its real pace. cobre needs a limit on its iterations, and sets aside room for their cuts."""

_BOUND = re.compile(r"\s*([\d.]+) s\b.*\blower (-?[\d.]+)")
_SOLVER_SHARE = re.compile(r"in the solver ([\d.]+)")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class Curve:
    points: list[tuple[float, float]] = field(default_factory=list)
    """Seconds, and the lower bound in millions."""
    solver_share: float | None = None
    """Of the workers' time, from the start to the end of the run."""

    @property
    def best(self) -> float:
        return max(lower for _, lower in self.points)

    def seconds_to(self, bound: float) -> float | None:
        return next((seconds for seconds, lower in self.points if lower >= bound), None)


def follow(command: Sequence[object], cores: int, is_done: Callable[[float, float], bool]) -> Curve:
    """Run a program until `is_done` holds of its seconds and its bound. Later bounds do not count."""
    words, allowed = list(map(str, command)), sorted(os.sched_getaffinity(0))[:cores]
    curve, is_ended = Curve(), False
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | _ONE_THREAD,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ) as process:
        try:
            for line in process.stdout or ():
                if share := _SOLVER_SHARE.match(line):
                    curve.solver_share = float(share[1])
                elif (found := _BOUND.match(line)) and not is_ended:
                    curve.points.append((float(found[1]), float(found[2])))
                    if is_ended := is_done(*curve.points[-1]):
                        process.terminate()
        except BaseException:
            process.terminate()
            raise
    if process.returncode and not is_ended:
        raise SystemExit(f"exit code {process.returncode} from: {' '.join(words)}")
    if not curve.points:
        raise SystemExit(f"no line such as '1.5 s  lower 16.6' from: {' '.join(words)}")
    return curve


def baseline(script: Path, stages: int, seconds: float) -> Curve:
    """The script takes the stages and the CPU seconds to train for, and finds the data itself."""
    return follow([sys.executable, script, stages, seconds], 1, lambda spent, _: spent >= seconds)


def own(folder: Path, stages: int, workers: int, is_done: Callable[[float, float], bool]) -> Curve:
    return follow([sys.executable, ROOT / "bench" / "sddp_own.py", folder, stages, workers], workers, is_done)


def cobre(python: Path, folder: Path, stages: int, threads: int, goal: float, seconds: float) -> Curve:
    """Until its bound reaches `goal`, or for so many seconds."""
    iterations = math.ceil(COBRE_STAGES_A_SECOND * seconds / stages)
    settings = {"threads": threads, "seconds": seconds, "iterations": iterations, "seed": 0}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "case.json")
        path.write_text(json.dumps(describe(folder, stages) | settings | {"overrides": COBRE_SETTINGS}))
        command = [python, ROOT / "bench" / "sddp_cobre.py", path]
        return follow(command, threads, lambda spent, lower: lower >= goal or spent >= seconds)


def describe(folder: Path, stages: int) -> dict[str, object]:
    """The example's problem in plain values, for a Python that lacks sbound."""
    if str(EXAMPLE) not in sys.path:
        sys.path.append(str(EXAMPLE))
    model = importlib.import_module("examples.hydro_thermal.model")
    system = model.read_system(folder)
    return {name: values.tolist() for name, values in dataclasses.asdict(system).items()} | {
        "history": model.read_history(folder, system.regions).tolist(),
        "stages": stages,
        "discount": inspect.signature(model.problem).parameters["discount"].default,
        "spill_cost": model.SPILL_COST,
    }


HEADING = (
    "stages",
    "program",
    "cores",
    "the baseline's bound",
    "seconds to it",
    "the higher bound",
    "seconds to it",
    "inside the solver",
)


def race(
    script: Path, python: Path | None, folder: Path, stages: int, seconds: float, longer: float
) -> Iterator[list[object]]:
    """A row of `HEADING` for each program.

    The first bound is the one that the baseline has after `seconds`. The higher is the one that sbound has
    after `longer` seconds on one worker. No other program gets more than twice the greater of those times.
    """
    first = baseline(script, stages, seconds)
    given, most = first.best, 2 * max(seconds, longer)
    alone = own(folder, stages, 1, lambda spent, lower: (spent >= longer and lower >= given) or spent >= most)
    higher = alone.best

    def row(name: str, cores: int, curve: Curve) -> list[object]:
        cells: list[object] = [stages, name, cores]
        for bound in (given, higher):
            taken, short = curve.seconds_to(bound), f"at {curve.best:.4f} after {curve.points[-1][0]:.1f}"
            cells += [f"{bound:.4f}", short if taken is None else f"{taken:.1f}"]
        return [*cells, "" if curve.solver_share is None else percent(curve.solver_share)]

    goal = max(given, higher)
    yield row("baseline", 1, first)
    yield row("sbound", 1, alone)
    yield row("sbound", 2, own(folder, stages, 2, lambda spent, lower: lower >= goal or spent >= most))
    for threads in (1, 2) if python else ():
        yield row("cobre", threads, cobre(python, folder, stages, threads, goal, most))


def cobre_bound(python: Path, folder: Path, stages: int, seconds: float) -> float:
    """In the example's own unit."""
    return 1e6 * cobre(python, folder, stages, 1, math.inf, seconds).best
