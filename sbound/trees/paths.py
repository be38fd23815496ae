"""Paths of data through the stages, as a planner's history or forecasts give them."""

from dataclasses import dataclass

from sbound.arrays import Floats, Ints
from sbound.trees.fields import Layout


@dataclass(frozen=True)
class PathTable:
    """Stages count as the user does: from 0, without an empty root, and on round a cycle."""

    names: tuple[str, ...]
    """Of the paths, in the order in which they first appear."""
    stages: Ints
    """For each path, its last stage + 1."""
    layouts: tuple[Layout, ...]
    """For each stage that some path reaches."""
    data: tuple[Floats, ...]
    """For each such stage, a row for every path. It is NaN where a path has ended."""
    has_first: bool = True
    """False if the table left out stage 0, which then holds the root's data, or no fields without a tree."""
    probabilities: Floats | None = None
    """Of each path, if the table gives them. They sum to 1."""
    place: str = "the paths, row"
    """What comes before a number of `lines` in a message."""
    lines: Ints | None = None
    """For each path and stage, where its row is. A stage without a row has the path's first."""

    def where(self, path: int, stage: int) -> str:
        """The start of a message about a row, such as `history.csv, line 7`."""
        if self.lines is None:
            return f"path '{self.names[path]}', stage {stage}"
        return f"{self.place} {self.lines[path, stage]}"
