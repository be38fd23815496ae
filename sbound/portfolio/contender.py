"""One method's part in an `auto` run: what it shares with the others, and when it gives way to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sbound.core.memory import OutOfRoom
from sbound.core.parts import Part
from sbound.core.record import Estimate, ProvedPolicy, Side, relative_gap
from sbound.core.run import Run
from sbound.decomposition.cut_sharing import Learnt, PriceSharingMethod, cut_sharing
from sbound.portfolio.lineup import Entrant


class _Superseded(Exception):
    """A method has come to solving the whole tree at once, which another contender is there to do."""


@dataclass
class Shared:
    """What the contenders of one run have in common, besides the run's record."""

    learnt: Learnt = field(default_factory=Learnt)
    bound_holder: "Contender | None" = None
    policy_holder: "Contender | None" = None
    """Who gave each side of the interval. None while it is missing, or is still the first interval's."""


class Contender(Part):
    """A method's own run, within that of `auto`.

    Its bounds, policies and notes go on to the whole run under the method's name. It sees the best policy of
    the others. In a race, its lane follows it through the `on_` functions, and may pause it in `on_step`.
    """

    def __init__(self, whole: Run, entrant: Entrant, shared: Shared, open_ended: bool) -> None:
        super().__init__(whole, open_ended=open_ended)
        self.method, self.promise, self._shared = entrant.method, entrant.promise, shared
        self.name = self.method.name
        self.record.notes, self.always_reserves = [], True
        self.on_bound, self.on_policy = self._share_bound, self._share_policy
        self.on_offer: Callable[[], None] = lambda: None
        self.on_step: Callable[[], None] = lambda: None
        self.on_progress: Callable[[], bool] = lambda: True
        """Returns whether the step can end in time."""
        self.is_shown = True
        """Whether its steps are those that the user sees. Of several methods at work, only one's are."""
        self.leaves_whole_tree = False
        """Whether it ends when it comes to solving the whole tree, because another contender does that."""
        self._own_cost = math.inf
        self._estimate, self.shared_notes = self.record.estimate, list[str]()

    def work(self, share: float = 1.0) -> None:
        """Run the method to its end, or for this share of the time that is left."""
        try:
            if sharing := cut_sharing(self.method):
                self.perform(lambda: sharing.learn(self, self._shared.learnt), share)
            elif isinstance(pricing := self.method, PriceSharingMethod):
                self.perform(lambda: pricing.share_prices(self, self._shared.learnt), share)
            else:
                self.perform(lambda: self.method.run_among_others(self), share)
        except _Superseded:
            return
        except OutOfRoom as stop:  # the other methods go on
            self.record.note(str(stop))
        finally:
            self._share_findings()

    def adopt_best_policy(self) -> None:
        """Show the method the best policy so far.

        That of the first interval is poor, and a method that knew of it would put off making its own. So only
        a method that needs a plan is shown that one.
        """
        policy = self._whole.record.policy
        if policy and (self._shared.policy_holder or self.method.needs_plan or self.start):
            self.record.offer_policy(replace(policy, cost=max(policy.cost, self.record.relaxed)))

    def holds(self) -> int:
        """How many sides of the whole run's interval this method gave: 0, 1 or 2."""
        return self.holds_bound + (self._shared.policy_holder is self)

    @property
    def holds_bound(self) -> bool:
        return self._shared.bound_holder is self

    @property
    def has_own_policy(self) -> bool:
        return self._own_cost < math.inf

    def is_behind(self) -> bool:
        """Whether the run has an interval that owes nothing to this method, and its bound to another."""
        return bool(self._shared.bound_holder and self._whole.record.policy) and not self.holds()

    def closeness(self) -> float:
        """The whole run's gap over that of the method's own bounds, from 0 to 1.

        The run's policy stands in until the method has made one, and its bound if the method makes none.
        """
        whole = self._whole.record
        lower = self.record.relaxed if Side.RELAXED in self.method.sides else whole.lower
        upper = self._own_cost if self.has_own_policy else whole.upper
        own = min(relative_gap(lower, upper), 1.0)
        return whole.gap / own if whole.gap < own else 1.0

    def claim_whole_tree(self) -> None:
        if self.leaves_whole_tree:
            raise _Superseded

    def begin(self, activity: str) -> None:
        self._share_findings()
        self.activity, self.share_done = activity, 0.0
        self.on_step()
        self.show()

    def report_progress(self) -> bool:
        self.show()
        return self.on_progress()

    def show(self) -> None:
        if self.is_shown:
            self._whole.begin(self._signed(self.activity))
            self._whole.share_done = self.share_done

    def _share_bound(self, value: float, source: str) -> None:
        self._share_findings()
        if value > self._whole.record.relaxed:
            self._shared.bound_holder = self
        self._whole.record.offer_bound(value, self._signed(source))
        self.on_offer()

    def _share_policy(self, policy: ProvedPolicy) -> None:
        self._own_cost = min(self._own_cost, policy.cost)
        if policy.cost < self._whole.record.upper:
            self._shared.policy_holder = self
        self._whole.record.offer_policy(replace(policy, source=self._signed(policy.source)))
        self.on_offer()

    def _share_findings(self) -> None:
        """Pass the method's estimate and notes on to the whole run, and drop the notes that it withdrew."""
        record, notes = self._whole.record, [self._signed(note) for note in self.record.notes]
        if self.record.estimate is not self._estimate:
            if record.estimate is self._estimate or not _is_better(record.estimate, self.record.estimate):
                record.estimate = self.record.estimate
            self._estimate = self.record.estimate
        record.notes[:] = [note for note in record.notes if note in notes or note not in self.shared_notes]
        self.shared_notes = notes
        for note in notes:
            record.note(note)

    def _signed(self, source: str) -> str:
        return f"{self.method.name}: {source}"


def _is_better(held: Estimate | None, offered: Estimate | None) -> bool:
    """Whether one method's estimate should stay when another offers its own, or withdraws it."""
    if held is None or offered is None:
        return held is not None
    return held.of == offered.of == "policy" and held.cost + held.margin < offered.cost + offered.margin
