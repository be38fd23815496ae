"""`--method saa`, and its options."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal

from sbound.core.memory import largest_that_fits
from sbound.core.method import RUNNER_UP, Method, Rank, Structure, Suitability, Traits
from sbound.core.options import require_choice, require_whole
from sbound.core.record import Side
from sbound.core.run import MAX_TASKS, Run
from sbound.decomposition.sddp.two_stage import has_linear_recourse
from sbound.errors import InputError
from sbound.methods.saa import tuning
from sbound.methods.saa.rounds import Rounds, outcome_items
from sbound.methods.saa.subtrees import depends_on_node
from sbound.model.problem import Problem
from sbound.text import count
from sbound.trees.continuous import ContinuousTree
from sbound.trees.generators import require_independent
from sbound.trees.sampling import DESIGNS


@dataclass(frozen=True, kw_only=True)
class Saa(Method):
    """Sample average approximation: a confidence interval on the optimum, which is not certified.

    The mean optimum of several sampled problems estimates the relaxed side. The mean cost of a policy on
    fresh paths estimates the other. The interval goes in the result's `estimate`, and `lower` and `upper` are
    None. The method takes continuous distributions, and integers in any stage. Sizes left at None grow from
    round to round.

    >>> method = sbound.Saa(samples=4, replications=3, paths=20)
    >>> result = sbound.bound(sbound.load("substitution-2"), method, workers=1)
    >>> result.lower, result.estimate["of"]
    (None, 'optimum')
    """

    name: ClassVar[str] = "saa"
    sides: ClassVar[Side] = Side.NEITHER
    refines: ClassVar[bool] = True
    is_general: ClassVar[bool] = True
    takes_distributions: ClassVar[bool] = True
    advice: ClassVar[str] = "for certified bounds try --method sequential, or a finite tree (--discretize)"

    samples: int | None = None
    """The outcomes of each stage in a sampled problem. If they depend on the node, its scenarios."""
    replications: int = 10
    """The sampled problems of a round."""
    paths: int | None = None
    """The fresh paths on which a round's policy is followed."""
    confidence: float = 0.95
    """The level of the confidence interval, from 0.5 to below 1."""
    sampling: Literal["latin-hypercube", "quasi-monte-carlo", "monte-carlo"] = "latin-hypercube"
    """How the outcomes of a sample are drawn."""
    sample_seed: int = 0
    """The seed of every sample."""

    def __post_init__(self) -> None:
        require_whole("samples", self.samples, least=1)
        require_whole("replications", self.replications or 0, least=2)
        require_whole("paths", self.paths, least=2)
        require_whole("sample_seed", self.sample_seed, least=0)
        require_choice("sampling", self.sampling, DESIGNS)
        if self.replications > MAX_TASKS:
            raise InputError(f"replications (--replications) can be at most {MAX_TASKS:,}")
        if not (isinstance(self.confidence, Real) and 0.5 <= self.confidence < 1):
            raise InputError(
                "confidence (--confidence) must be at least 0.5 and below 1, such as 0.95; "
                f"not {self.confidence!r}"
            )

    def check(self, problem: Problem) -> None:
        tree = problem.tree
        if tree.stages == 1:
            raise InputError("a problem of one stage has nothing to sample; use --method extensive")
        if depends_on_node(tree):
            tree.require_numbered("--method saa, where the future depends on the node,")
        else:
            require_independent(tree, "--method saa")
        if isinstance(tree, ContinuousTree) and tree.used_at:
            raise InputError(
                f"--method saa needs independent stages, but {next(iter(tree.used_at))} is revealed before "
                "the stage that uses it. Bound a sampled tree instead, with --discretize."
            )
        samples = self.samples or tuning.FEWEST_SAMPLES
        if samples * outcome_items(problem) > largest_that_fits(problem):
            raise InputError(
                f"a sampled problem with {count(samples)} outcomes would not fit in memory; "
                "use fewer --samples"
            )

    def suitability(self, traits: Traits) -> Suitability | None:
        """An estimate is worth having only where a certified side may be out of reach."""
        if traits.structure is Structure.CONTINUOUS:
            return RUNNER_UP
        if traits.is_walkable:
            return None
        if has_linear_recourse(traits.problem):  # its interval is then sure to narrow, and does so quickly
            return Suitability(Rank.RUNNER_UP, 1.0)
        return Suitability(Rank.LAST_RESORT, 0.0)

    def run(self, run: Run) -> None:
        Rounds(run, self).run()
