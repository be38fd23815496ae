"""What a solver back end receives and returns."""

import enum
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from sbound.arrays import Floats, Ints
from sbound.subproblem.program import Basis, Program

Value: TypeAlias = bool | int | float | str
Options: TypeAlias = Mapping[str, Value]
"""A solver's own settings, by its own names."""
LONG_LP_ENTRIES = 50_000
"""On a smaller linear program, asking at each iteration whether to stop costs more than the iteration."""
UNSCALED = "without scaling, the solver's tolerances do not suit the rows"
UNPROVEN = "it switches on a reduction that the solver's makers leave off, and some of those cut off optima"
INEXACT = "the search would take its bounds from an inexact solution of each relaxation"
"""The hazards that several solvers share."""


class Status(enum.Enum):
    OPTIMAL = "optimal"
    """Within the gap that was asked for."""
    LIMIT = "stopped at a limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    """From a back end, this may also mean infeasible. `solve` tells the two apart."""
    FAILED = "failed"


@dataclass(frozen=True)
class Effort:
    """How hard to try on one program."""

    gap: float = 1e-4
    node_limit: int | None = None
    time_limit: float = math.inf
    heuristics: bool = True
    """Whether to run the costly primal heuristics, which help little on small programs."""
    first_point: bool = False
    """Stop at the first feasible point."""
    light_nodes: bool = False
    """Spend less on each node of the search. On small programs that are solved to the end, this is faster."""
    keep_basis: bool = False
    """Return a linear program's basis, for the next solve."""
    presolve: bool = True
    """Without it, a program that is easy as it stands is solved sooner."""
    interior_point: bool = False
    """Have HiGHS try a linear program by the interior-point method, with crossover, before the simplex."""


class Care(enum.IntEnum):
    """Settings from the fastest to the safest."""

    NORMAL = 0
    TIGHT = 1
    """Tight tolerances. They mend a point, but make an integer program's bound unsafe."""
    NO_PRESOLVE = 2
    """From here on the user's options are left out too."""
    OTHER_ALGORITHM = 3


@dataclass(frozen=True)
class Solution:
    status: Status
    bound: float = -math.inf
    """A dual bound on the optimum. Never the value of an incumbent."""
    point: Floats | None = None
    row_duals: Floats | None = None
    """For a linear program that was solved."""
    detail: str = ""
    iterations: int = 0
    """Of the simplex method: a measure of work that repeats exactly."""
    basis: Basis | None = None


class Clock(Protocol):
    """A solver's view of the run that it serves."""

    def should_stop(self) -> bool: ...

    def seconds_left(self) -> float: ...

    def in_solver(self) -> AbstractContextManager[None]: ...


Backend: TypeAlias = Callable[[Program, Effort, Care, Clock], Solution]


class LoadedLP(Protocol):
    """A linear program inside a solver, which keeps its basis through every change.

    The solver neither presolves nor scales it. Indices are increasing.
    """

    def set_limits(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def set_row_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    def set_costs(self, columns: Ints, cost: Floats) -> None: ...

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None: ...

    def add_rows(self, lower: Floats, upper: Floats, start: Ints, column: Ints, value: Floats) -> None:
        """The entries are stored by rows, as a `Program`'s are."""

    def solve(self) -> Solution:
        """The solver's own verdict, point and multipliers, with no bound."""


Loader: TypeAlias = Callable[[Program, Clock], LoadedLP]


def most_iterations(rows: int, columns: int) -> int:
    """A solve from a basis that takes more than this is going round in circles."""
    return 1_000 + 20 * (rows + columns)


class Adapter(Protocol):
    """What the module of each solver defines."""

    NODE_LIMIT: str
    TOLERANCES: Collection[str]
    """The options that are accepted if they are no looser than the default, and then ignored."""
    SAFEGUARDS: Options
    """Settings for every integer program, whatever the user's options, because the defaults have failed."""
    LEAST_VERSION: tuple[int, int]
    """Of the solver's Python package. Older ones give wrong optima, or lack what the adapter calls."""

    def version(self) -> str:
        """Of that package."""

    def run(
        self, program: Program, effort: Effort, care: Care, clock: Clock, options: Options | None = None
    ) -> Solution:
        """A user's `options` override the effort, and the care overrides both. The offset is left out."""

    def load(self, program: Program, clock: Clock) -> LoadedLP:
        """Hand a linear program to the solver, to keep. No option of the user's applies."""

    def offered_options(self) -> Options:
        """The options that a user may set, with their defaults. This starts the solver."""

    def accepts(self, name: str, value: Value) -> bool: ...

    def hazard(self, name: str, value: Value, default: Value) -> str | None:
        """How a value other than the default could make a bound wrong. None if it only steers the search."""
