"""What a report takes from a run file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.core.costs import Costs
from sbound.core.record import relative_gap
from sbound.model.risk import Risk
from sbound.policies.paths import Paths
from sbound.storage.known_faults import known_fault
from sbound.storage.stored_run import StoredRun


@dataclass(frozen=True)
class History:
    """The bounds over all starts. Each holds from its time until the next; NaN stands for none."""

    seconds: Floats
    lower: Floats
    upper: Floats
    resumes: list[float]

    @property
    def gaps(self) -> Floats:
        pairs = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        gaps = np.array([relative_gap(*pair) for pair in pairs])
        return np.where(np.isfinite(gaps), gaps, np.nan)

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.lower).all() and np.isnan(self.upper).all())


@dataclass(frozen=True)
class Usage:
    """One entry a worker."""

    tasks: Floats
    busy: Floats
    solving: Floats
    available: Floats

    @property
    def shares(self) -> tuple[Floats, Floats]:
        """Of each worker's time: in tasks, and in the solver."""
        busy = (self.busy / self.available.clip(min=1e-9)).clip(max=1.0)
        return busy, np.minimum(self.solving / self.available.clip(min=1e-9), busy)


@dataclass(frozen=True)
class Reported:
    label: str
    problem: dict[str, Any]
    options: dict[str, Any]
    result: dict[str, Any]
    versions: str
    saved: float
    """In seconds since 1970."""
    history: History
    usage: Usage
    has_later_stages: bool
    was_walked: bool
    costs: Costs | None
    paths: Paths | None
    fault: str
    """Why the bounds may be wrong, from `known_fault`. Empty if they can be relied on."""
    is_of_first_release: bool
    path: Path
    values: dict[str, Any] | None
    """What `sbound value` has added to the file."""

    @property
    def seconds(self) -> float:
        return float(self.history.seconds[-1])

    @property
    def minimises(self) -> bool:
        return bool(self.result["sense"] == "min")

    @property
    def sign(self) -> float:
        return 1.0 if self.minimises else -1.0

    @property
    def noun(self) -> str:
        return "cost" if self.minimises else "reward"

    @property
    def risk(self) -> dict[str, Any]:
        return self.result.get("risk") or Risk().to_dict()

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self.problem.get("fixed", {}))

    @property
    def policy_value(self) -> float | None:
        value: float | None = self.result["upper" if self.minimises else "lower"]
        return value


def read_runs(paths: Sequence[Path]) -> list[Reported]:
    """No lock is taken: a live run replaces its file whole, so whatever is opened stays whole."""
    names = Counter(path.name for path in paths)
    return [_read(path, path.name if names[path.name] == 1 else str(path)) for path in paths]


def _read(path: Path, label: str) -> Reported:
    stored = StoredRun.read(path)
    history, workers = stored.snapshot.under("history"), stored.usage()
    lower, upper = (
        np.where(np.isfinite(history[side]), history[side], np.nan) for side in ("lower", "upper")
    )
    return Reported(
        label=label,
        problem=stored.section("problem"),
        options=stored.section("options"),
        result=stored.section("result"),
        versions=stored.versions(),
        saved=stored.saved(),
        history=History(history["seconds"], lower, upper, stored.starts()[1:]),
        usage=Usage(workers["tasks"], workers["seconds"], workers["solver_seconds"], workers["available"]),
        has_later_stages=stored.has_later_stages,
        was_walked=stored.was_walked,
        costs=stored.costs(),
        paths=stored.paths(),
        fault=known_fault(stored),
        is_of_first_release=stored.is_of_first_release,
        path=path,
        values=stored.values(),
    )
