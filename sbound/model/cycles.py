"""Compile a model on a cyclic tree.

Early in the first lap a stage reads initial values or the opening stages, where later it reads the lap
before. So the stages are written out until each one reads only from the cycle, and then for one more lap,
which loops. With ordinary states that adds one stage: a second copy of the cycle's first.
"""

from collections.abc import Sequence

from sbound.errors import InputError
from sbound.model.compiler import Sense, StageFunction, compile_stages
from sbound.model.linking import link
from sbound.model.template import Template
from sbound.trees.base import MAX_STAGES
from sbound.trees.cyclic import CyclicTree


def compile_cycle(
    functions: Sequence[StageFunction], tree: CyclicTree, reads_arrays: bool
) -> tuple[tuple[Template, ...], CyclicTree, Sense, list[str]]:
    """Linked templates, the tree with a stage for each, the sense, and the slips to warn of."""
    tree = tree.unrolled(1)
    templates, sense, slips = compile_stages(functions, tree, reads_arrays)
    lap = templates[-1 - tree.period : -1]
    reach = [_reach(lap, at) for at in range(tree.period)]
    if (farthest := max(reach)) > 1:
        if farthest > MAX_STAGES:
            raise InputError(f"m.past has a lag of {farthest:,}; in a cycle the limit is {MAX_STAGES:,}")
        copies = 1 + max(at for at in range(farthest) if at < reach[at % tree.period])
        # A stage carries variables for those that follow, so these must be there while it is linked.
        templates, sense, slips = compile_stages(
            functions, tree.unrolled(copies + farthest - 1), reads_arrays
        )
        tree = tree.unrolled(copies)
    linked = link(templates)[: tree.stages]
    if list(linked[-1].variables.shapes.items()) != list(linked[-1 - tree.period].variables.shapes.items()):
        raise InputError(
            f"stage {tree.stated_stage(tree.stages - 1)} declares other variables when it comes round again. "
            "In a cycle, the stage function must depend on `m` alone."
        )
    return linked, tree, sense, slips


def _reach(lap: Sequence[Template], at: int) -> int:
    """How many stages back a stage of the cycle reads, in every lap but the first; at least 1."""

    def last_declared(name: str) -> int:
        return next(back for back in range(1, len(lap) + 1) if name in lap[at - back].variables.shapes)

    return max((lag or last_declared(name) for name, lag in lap[at].inputs), default=1)
