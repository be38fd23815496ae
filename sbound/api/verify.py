"""Replay a stored policy over the whole tree, and recompute its cost."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from sbound import text
from sbound.api.session import Resources, session
from sbound.core.costs import Tally
from sbound.core.record import Record
from sbound.core.run import NoOptimum, Run
from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.policy import Decided, NoPolicy
from sbound.runtime.ledger import Ledger
from sbound.runtime.worker import Stopped
from sbound.storage.distribution import Distribution
from sbound.storage.known_faults import known_fault
from sbound.storage.replay import AGREEMENT, walk_stored
from sbound.storage.result import Progress, progress_of
from sbound.storage.stored_run import StoredRun


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `verify` returns: a stored policy's value, and the value that a new walk of the tree gave.

    It says nothing of the relaxed side.

    >>> _ = sbound.bound(sbound.load("mls-2-2"), "extensive", run="checked.h5", workers=1)
    >>> check = sbound.verify("checked.h5", workers=1)
    >>> check.status, check.nodes, round(check.recomputed - check.stored, 6) == 0
    ('verified', 3, True)
    """

    status: Literal["verified", "mismatch", "interrupted"]
    """It is "verified" if every node passed the checker, and the two values agree to nine digits."""
    stored: float
    """The policy's objective value in the run file."""
    recomputed: float | None
    """Its value in the replay. None if a decision was infeasible, or the replay was interrupted."""
    nodes: int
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
        lines = [
            f"status      {self.status}, over {text.counted(self.nodes, 'node')} in {self.seconds:.1f} s",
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
    record = stored.record()
    if not isinstance(policy := record.policy, CheckedPolicy):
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

    with session(problem, resources, Ledger(), stored.path.parent, tick) as dispatcher:
        run = Run(problem, dispatcher, Record(), None, 0.0, tally=Tally.of(problem))
        try:
            walked = walk_stored(run, policy, sink and stated)
            cost = walked.cost
            distribution = Distribution(walked.costs, problem) if walked.costs else None
        except Stopped:
            status = "interrupted"
        except (NoPolicy, NoOptimum) as failure:
            notes.append(str(failure))
    if distribution and (failures := list(distribution.failures())):
        notes.append(f"the replay passes {', and '.join(failures)}")
    elif cost is not None and abs(cost - policy.cost) <= AGREEMENT * max(1.0, abs(cost)):
        status = "verified"
    elif cost is not None:
        needs = f"An exact replay needs the same {stored.versions()}."
        notes.append("the replay is feasible but its value differs" + ("" if doubt else f". {needs}"))
    return Verification(
        status=status,
        stored=sign * policy.cost,
        recomputed=None if cost is None else sign * cost,
        nodes=problem.tree.nodes,
        workers=dispatcher.pool.size,
        seconds=resources.elapsed,
        notes=notes,
        distribution=distribution,
    )
