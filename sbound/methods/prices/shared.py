"""`prices` on a tree that fits in memory, for a model whose components share variables."""

from sbound.decomposition.components.node_solves import walk_seconds
from sbound.methods.prices import tuning
from sbound.methods.prices.rounds import Rounds


class SharedRounds(Rounds):
    """A plan comes from a walk that solves each node, and is then polished."""

    def _improve_plan(self) -> None:
        """A walk is dear and only as good as its prices, so those first get their share of the time."""
        seconds = walk_seconds(self._run.problem)
        while self._bounds.spent < tuning.PRICES_PER_WALK * (self._plans.spent + seconds):
            self._raise_bound()
        self._walk()
        self._polish()
        self._plans.add(seconds, self._upper)
