"""The states that a component hands from one stage to the next: some discrete ones, and at most one line."""

from collections.abc import Sequence
from typing import NamedTuple

from sbound.decomposition.components import tuning
from sbound.decomposition.components.outline import Line, Outline


class States(NamedTuple):
    """What a component hands on to a stage, as positions in that stage's incoming state."""

    discrete: tuple[int, ...]
    line: Line | None


NO_STATES = States((), None)


def states_of(stage: Outline, columns: Sequence[int]) -> States:
    """The states among a component's columns.

    Without a line, the discrete state with most values is taken for one if it has many. That relaxes it.
    """
    width = stage.template.width
    positions = {column - width for column in columns if column >= width}
    lines = [line for line in stage.lines if line.positions[0] in positions]
    discrete = sorted(positions.difference(*(line.positions for line in lines)))
    if discrete and not lines:
        widest = max(discrete, key=lambda position: stage.values[width + position])
        if stage.values[width + widest] > tuning.MAX_INTEGER_VALUES:
            lines, discrete = [Line((widest,), (1.0,))], [each for each in discrete if each != widest]
    return States(tuple(discrete), lines[0] if lines else None)
