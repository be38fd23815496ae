"""Put a problem on a generated finite tree, which every tree method takes."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sbound.caching import NotSent
from sbound.core.options import require_choice, require_problem, require_whole
from sbound.decomposition.evpi_sampling import evpi_tree
from sbound.errors import InputError, InputWarning
from sbound.methods.sequential.tree import partition_tree
from sbound.model.problem import Problem
from sbound.problems.loading import load
from sbound.runtime.mpi import join_world
from sbound.subproblem.size import size_of
from sbound.text import count
from sbound.trees import generators
from sbound.trees.base import Sampling, Tree
from sbound.trees.continuous import ContinuousTree
from sbound.trees.samples import sampling_of
from sbound.trees.sampling import DESIGNS

GENERATORS = (*generators.GENERATORS, "evpi", "partition")
MAX_SOLVED_ITEMS = 5_000_000
"""The variables, rows and matrix entries of a tree whose generator solves it."""


def discretize(problem: Problem, generator: str, branches: int | Sequence[int], *, seed: int = 0) -> Problem:
    """Put a problem on a generated finite tree, which stands in for its distributions or its larger tree.

    The stages of `problem` must be independent. `generator` is "monte-carlo", "latin-hypercube" or
    "quasi-monte-carlo", which draw the outcomes, or "quadrature", "evpi" or "partition", which choose them.
    `branches` limits the children of a node: one number, or one for each stage from the root down, of which
    the last repeats. `seed` fixes the draws.

    Returns a new `Problem`. Bounds on it hold for the generated tree, and not for the problem's own.

    >>> finite = sbound.discretize(sbound.load("substitution-2"), "latin-hypercube", 5)
    >>> finite.tree.scenarios
    5
    """
    join_world()
    if not isinstance(problem, Problem):  # a model file may call this as it loads
        require_problem(problem)
    require_choice("discretize", generator, GENERATORS)
    if not isinstance(seed, int) or abs(seed) >= 2**63:
        require_whole("seed", "None" if seed is None else seed, least=0)
    if problem.tree.loop:
        problem.tree.require_numbered("--discretize")
    generators.require_independent(problem.tree, "--discretize")
    source = generators.distributions_of(problem.tree)
    counts = _counts(source, branches)
    tree = _generated(problem, source, generator, counts, int(seed))
    tree.generated = generator
    tree.drawn_from = NotSent(problem.tree.drawn_from.value or problem.tree)
    tree.sampling = NotSent(_sampling(problem, source, generator, counts, int(seed)))
    twin = problem.with_tree(tree)
    if problem.origin is not None:
        step = {"generator": generator, "branches": counts, "seed": int(seed)}
        twin.origin = problem.origin | {"discretize": [*problem.origin.get("discretize", ()), step]}
    return twin


def _counts(source: ContinuousTree, branches: int | Sequence[int]) -> list[int]:
    """The most children of a node at each stage but the last, from the user's `branches`."""
    given: list[Any] = [branches]
    if isinstance(branches, Iterable) and not isinstance(branches, str):
        given = list(branches)
    for number in given or [None]:
        require_whole("branches", "none" if number is None else number, least=1)
    if len(given) > max(source.stages - 1, 1):
        raise InputError(
            f"branches (--branches) has {len(given)} numbers; give at most {source.stages - 1}, "
            "one for each stage after the root"
        )
    counts = [int(given[min(stage, len(given) - 1)]) for stage in range(source.stages - 1)]
    numbers = sum(
        number * (1 + max(source.layout(stage).size, source.dimension(stage)))
        for stage, number in enumerate(counts, 1)
    )
    if numbers > generators.MAX_LISTED_NUMBERS:
        raise InputError(
            f"the outcomes would hold {count(numbers)} numbers, and the limit is "
            f"{count(generators.MAX_LISTED_NUMBERS)}; use fewer --branches"
        )
    return counts


def _generated(
    problem: Problem, source: ContinuousTree, generator: str, counts: list[int], seed: int
) -> Tree:
    """The tree that the generator makes from `source`, the problem's distributions."""
    if generator in generators.GENERATORS:
        if generator == "quadrature":
            _warn_of_means(source, counts)
        return generators.generate(source, generator, counts, "discretize", seed)
    widths = [math.prod(counts[:stage]) for stage in range(source.stages)]
    if (items := size_of(problem, widths).items) > MAX_SOLVED_ITEMS:
        raise InputError(
            f"{generator} solves the trees that it tries, and this one would have {count(items)} variables, "
            f"rows and matrix entries; the limit is {count(MAX_SOLVED_ITEMS)}. "
            "Use fewer --branches, as in 7,4,2,1."
        )
    if generator == "partition":
        return partition_tree(problem, counts)
    if source.used_at:
        raise InputError(
            f"evpi cannot take {next(iter(source.used_at))}, which is revealed before the stage that uses "
            "it; use latin-hypercube"
        )
    return evpi_tree(problem, source, counts, seed)


def _sampling(
    problem: Problem, source: ContinuousTree, generator: str, counts: list[int], seed: int
) -> Sampling | None:
    """How the generator draws its tree, or None if it leaves nothing to chance."""
    keeps_all = all(generators.is_exact(source, stage, most) for stage, most in enumerate(counts, 1))
    if generator != "evpi" and (generator not in DESIGNS or keeps_all):
        return None
    # A sample of a tree that itself stands in for the distributions inherits that tree's error.
    is_direct = not (problem.tree.generated or sampling_of(problem.tree))
    return Sampling(
        seed,
        lambda other: discretize(problem, generator, counts, seed=other).tree,
        is_unbiased=is_direct and generator in DESIGNS,
    )


def _warn_of_means(source: ContinuousTree, counts: list[int]) -> None:
    """Warn of the first stage whose branches are too few for quadrature to vary every random number."""
    for stage, most in enumerate(counts, 1):
        points = generators.spread_points(source, stage, most)
        if most > 1 and 1 in points:
            warnings.warn(
                f"with {count(most)} branches, quadrature holds {points.count(1)} of the {len(points)} "
                f"random numbers of stage {stage} at their means; latin-hypercube would vary them all",
                InputWarning,
                stacklevel=4,
            )
            return


def load_generated(
    source: str,
    seed: int | None,
    settings: Mapping[str, object] | None,
    tree: Path | None,
    steps: Sequence[Mapping[str, Any]],
) -> Problem:
    """Load a problem, and discretize it by each of `steps`, which come from a problem's `origin`."""
    with warnings.catch_warnings():
        if any(step["generator"] not in ("quadrature", "partition") for step in steps):  # it uses the seed
            warnings.filterwarnings("ignore", ".* draws nothing from a seed")
        problem = load(source, seed=seed, settings=settings, tree=tree)
    for step in steps:
        problem = discretize(problem, step["generator"], step["branches"], seed=step["seed"])
    return problem
