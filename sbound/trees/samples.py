"""Which trees are random samples of a distribution, and how to draw them again."""

from sbound.trees.base import Sampling, Tree
from sbound.trees.seeded import SeededTree

_NOTE = (
    "the tree is one sample of the distributions, and this result is for that sample; "
    "`sbound stability` shows how much it depends on the seed"
)


def sampling_of(tree: Tree) -> Sampling | None:
    """How a tree was drawn, or None if no seed would change its future."""
    if isinstance(tree, SeededTree) and any(map(tree.is_random_at, range(1, tree.stages))):
        return Sampling(tree.seed, tree.with_other_future, is_unbiased=True)
    return tree.sampling.value


def sample_notes(tree: Tree) -> list[str]:
    """The note for a result on a tree that is a sample. Other trees get none."""
    return [_NOTE] if sampling_of(tree) else []
