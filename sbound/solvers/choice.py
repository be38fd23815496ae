"""Which solver a run uses, and with which of its options."""

import functools
import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from sbound.errors import InputError, choices
from sbound.solvers.interface import Adapter, Backend, Care, Clock, Effort, Loader, Options, Solution
from sbound.solvers.options import checked_options, hazards
from sbound.subproblem.program import Program


class Product(NamedTuple):
    title: str
    package: str


SOLVERS = {
    "highs": Product("HiGHS", "highspy"),
    "scip": Product("SCIP", "pyscipopt"),
    "gurobi": Product("Gurobi", "gurobipy"),
}
"""Each key also names a module here and, but for HiGHS, the extra that installs the package."""


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    options: Options = field(default_factory=dict)
    safeguarded: bool = True
    """Whether big-M rows are tightened, and the adapter's `SAFEGUARDS` are set. The first release did
    neither, and its policies are replayed as they were found."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """On the options that were given, and are ignored."""

    @staticmethod
    def checked(name: str, options: Mapping[str, object] | None = None) -> "Solver":
        """Refuses a solver that cannot start or an option that is not offered, and drops unsafe options."""
        if not isinstance(options, Mapping | None):
            raise InputError(f"solver_options must be a dict of names and values, not {options!r:.60}")
        given = _checked_options(name, options or {})
        ignored = hazards(_adapter(name), given) if given else {}
        return Solver(
            name,
            {key: value for key, value in given.items() if key not in ignored},
            notes=tuple(
                f"the {name} option {key}={given[key]} was ignored as unsafe: {reason}"
                for key, reason in ignored.items()
            ),
        )

    def for_replay(self) -> "Solver":
        """Checked, with every option kept. A replay proves no bound, and must make the same decisions."""
        return replace(self, options=_checked_options(self.name, self.options))

    def backend(self) -> Backend:
        adapter = _adapter(self.name)

        def with_options(program: Program, effort: Effort, care: Care, clock: Clock) -> Solution:
            options = dict(self.options)
            if care >= Care.NO_PRESOLVE:  # a second opinion must not share the first one's options
                options = {name: value for name, value in options.items() if name == adapter.NODE_LIMIT}
            if effort.first_point:  # the last resort of a policy, which a user's node limit must not end
                options.pop(adapter.NODE_LIMIT, None)
            if self.safeguarded and program.integer.any():
                options |= adapter.SAFEGUARDS
            return adapter.run(program, effort, care, clock, options)

        return with_options if self.options or adapter.SAFEGUARDS else adapter.run

    def loader(self) -> Loader:
        return _adapter(self.name).load

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{name}={value}" for name, value in self.options.items())])


def _checked_options(name: str, options: Mapping[str, object]) -> Options:
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"solver (--solver) cannot be {name!r}. {choices(str(name), SOLVERS)}")
    return checked_options(name, _adapter(name), options)


def _adapter(name: str) -> Adapter:
    try:
        adapter = cast(Adapter, importlib.import_module(f"sbound.solvers.{name}"))
    except ImportError as failure:
        raise InputError(
            f"--solver {name} needs {SOLVERS[name].package} ({failure}). "
            f"In sbound's checkout, install the extra: pip install '.[{name}]'"
        ) from None
    _require_version(name, adapter.version, adapter.LEAST_VERSION)
    return adapter


def is_before(version: str, least: tuple[int, int]) -> bool:
    """Whether a package's version is older than this major and minor version."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:2]) < least


@functools.cache
def _require_version(name: str, version: Callable[[], str], least: tuple[int, int]) -> None:
    """Every process checks for itself, since another node may load another installation."""
    if is_before(found := version(), least):
        package, needed = SOLVERS[name].package, ".".join(map(str, least))
        raise InputError(
            f"{package} {found} is too old: versions before {needed} give wrong optima or fail. "
            f"Upgrade it with: pip install --upgrade '{package}>={needed}'"
        )
