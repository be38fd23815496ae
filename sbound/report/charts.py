"""Charts as inline SVG. A user's text never enters one: names stand beside it, in the page."""

import io
import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbound.arrays import Floats
from sbound.report import blocks
from sbound.report.numbers import brief, number
from sbound.report.runs import History, Usage

BLUE, ORANGE, RED, INK, GREY = "#1f6fb2", "#d9730d", "#b42318", "#1d2733", "#66727f"
PALETTE = (BLUE, ORANGE, "#13866b", "#a5489b", "#6b5bd2", "#8a6d1d", "#2aa5c4", GREY)
LEAST_GAP, LISTED_WORKERS, NAMED_MARKS = 1e-6, 16, 7
_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sbound",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": "#b8c1cb",
    "axes.labelcolor": GREY,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e6eaee",
    "xtick.color": "#b8c1cb",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "ytick.left": False,
    "ytick.minor.size": 0,
    "legend.frameon": False,
    "legend.labelcolor": INK,
}


def colour(letter: str) -> str:
    position = sum(26**power * (ord(each) - ord("A") + 1) for power, each in enumerate(reversed(letter))) - 1
    return PALETTE[position % len(PALETTE)]


class Charts:
    """For one page, whose charts must not share ids."""

    def __init__(self) -> None:
        self._count = itertools.count()

    @staticmethod
    @contextmanager
    def styled() -> Iterator[None]:
        with matplotlib.style.context(["default", _STYLE]):  # whatever the user's own settings are
            yield

    def bounds(self, block: blocks.Bounds) -> str:
        axes = _axes()
        unit = _time_axis(axes, block)
        for letter, history in block.histories.items():
            times = history.seconds / unit
            colours = (colour(letter), colour(letter)) if letter else (ORANGE, BLUE)
            sides = {"upper bound": history.upper, "lower bound": history.lower}
            for (name, side), shade in zip(sides.items(), colours, strict=True):
                label = (letter if name == "upper bound" else None) if letter else name
                _steps(axes, times, side, shade, label)
            axes.fill_between(
                times, history.lower, history.upper, step="post", color=colours[1], alpha=0.09, lw=0
            )
        axes.set_ylim(_later_range(list(block.histories.values())))
        _plain_numbers(axes.yaxis)
        _legend(axes)
        return self._svg(axes)

    def gaps(self, block: blocks.Bounds) -> str:
        """Empty if there never was one that a chart could show."""
        gaps = {letter: each.gaps.clip(LEAST_GAP) for letter, each in block.histories.items()}
        if not ((known := np.concatenate(list(gaps.values()))) > LEAST_GAP).any():
            return ""
        axes = _axes()
        unit = _time_axis(axes, block)
        for letter, history in block.histories.items():
            _steps(
                axes, history.seconds / unit, gaps[letter], colour(letter) if letter else INK, letter or "gap"
            )
        low, high = float(np.nanmin(known)) / 2, float(np.nanmax(known)) * 2
        axes.set(yscale="log", ylim=(low, high))
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1,) if high / low > 300 else (1, 2, 5)))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        axes.yaxis.set_major_formatter(_gap_label)
        _legend(axes)
        return self._svg(axes)

    def histogram(self, block: blocks.Histogram) -> str:
        axes = _axes(5.6, 3.0)
        edges, span = block.edges, block.edges[-1] - block.edges[0]
        axes.bar(
            edges[:-1], block.probability, np.diff(edges), align="edge", color="#7fb0da", ec="white", lw=0.6
        )
        reach = span if len(edges) > 2 else math.inf  # a generous limit must not squeeze the bars
        marks = [mark for mark in block.marks if edges[0] - reach <= mark.value <= edges[-1] + reach]
        for mark in marks:
            shade = RED if mark.is_limit else INK
            axes.axvline(mark.value, color=shade, lw=1.3, ls="--" if mark.is_limit else "-")
        for rank, mark in enumerate(marks[:NAMED_MARKS]):
            to_the_left = mark.value > np.mean(axes.get_xlim())
            axes.annotate(
                mark.name,
                (mark.value, 1),
                (-4 if to_the_left else 4, -2 - 12 * rank),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                ha="right" if to_the_left else "left",
                va="top",
                color=RED if mark.is_limit else INK,
                bbox={"fc": "white", "ec": "none", "pad": 1, "alpha": 0.85},
            )
        if len(edges) == 2 and len(marks) == 1:
            axes.set_xlim(edges[0] - 8 * span, edges[1] + 8 * span)
        top = block.probability.max() * (1.08 + 0.08 * min(len(marks), NAMED_MARKS))
        axes.set(xlabel=block.axis, ylabel="chance", ylim=(0, top))
        axes.yaxis.set_major_formatter(lambda value, _: f"{number(100 * value, 3)}%" if value <= 1 else "")
        _plain_numbers(axes.xaxis)
        return self._svg(axes)

    def scatter(self, block: blocks.Scatter) -> str:
        axes = _axes(5.6, 3.0)
        for letter, point in block.points.items():
            axes.plot(*point, "o", color=colour(letter), ms=7)
            sharing = [other for other, place in block.points.items() if np.allclose(place, point, 1e-6)]
            if letter == sharing[0]:
                axes.annotate(", ".join(sharing), point, (6, 5), textcoords="offset points", color=INK)
        axes.set(xlabel=block.across, ylabel=block.up)
        axes.margins(0.15)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(lambda value, _: brief(value, 10))
        return self._svg(axes)

    def fan(self, fan: blocks.Fan) -> str:
        axes = _axes(3.3, 2.2)
        stages, (least, lower, median, upper, most) = np.arange(len(fan.least)), fan.quantiles
        present = np.pad(~np.isnan(median), 1)
        alone = present[1:-1] & ~present[:-2] & ~present[2:]  # a band needs two stages
        for low, high, shade in (
            (fan.least, fan.greatest, "#e6eff7"),
            (least, most, "#bcd5ec"),
            (lower, upper, "#7fb0da"),
        ):
            axes.fill_between(stages, low, high, color=shade, lw=0)
            axes.vlines(stages[alone], low[alone], high[alone], color=shade, lw=14)
        axes.plot(stages, median, color="#124a7a", lw=1.6, marker="o" if len(stages) <= 16 else "", ms=3)
        axes.plot(stages[alone], median[alone], "o", color="#124a7a", ms=3)
        axes.set(xlabel="stage", xlim=(-0.2, len(stages) - 0.8))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
        _plain_numbers(axes.yaxis)
        return self._svg(axes)

    def workers(self, usage: Usage) -> str:
        busy, solving = usage.shares
        count = len(busy)
        if count <= LISTED_WORKERS:
            axes = _axes(10.2, 0.75 + 0.24 * count)
            rows = np.arange(1, count + 1)
            axes.barh(rows, solving, 0.7, color=BLUE, label="in the solver")
            axes.barh(rows, busy - solving, 0.7, solving, color="#9cc2e3", label="other work")
            axes.barh(
                rows, 1 - busy, 0.7, busy, color="#edf0f3", label="idle, or in a task that had not ended"
            )
            axes.set_yticks(rows, [f"worker {row}" for row in rows])
            axes.set(xlim=(0, 1), ylim=(count + 0.5, 0.5))
            axes.grid(False)
            axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
        else:
            axes = _axes(10.2, 2.4)
            order = np.argsort(-busy, kind="stable")
            groups = np.array_split(order, min(count, 200))
            edges = np.cumsum([0, *map(len, groups)])
            for shares, shade, label in ((busy, "#9cc2e3", "other work"), (solving, BLUE, "in the solver")):
                axes.stairs(
                    [shares[group].mean() for group in groups], edges, fill=True, color=shade, label=label
                )
            axes.set(xlim=(0, count), ylim=(0, 1), xlabel="workers, from the busiest to the idlest")
            axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        _legend(axes)
        return self._svg(axes)

    def _svg(self, axes: Axes) -> str:
        figure, file = axes.get_figure(), io.StringIO()
        assert isinstance(figure, Figure)
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file, format="svg", transparent=True, metadata=blank)
        svg = file.getvalue()
        body = svg[svg.index(">", svg.index("<svg")) + 1 :]
        body = re.sub(r"<style.*?</style>|(?:font-family: [^;\"]*;? ?)", "", body, flags=re.DOTALL)
        body = re.sub(r'(id="|href="#|url\(#)', rf"\1c{next(self._count)}-", body).replace("xlink:", "")
        width, height = 72 * figure.get_size_inches()
        return f'<svg viewBox="0 0 {width:g} {height:g}" aria-hidden="true">{body}'


def _axes(width: float = 5.0, height: float = 2.9) -> Axes:
    return Figure((width, height), layout="constrained").add_subplot()


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, borderaxespad=0.1, handlelength=1.4)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: number(value, 10))


def _gap_label(value: float, _: object) -> str:
    if value < 1.5 * LEAST_GAP:
        return "closed" if value > 0.75 * LEAST_GAP else ""
    return f"{number(100 * value, 3)}%"


def _steps(axes: Axes, times: Floats, values: Floats, shade: str, label: str | None) -> None:
    axes.step(times, values, where="post", color=shade, lw=1.8, label=label)
    axes.plot(times[-1:], values[-1:], "o", color=shade, ms=4)


def _time_axis(axes: Axes, block: blocks.Bounds) -> float:
    """Returns the seconds in its unit."""
    longest = max(float(history.seconds[-1]) for history in block.histories.values())
    name, unit = ("hours", 3600) if longest > 7200 else ("minutes", 60) if longest > 300 else ("seconds", 1)
    axes.set(xlabel=name, xlim=(0, 1.02 * longest / unit or 1.0))
    if history := block.histories.get(""):
        for count, moment in enumerate(history.resumes):
            axes.axvline(moment / unit, color=GREY, lw=0.8, ls=":", label=None if count else "resumed")
    return unit


def _later_range(histories: list[History]) -> tuple[float, float]:
    """The first bounds are often so loose that they would flatten all the others."""
    for share in (0.15, 0.0):
        starts = [max(0, int(np.searchsorted(h.seconds, share * h.seconds[-1])) - 1) for h in histories]
        values = np.concatenate(
            [[h.lower[at:], h.upper[at:]] for h, at in zip(histories, starts, strict=True)], None
        )
        values = values[~np.isnan(values)]
        if len(values) and np.ptp(values) > LEAST_GAP * np.abs(values).max():
            margin = 0.12 * np.ptp(values)
            break
    else:
        margin = 0.01 * np.abs(values).max() or 1.0
    return float(values.min() - margin), float(values.max() + margin)
