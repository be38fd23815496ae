"""Recompute a stored policy's cost: by a replay over the whole tree, or else by its proof."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from sbound import text
from sbound.api.session import Resources, session
from sbound.core.costs import Costs, Tally
from sbound.core.record import Record
from sbound.core.run import NoOptimum, Run
from sbound.errors import InputError
from sbound.model.first_stage import fixed_note
from sbound.model.problem import Problem
from sbound.model.risk import Risk
from sbound.policies.evaluation import CheckedPolicy, evaluate
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.policies.policy import Decided, NoPolicy
from sbound.runtime.ledger import Ledger
from sbound.runtime.worker import Stopped
from sbound.storage.distribution import Distribution
from sbound.storage.known_faults import known_fault
from sbound.storage.replay import AGREEMENT, PROOF_AGREEMENT, prove_again, walk_stored
from sbound.storage.result import Progress, progress_of
from sbound.storage.stored_run import StoredRun
from sbound.trees.samples import sample_notes


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `verify` returns: a stored policy's value, and the value that a new walk or proof gave.

    It says nothing of the relaxed side.

    >>> _ = sbound.bound(sbound.load("mls-2-2"), "extensive", run="checked.h5", workers=1)
    >>> check = sbound.verify("checked.h5", workers=1)
    >>> check.status, check.nodes, round(check.recomputed - check.stored, 6) == 0
    ('verified', 3, True)
    """

    status: Literal["verified", "mismatch", "interrupted"]
    """It is "verified" if every node passed the checker, and the two values agree to nine digits. If `stored`
    is a bound that was proved without a walk, `recomputed` need only be no worse, to seven digits."""
    stored: float
    """The policy's objective value in the run file."""
    recomputed: float | None
    """Its value in the replay. None if a decision was infeasible, or the replay was interrupted."""
    nodes: int | None
    """Those that were walked. None if the value was proved without a walk."""
    workers: int
    seconds: float
    notes: list[str]
    """Why the values differ, and any reason to distrust the file."""
    distribution: Distribution | None
    """Of the policy's totals over all scenarios, if the replay got that far."""

    def to_dict(self) -> dict[str, Any]:
        """What `sbound verify --json` prints."""
        values = dataclasses.asdict(dataclasses.replace(self, distribution=None))
        return values | {"distribution": self.distribution and self.distribution.to_dict()}

    def __str__(self) -> str:
        extent = "by its proof," if self.nodes is None else f"over {text.counted(self.nodes, 'node')}"
        lines = [
            f"status      {self.status}, {extent} in {self.seconds:.1f} s",
            f"stored      {text.value(self.stored)}",
            f"recomputed  {text.value(self.recomputed)}",
        ]
        lines += [f"note        {note}" for note in self.notes]
        return "\n".join([*lines, *([str(self.distribution)] if self.distribution else [])])


def replay(
    stored: StoredRun,
    problem: Problem,
    resources: Resources,
    sink: Callable[[Decided], None] | None,
    progress: Callable[[Progress], object] | None,
) -> Verification:
    """Make and check every decision of a stored policy again, and compare its cost with the stored one.

    No stored result is reused. `sink`, if given, receives the decisions.
    """
    problem, doubt, notes = stored.for_replay(problem)
    notes += [fixed_note(problem.fixed)] if problem.fixed else []
    record = stored.record()
    if record.estimate:
        raise InputError(
            f"the policy of {stored.path} was only sampled, so it has no certified value to verify. "
            "In Python, `sbound.load_policy` gives its decisions along any path."
        )
    if not isinstance(policy := record.policy, CheckedPolicy | ProvedGraphPolicy):
        advice = ". So there is no walk to replay; run the same command without the file to check it again"
        raise InputError(
            stored.why_no_later_stages() + advice * (stored.section("result")["first_stage"] is not None)
        )

    if fault := known_fault(stored, problem):
        notes.append(
            f"the {'lower' if problem.sense == 'min' else 'upper'} bound and the gap in {stored.path} may be "
            f"wrong: it was written with {fault}. This replay checks the policy's value only, and a better "
            "policy may exist; run the same command again for new bounds"
        )

    def tick() -> None:
        if progress:
            progress(progress_of(record, problem.sense, resources.elapsed, run.activity, run.share_done))

    sign = 1.0 if problem.sense == "min" else -1.0
    status: Literal["verified", "mismatch", "interrupted"] = "mismatch"
    cost, distribution = None, None

    def stated(level: Decided) -> None:
        assert sink is not None
        sink(dataclasses.replace(level, decisions=level.decisions[:, : problem.templates[level.stage].width]))

    is_walked = isinstance(policy, CheckedPolicy) or sink is not None
    with session(problem, resources, Ledger(), stored.path.parent, tick) as dispatcher:
        run = Run(problem, dispatcher, Record(), None, 0.0, tally=Tally.of(problem) if is_walked else None)
        try:
            if isinstance(policy, CheckedPolicy):
                walked = walk_stored(run, policy, sink and stated)
                cost, costs = walked.cost, walked.costs
            else:
                cost, costs = _bounded_cost(run, policy, sink and stated, notes)
            distribution = Distribution(costs, problem) if costs else None
        except Stopped:
            status = "interrupted"
        except (NoPolicy, NoOptimum) as failure:
            notes.append(str(failure))
    if distribution and (failures := list(distribution.failures())):
        notes.append(f"the replay passes {', and '.join(failures)}")
    elif cost is not None and _confirms(cost, policy):
        status = "verified"
    elif cost is not None:
        needs = f"An exact replay needs the same {stored.versions()}."
        differs = "the replay is feasible but its value differs" if is_walked else "the new proof is weaker"
        notes.append(differs + ("" if doubt else f". {needs}"))
    return Verification(
        status=status,
        stored=sign * policy.cost,
        recomputed=None if cost is None else sign * cost,
        nodes=problem.tree.nodes if is_walked else None,
        workers=dispatcher.pool.size,
        seconds=resources.elapsed,
        notes=[*notes, *sample_notes(problem.tree)],
        distribution=distribution,
    )


def _bounded_cost(
    run: Run, policy: ProvedGraphPolicy, sink: Callable[[Decided], None] | None, notes: list[str]
) -> tuple[float, Costs | None]:
    """A new bound on the cost of a policy that was never walked, and its totals if `sink` asks for a walk."""
    if sink is None:
        return prove_again(run, policy).cost, None
    # The workers keep the problem's own risk settings, and so decide as the run did.
    neutral = dataclasses.replace(run, problem=run.problem.under(Risk()))
    walked = evaluate(neutral, policy.rule, policy.source, sink=sink)
    if run.problem.risk.nested:
        notes.append("the value is proved again, since the walk's totals do not give a nested objective")
        return prove_again(run, policy).cost, walked.costs
    notes.append("the stored value is a proved bound, so the policy's own, from this walk, may be better")
    return walked.cost, walked.costs


def _confirms(cost: float, policy: CheckedPolicy | ProvedGraphPolicy) -> bool:
    scale = max(1.0, abs(policy.cost))
    if isinstance(policy, CheckedPolicy):
        return abs(cost - policy.cost) <= AGREEMENT * scale
    return cost - policy.cost <= PROOF_AGREEMENT * scale
