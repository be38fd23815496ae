"""The parts of a report, before they become terminal text or HTML. Every string in them is plain text."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sbound.arrays import Floats
from sbound.report.runs import History, Usage

Tone: TypeAlias = Literal["good", "plain", "live", "warning"]

FAN_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Paragraph:
    text: str
    kind: Literal["lead", "plain", "aside", "warning"] = "plain"


@dataclass(frozen=True)
class Figure:
    name: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Figures:
    figures: list[Figure]


@dataclass(frozen=True)
class Table:
    headings: list[str]
    """Or none."""
    rows: list[list[str]]
    numeric: frozenset[int] = frozenset()
    """The columns that align to the right."""
    keyed: bool = False
    """Whether each row starts with the letter of a run."""


@dataclass(frozen=True)
class Bounds:
    histories: dict[str, History]
    """By the letter of each run. A lone run has none."""
    comparable: bool
    """Whether all are of one problem. Otherwise only their gaps share a scale."""


@dataclass(frozen=True)
class Mark:
    name: str
    """sbound's own word, never a user's."""
    value: float
    is_limit: bool


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    probability: Floats
    marks: list[Mark]
    axis: str


@dataclass(frozen=True)
class Fan:
    name: str
    quantiles: Floats
    """A row for each of `FAN_SHARES`, and a column a stage. NaN where the stage has no such value."""
    least: Floats
    greatest: Floats


@dataclass(frozen=True)
class Fans:
    fans: list[Fan]
    sampled: bool


@dataclass(frozen=True)
class Workers:
    usage: Usage


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    """The figure that answers it, or empty if that needs another run."""
    text: str
    command: str = ""


@dataclass(frozen=True)
class Answers:
    answers: list[Answer]


@dataclass(frozen=True)
class Scatter:
    points: dict[str, tuple[float, float]]
    """By the letter of each run."""
    across: str
    up: str


Block: TypeAlias = Answers | Scatter | Paragraph | Figures | Table | Bounds | Histogram | Fans | Workers


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]
    sampled: bool = False


@dataclass(frozen=True)
class Chapter:
    """One run, or the comparison of several."""

    title: str
    subtitle: str
    sections: list[Section] = field(default_factory=list)
    status: str = ""
    tone: Tone = "plain"
    letter: str = ""
