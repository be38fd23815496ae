"""The run that `--start` names: read its file, try its policy, and say what was used.

The new run's file holds a copy of all that is read, so a resume does not need the earlier file.
"""

import math
import os
from dataclasses import replace
from pathlib import Path

from sbound.core.method import Method
from sbound.core.parts import Part
from sbound.core.record import ProvedPolicy
from sbound.core.run import NoOptimum, Run
from sbound.decomposition.components.graph_policy import GraphPricePolicy
from sbound.decomposition.components.policy import PricedPointPolicy, PricePolicy
from sbound.decomposition.components.streamed_policy import StreamedPricePolicy
from sbound.decomposition.components.structure import NoStructure, structure_of
from sbound.decomposition.cut_sharing import PriceSharingMethod
from sbound.decomposition.warm_start.matching import Matching
from sbound.decomposition.warm_start.start import Start
from sbound.decomposition.warm_start.summary import Summary
from sbound.errors import InputError, SboundError
from sbound.heuristics.earlier_plan import EARLIER_PLAN, take_plan
from sbound.heuristics.held_plan import offer_point
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.policy import NoPolicy, Policy
from sbound.policies.simple import ModelPolicy, MyopicPolicy, PointPolicy
from sbound.portfolio.auto import Auto
from sbound.portfolio.lineup import lineup, winner_first
from sbound.storage import tuning
from sbound.storage.replay import certify_again
from sbound.storage.runfile import Snapshot
from sbound.storage.stored_run import StoredRun

POLICY = "the earlier policy"
_SECTIONS = ("problem", "options", "best", "result")
_GROUPS = ("summary/", "cuts/", "prices/", "policy/")
_FOR_REPORTS = ("policy/paths/", "policy/costs/")


def require_two_files(start: str | os.PathLike[str] | None, run: str | os.PathLike[str] | None) -> None:
    """Raise `InputError` unless `start` is None, or the name of another file than the run's own."""
    if not isinstance(start, str | os.PathLike | None):
        raise InputError(f"start must be the name of a run file, such as 'may.h5', not {start!r:.60}")
    if start is not None and run is not None and Path(start).resolve() == Path(run).resolve():
        raise InputError(
            f"--start and --run both name {run}, which was left untouched. To resume it, leave out --start. "
            "To start a new run from it, name another file for --run."
        )


def read_earlier(path: Path) -> StoredRun:
    """Of a run file, the parts that a start can use."""
    whole = StoredRun.read(path).snapshot
    names = [name for name in whole.arrays if name.startswith(_GROUPS) and not name.startswith(_FOR_REPORTS)]
    arrays = {name: whole.arrays[name] for name in names}
    return StoredRun(path, Snapshot({name: whole.sections[name] for name in _SECTIONS}, arrays))


class EarlierRun:
    """An earlier run, matched to the present problem, of which `present` is the summary."""

    def __init__(self, stored: StoredRun, problem: Problem, present: Summary) -> None:
        self._stored, self._record, self._problem = stored, stored.record(), problem
        self._obstacle = ""
        """Why nothing can be used, or why its policy was not."""
        self.start: Start | None = None
        summary = stored.summary() or self._assumed_summary(present)
        if stored.section("result")["sense"] != problem.sense:
            self._obstacle = "its objective has the other sense"
        elif summary is None:
            self._obstacle = "an earlier sbound wrote it, for a problem of another shape"
        elif not (matching := Matching(summary, present)).is_related:
            self._obstacle = "its model has none of this one's variables"
        else:
            self.start = self._as_start(matching)

    def _assumed_summary(self, present: Summary) -> Summary | None:
        """For a file that has none: the present one, if all that the file tells of its shape agrees."""
        result, tree = self._stored.section("result"), self._problem.tree
        first_stage = result["first_stage"] or {}
        shapes = self._problem.templates[0].variables.shapes
        is_alike = (
            (result["stages"], result["nodes"]) == (tree.stated_stages, tree.nodes)
            and all(name in shapes for name in first_stage)
            and (
                self._record.policy is None
                or len(self._record.policy.first_stage) == len(present.variables(0))
            )
        )
        return present if is_alike else None

    def _as_start(self, matching: Matching) -> Start:
        stored, record = self._stored, self._record
        found = record.policy or record.estimate
        rule = None if getattr(found, "view", None) else getattr(found, "rule", None)
        is_auto = stored.section("options")["method"] == "auto"
        return Start(
            matching,
            record.lower,
            record.gap,
            record.relaxed_source.partition(":")[0] if is_auto else None,
            found.first_stage if found else None,
            rule,
            stored.cuts(),
            stored.prices(),
        )

    def begin(self, run: Run, method: Method) -> None:
        """Call before the method starts. It gives the run its start, and tries the earlier policy."""
        run.start, policy = self.start, self._record.policy
        if self.start is None:
            return
        if isinstance(method, Auto) and not run.problem.risk:
            method = next((each.method for each in winner_first(run, lineup(run.problem))), method)
        if isinstance(self.start.rule, PointPolicy) and isinstance(method, PriceSharingMethod):
            return  # its own first plan is quicker, and may be enough. It then takes the earlier one
        part = Part(run)
        part.always_reserves, part.on_policy = True, run.keep_policy
        try:
            part.perform(lambda: self._try_policy(part, policy), tuning.EARLIER_POLICY_SHARE)
        except (NoPolicy, NoOptimum, SboundError) as failure:
            self._obstacle = f"its policy fails on this problem ({failure})"

    def _try_policy(self, run: Run, policy: ProvedPolicy | None) -> None:
        start = self.start
        assert start is not None
        if isinstance(start.rule, PointPolicy):
            self._try_plan(run, start, start.rule)
        # Only a walk will do. A proof on a graph rests on the earlier model's convexity, which may be gone.
        elif isinstance(policy, CheckedPolicy) and self._applies(start, policy):
            checked = certify_again(run, replace(policy, source=POLICY))
            start.use("policy")
            run.keep_policy(checked)

    def _try_plan(self, run: Run, start: Start, earlier: PointPolicy) -> None:
        if (point := take_plan(run)) is None:
            self._obstacle = "its plan leads to none here" if self._problem.has_integers else ""
        elif not self._problem.risk.is_neutral:  # an audit gives only the mean
            unchecked = CheckedPolicy.of_point(run, point, EARLIER_PLAN, math.inf, None)
            run.keep_policy(certify_again(run, unchecked))
        else:
            is_priced = isinstance(earlier, PricedPointPolicy) and self._prices_fit(start, earlier.elsewhere)
            offer_point(run, point, EARLIER_PLAN, earlier if is_priced else None)

    def _applies(self, start: Start, policy: CheckedPolicy) -> bool:
        """Whether a policy holds something that was learnt, and can decide for this problem."""
        rule: Policy = policy.rule
        if isinstance(rule, ModelPolicy | MyopicPolicy | GraphPricePolicy | StreamedPricePolicy):
            return False
        if not self._problem.sums_scenarios:  # a walk gives neither a nested risk nor the cost of a cycle
            return False
        if isinstance(rule, PricePolicy):
            return self._prices_fit(start, rule)
        has_its_view = start.rule is not None or self._stored.risk() == self._problem.risk
        if not (start.matching.has_same_shape and has_its_view):
            self._obstacle = "its policy is for other nodes, variables or risk settings"
        return not self._obstacle

    def _prices_fit(self, start: Start, rule: PricePolicy) -> bool:
        try:
            rows = structure_of(self._problem, rule.coupling).most_rows
        except (NoStructure, InputError):
            return False
        return start.matching.has_same_shape and rule.prices.shape == (self._problem.tree.nodes, rows)

    @property
    def note(self) -> str:
        """For the result: what was used, or why nothing was."""
        path, start = self._stored.path, self.start
        if start is None or not start.used:
            return f"nothing of {path} was used: {self._obstacle or 'it holds nothing that this run needs'}"
        *others, last = start.used
        note = f"started from the {', '.join(others)}{' and ' * bool(others)}{last} of {path}"
        if shift := start.matching.shift:
            note += f", with its stages moved {'forward' if shift < 0 else 'back'} by {abs(shift)}"
        return note + (f"; {self._obstacle}" if self._obstacle else "")
