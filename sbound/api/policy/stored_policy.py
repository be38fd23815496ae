"""A run's policy, as `load_policy` gives it."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

from sbound import text
from sbound.api.policy.deciding import Deciding
from sbound.api.policy.decision import Decision
from sbound.api.policy.evaluate import evaluate
from sbound.api.policy.evaluation import Evaluation
from sbound.api.policy.nodes import GraphReplay, WalkReplay
from sbound.api.policy.observations import read_data, read_history, read_one_path, stages_in, tree_stages
from sbound.api.policy.rule import rule_of
from sbound.api.policy.summary import Contender
from sbound.core.record import Estimate
from sbound.core.workspace import Setup, Workspace
from sbound.errors import InputError, InputWarning
from sbound.model.first_stage import in_words
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.policies.out_of_sample.follower import Follower
from sbound.policies.out_of_sample.tuning import MOST_STAGES
from sbound.policies.policy import Policy
from sbound.runtime.worker import Watch, Worker
from sbound.storage.known_faults import has_big_m, known_fault
from sbound.storage.result import Progress
from sbound.storage.stored_run import StoredRun


class StoredPolicy:
    """The best policy of a run file, from `load_policy`.

    `decide` gives its decision for any state and data, and `evaluate` follows it along many paths. `at` and
    `along` give its decisions at the tree's own nodes. Each decision has passed the checker.

    >>> def stage(m):
    ...     m.minimize(m.variable("buy", lower=m.data.demand))
    >>> tree = sbound.IndependentTree([{"demand": [10, 30]}] * 2, root={"demand": 5})
    >>> problem = sbound.Problem(stage, tree)
    >>> _ = sbound.bound(problem, "extensive", run="buy.h5", workers=1)
    >>> policy = sbound.load_policy("buy.h5", problem)
    >>> policy.value, [decision["buy"] for decision in policy.along([1, 0])]
    (45.0, [5.0, 30.0, 10.0])
    """

    first_stage: dict[str, Any]
    """The decisions at the root: a number or nested lists for each variable."""
    value: float | None
    """The certified objective value, or None if the run has only an estimate or its problem has changed."""
    fixed: dict[str, float]
    """The first-stage decisions that were fixed for the run, by label. `value` holds only with them."""
    parts: dict[str, list[float]] | None
    """The expected objective by part and stage, over every node. None if the policy was not walked."""
    has_later_stages: bool
    """False if the run holds a first stage only. Then `at` and `along` raise `InputError`."""

    def __init__(self, stored: StoredRun, problem: Problem | None, load: Callable[[], Problem]) -> None:
        """`load` finds the problem if it is not given, once a question needs it."""
        result, record = stored.section("result"), stored.record()
        policy = record.policy or record.estimate
        doubt, notes = None, list[str]()
        if problem is not None:
            problem, doubt, notes = stored.for_replay(problem)
        if result["first_stage"] is None:
            raise InputError(stored.why_no_later_stages())
        self.first_stage = result["first_stage"]
        self.fixed, paths = stored.fixed(), stored.paths()
        self.parts = paths.breakdown.by_name(result["sense"]) if paths and paths.breakdown else None
        self.value = result["upper" if result["sense"] == "min" else "lower"]
        if doubt and doubt.has_changed:
            self.value = self.parts = None
        for note in notes:
            warnings.warn(f"{note}. `sbound verify` recomputes the policy's value.", InputWarning, 3)
        self.has_later_stages = stored.has_later_stages
        if self.value is not None and (reason := _why_suspect(stored, problem)):
            warnings.warn(f"the policy's value may be wrong: {reason}", InputWarning, 3)
        self._path, self._refusal = stored.path, "" if self.has_later_stages else stored.why_no_later_stages()
        self._stored, self._record, self._given, self._load = stored, record, problem, load
        if isinstance(policy, CheckedPolicy):
            self._replay: WalkReplay | GraphReplay = WalkReplay(stored, policy, self._follower, self._work)
        elif isinstance(policy, ProvedGraphPolicy | Estimate) and isinstance(policy.rule, Policy):
            self._replay = GraphReplay(stored, policy.rule, policy.first_stage, self._work)

    def decide(
        self,
        stage: int | None = None,
        *,
        state: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        history: Any = None,
    ) -> Decision:
        """The decision at a `stage` that has revealed this `data`, which need not be any node's.

        `history` lists the data of the earlier stages, or is a path table. Stage 0 may be left out of it if
        the root has its own data. The policy is followed along it, to the state that it would have reached.
        `state` gives the true values of some states, or of all, and then needs no history. Without `stage`,
        it is the one after the history, and a list must then begin at stage 0.

        Raises `InputError`, which names the rows in conflict, if no decision is feasible.

        >>> def month(m):
        ...     stock, make = m.state("stock", initial=0), m.variable("make", upper=25)
        ...     m.add(stock.before + make - stock.after == m.data.demand, "balance")
        ...     m.minimize(2 * make + 0.5 * stock.after)
        >>> tree = sbound.IndependentTree([{"demand": [10, 30]}] * 2, root={"demand": 5})
        >>> problem = sbound.Problem(month, tree)
        >>> _ = sbound.bound(problem, run="months.h5", workers=1)
        >>> policy = sbound.load_policy("months.h5", problem)
        >>> decision = policy.decide(stage=1, state={"stock": 8}, data={"demand": 17.5})
        >>> round(decision["make"], 6), round(decision.marginal_values["stock"], 6)
        (14.5, -2.0)
        """
        problem = self._problem
        if stage is None:
            stage = stages_in(problem, history)
        if not isinstance(stage, Integral) or stage < 0:
            raise InputError(f"stage must be a whole number, counted from 0, not {stage!r:.60}")
        if len(stages := tree_stages(problem, min(stage, MOST_STAGES) + 1)) <= stage:
            raise InputError(f"there is no stage {stage}; the stages count from 0 to {len(stages) - 1}")
        row = read_data(problem, stages[-1], {} if data is None else data, f"the data of stage {stage}")
        if history is None and stage + problem.tree.random_start <= 1:  # at most the root came before
            history = []
        earlier = None if history is None else read_history(problem, history, stage)
        decision, notes = self._deciding.decide(stage, state, row, earlier, "stage {}".format)
        for note in notes:
            warnings.warn(note, InputWarning, 2)
        return decision

    def _decide_from_table(self, observed: Path, state: Mapping[str, Any]) -> tuple[Decision, list[str]]:
        """For `sbound decide`: the decision for a path table's last stage, and the warnings."""
        table = read_one_path(self._problem, observed)
        *earlier, row = (data[0] for data in table.data)
        return self._deciding.decide(len(earlier), state, row, earlier, lambda stage: table.where(0, stage))

    def evaluate(
        self,
        paths: Any = None,
        *,
        sample: int | None = None,
        against: "StoredPolicy | None" = None,
        decisions: str | os.PathLike[str] | None = None,
        sample_seed: int = 0,
        workers: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> Evaluation:
        """Follow the policy along many paths, and estimate its objective. Nothing in the result is certified.

        `paths` is a path table, as a CSV file or a pandas frame, or a list of paths that each list their
        stages' data. Without it, `sample` new paths are drawn from the tree's distributions, by
        `sample_seed`. `against` is another policy to follow on the same paths. `decisions` names a CSV file
        for every decision. `workers` and `progress` are as in `bound`.

        >>> _ = sbound.bound(sbound.load("mls-2-3"), "extensive", run="tested.h5", workers=1)
        >>> result = sbound.load_policy("tested.h5").evaluate(sample=5, workers=1)
        >>> result.paths, result.infeasible, result.half_width > 0
        (5, 0, True)
        """
        if not isinstance(against, StoredPolicy | None):
            raise InputError(f"against takes a policy from load_policy, not {against!r:.60}")
        contenders = [Contender(each._stored, each._follower) for each in (self, against) if each]
        file = None if decisions is None else Path(decisions)
        return evaluate(contenders, paths, sample, sample_seed, file, workers, progress)

    def at(self, node: int | str) -> Decision:
        """The decision at one node.

        `node` is the name that tables give it: its own, or else its number, breadth first from 0 at the root.
        """
        replay = self._require_later_stages()
        replay.tree.require_numbered("`at`, unlike `along` with a list of branches,")
        return replay.along(replay.lookup.node(node))[-1]

    def along(self, scenario: int | Sequence[int]) -> list[Decision]:
        """The decisions on a path, from the root down.

        `scenario` is a scenario's number, or a list of the branches taken so far. Both count from 0.
        After a random start, the first branch is the outcome of stage 0. Branches work on a tree of any size,
        and go round a cycle as often as they last.
        """
        replay = self._require_later_stages()
        if isinstance(scenario, Iterable) and not isinstance(scenario, str):
            decisions = replay.branches(list(scenario))
        else:
            replay.tree.require_numbered("a scenario's number, unlike a list of branches,")
            decisions = replay.along(replay.lookup.scenario(scenario))
        return [decision for decision in decisions if decision.stage >= 0]

    def _require_later_stages(self) -> WalkReplay | GraphReplay:
        if self._refusal:
            raise InputError(
                f"{self._refusal}. That stage is in `first_stage`. For every node, bound a finite tree "
                "with a method that walks it, such as cuts or groups."
            )
        return self._replay

    @cached_property
    def _problem(self) -> Problem:
        return self._given or self._stored.for_replay(self._load())[0]

    @cached_property
    def _work(self) -> Workspace:
        setup = Setup(self._problem, self._stored.policy_solver().for_replay(), Path(tempfile.gettempdir()))
        return Workspace(setup, Watch(Worker.unattended(setup), 0, 0.0))

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._problem, rule_of(self._stored, self._record, self._problem))

    @cached_property
    def _deciding(self) -> Deciding:
        return Deciding(self._follower, self._work)

    def __repr__(self) -> str:
        extent = "" if self.has_later_stages else ", first stage only"
        extent += f", with {in_words(self.fixed)} fixed" if self.fixed else ""
        return f"<StoredPolicy of {self._path}: value {text.value(self.value)}{extent}>"


def _why_suspect(stored: StoredRun, problem: Problem | None) -> str:
    """Why a fault of the first release may have spoilt a policy's value, and what to do. Empty if none."""
    if not stored.has_later_stages:
        fault = known_fault(stored, problem)
        return fault and f"{stored.path} was written with {fault}. Run the same command again."
    if stored.is_of_first_release and problem is not None and has_big_m(problem):
        return (
            f"{stored.path} was written with an earlier sbound, whose checker let a large big-M hide "
            "a broken row. `sbound verify` checks the policy again."
        )
    return ""
