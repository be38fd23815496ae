"""Share a small pass between two tasks: one for the early stages, and one for the late.

The steps of a small pass are too short to split, as each part would pay a step's whole overhead and then wait
for the others. The two halves of the horizon pay nothing twice and never wait. In return each sees the other
as it was a pass ago: the late paths start where the early ones ended then, and the early cuts rest on the
late cuts of then. Any cuts of a later stage give valid cuts, and over many passes the delay costs little.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.forward import SampledPaths, SamplePaths, Visits
from sbound.decomposition.sddp.tasks import Tasks


class Halves:
    """Remembers the last pass, which shows where to divide the next and where its late paths start."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self.seconds = np.zeros(len(tasks.futures))
        """For each stage, the nominal work of its cuts in the last pass."""
        self._steps: Sequence[Visits] = ()
        self._paths = 1

    def remember(self, steps: Sequence[Visits], paths: int) -> None:
        """Note the visits of a pass of so many paths. With none, the next pass is not divided."""
        self._steps, self._paths = steps, paths

    @property
    def middle(self) -> int | None:
        """The first stage of the late half, or None if the next pass is not to be divided."""
        futures = self._tasks.futures
        if futures[-1].after is not None or len(futures) < tuning.LEAST_HALVED_STAGES:
            return None
        done = np.cumsum(self.seconds)
        middle = 1 + int(np.abs(done - done[-1] / 2).argmin())
        return middle if middle < len(self._steps) else None

    def sample(self, whole: SamplePaths, middle: int) -> list[Visits]:
        """The visits of about as many paths as `whole` follows, which break off at the stage `middle`."""
        early = replace(
            whole,
            cuts=only(whole.cuts, range(middle + 1)),
            sampling=replace(whole.sampling, most_steps=middle + 1),
        )
        start = self._steps[middle]
        late = replace(
            whole,
            cuts=only(whole.cuts, range(middle + 1, len(whole.cuts))),
            start=start,
            first=whole.stop,
            stop=whole.stop + math.ceil(len(start) * whole.stop / self._paths),
        )
        first, second = (part.steps for part in self._tasks.map([early, late], SampledPaths))
        self.remember([*first, *second[1:]] if len(first) > middle else (), whole.stop)
        return [*first[:middle], *second]


def only(cuts: Sequence[Cuts | None], stages: Collection[int]) -> tuple[Cuts | None, ...]:
    """The cuts of some stages, and None for the others, which a task then need not carry."""
    return tuple(own if stage in stages else None for stage, own in enumerate(cuts))
