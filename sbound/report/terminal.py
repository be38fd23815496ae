"""A report as plain text. It has no colours and no markup, so it reads the same in a log."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from rich.cells import cell_len, set_cell_size

from sbound.arrays import Floats
from sbound.report import blocks
from sbound.report.numbers import at_least, at_most, duration, gap, number, printable

BAR, NAME, ROWS = 30, 44, 24
TIMES, BINS, STAGES, FANS, WORKERS = 8, 12, 8, 4, 8
_GLYPHS, _ASCII = "█░─│·", "#+-|."


def render(chapters: list[blocks.Chapter], width: int, encoding: str) -> str:
    """Of a comparison, each run's interval only."""
    drawable = _GLYPHS.encode(encoding, "ignore").decode(encoding) == _GLYPHS
    writer = _Writer(width, *(_GLYPHS if drawable else _ASCII))
    chapters = [replace(each, sections=each.sections[:1]) if each.letter else each for each in chapters]
    return "\n\n".join("\n".join(line.rstrip() for line in writer.chapter(each)) for each in chapters)


@dataclass(frozen=True)
class _Writer:
    width: int
    solid: str
    light: str
    line: str
    tick: str
    dot: str

    def chapter(self, chapter: blocks.Chapter) -> Iterator[str]:
        title = "  ".join(
            filter(None, [chapter.letter, chapter.title, chapter.status and f"[{chapter.status}]"])
        )
        yield from self._wrapped(title)
        yield from self._wrapped(chapter.subtitle)
        for section in chapter.sections:
            if section.title:
                heading = f"{section.title}{' (sampled)' * section.sampled} "
                yield from ("", heading.ljust(self.width, self.line))
            for at, block in enumerate(
                each for each in section.blocks if not isinstance(each, blocks.Scatter)
            ):
                if at or not section.title:
                    yield ""
                yield from self._block(block)

    def _block(self, block: blocks.Block) -> Iterator[str]:
        match block:
            case blocks.Paragraph():
                yield from self._wrapped(block.text)
            case blocks.Answers():
                for at, each in enumerate(block.answers):
                    yield from [""] * bool(at) + self._wrapped(f"{each.question} {each.headline}")
                    yield from (f"  {line}" for line in self._wrapped(each.text, self.width - 2))
                    yield from [f"    {printable(each.command)}"] * bool(each.command)
            case blocks.Figures():
                rows = [[each.name.lower(), each.value, each.detail] for each in block.figures]
                yield from self._table([], rows, {1})
            case blocks.Table():
                limit = len(block.rows) if block.keyed else ROWS
                yield from self._table(block.headings, block.rows[:limit], set(block.numeric))
                if len(block.rows) > limit:
                    yield f"  and {len(block.rows) - limit:,} more rows, which --html shows"
            case blocks.Bounds():
                yield from self._bounds(block) if "" in block.histories else self._gaps(block)
            case blocks.Histogram():
                yield from self._histogram(block)
            case blocks.Fans():
                yield from self._fans(block.fans)
            case blocks.Workers():
                yield from self._workers(block)

    def _wrapped(self, text: str, width: int | None = None) -> list[str]:
        return textwrap.wrap(
            printable(text), width or self.width, break_on_hyphens=False, break_long_words=False
        )

    def _table(self, headings: list[str], rows: list[list[str]], numeric: set[int]) -> Iterator[str]:
        """Long names are cut short, but the last column wraps."""
        table = [[printable(cell) for cell in row] for row in ([headings] if headings else []) + rows]
        widths = [min(NAME, max(map(cell_len, column))) for column in zip(*table, strict=True)]
        indent = sum(widths[:-1]) + 2 * len(widths)
        for row in table:
            cells = [_fit(cell, widths[at], at in numeric) for at, cell in enumerate(row)]
            rest = []
            if len(row) - 1 not in numeric and cell_len(row[-1]) > NAME:
                cells[-1], *rest = self._wrapped(row[-1], max(NAME, self.width - indent)) or [""]
            yield "  " + "  ".join(cells)
            yield from (" " * indent + line for line in rest)

    def _span(self, low: float, high: float, parts: list[tuple[float, float, str]]) -> str:
        """A bar on the scale from `low` to `high`. Later parts cover earlier ones."""
        cells = [self.dot] * BAR
        for start, stop, glyph in parts:
            shares = (np.array([start, stop]) - low) / (high - low or 1.0)
            first, last = np.rint(shares.clip(0, 1) * (BAR - 1)).astype(int)
            cells[first : last + 1] = glyph * (last + 1 - first)
        return "".join(cells)

    def _bounds(self, block: blocks.Bounds) -> Iterator[str]:
        history = block.histories[""]
        sides = np.column_stack([history.lower, history.upper])
        shown = [(at_least(lower), at_most(upper)) for lower, upper in sides.tolist()]
        before = [("none", "none"), *shown]
        changes = np.flatnonzero([now != then for now, then in zip(shown, before, strict=False)])
        picked, gaps = changes[_spaced(len(changes), TIMES)], history.gaps
        low, high = float(np.nanmin(sides[picked])), float(np.nanmax(sides[picked]))
        ends = np.where(np.isnan(sides), [low, high], sides)
        rows = []
        for at in picked.tolist():
            part = ends[at, 0], ends[at, 1], self.light if np.isnan(gaps[at]) else self.solid
            rows.append(
                [duration(history.seconds[at]), *shown[at], gap(gaps[at]), self._span(low, high, [part])]
            )
        yield from self._table(["after", "lower", "upper", "gap", ""], rows, {0, 1, 2, 3})

    def _gaps(self, block: blocks.Bounds) -> Iterator[str]:
        longest = max(float(history.seconds[-1]) for history in block.histories.values())
        times = longest / 2.0 ** np.arange(5, -1, -1)
        rows = []
        for letter, history in block.histories.items():
            gaps = np.append(np.nan, history.gaps)[np.searchsorted(history.seconds, times, "right")]
            rows.append([letter, *map(gap, gaps.tolist())])
        headings = ["gap after", *map(duration, times.tolist())]
        yield from self._table(headings, rows, set(range(1, len(headings))))

    def _histogram(self, block: blocks.Histogram) -> Iterator[str]:
        step = -(-len(block.probability) // BINS)
        edges, shares = block.edges[::step], block.probability.reshape(-1, step).sum(axis=1)
        names: list[list[str]] = [[] for _ in shares]
        for mark in block.marks:
            beyond = " (above)" if mark.value > edges[-1] else " (below)" if mark.value < edges[0] else ""
            names[int(np.searchsorted(edges[1:-1], mark.value))].append(mark.name + beyond)
        digits = _digits(edges)
        rows = [
            [
                number(edges[at], digits),
                number(edges[at + 1], digits),
                "<0.1%" if 1e-15 < share < 5e-4 else f"{share:.1%}",
                self.solid * round(BAR * share / shares.max()) or self.tick * (share > 1e-15),
                ", ".join(names[at]),
            ]
            for at, share in enumerate(shares.tolist())
        ]
        yield from self._table(["from", "to", "chance", "", ""], rows, {0, 1, 2})

    def _fans(self, fans: list[blocks.Fan]) -> Iterator[str]:
        for at, fan in enumerate([*fans[:-1][: FANS - 1], fans[-1]]):
            stages = np.flatnonzero(~np.isnan(fan.least))
            low, high = float(np.nanmin(fan.quantiles)), float(np.nanmax(fan.quantiles))
            rows = []
            for stage in stages[_spaced(len(stages), STAGES)].tolist():
                least, lower, median, upper, most = fan.quantiles[:, stage].tolist()
                parts = [(least, most, self.line), (lower, upper, self.light), (median, median, self.solid)]
                figures = (number(each, 4) for each in (least, median, most))
                rows.append([str(stage), *figures, self._span(low, high, parts)])
            yield from [""] * bool(at) + self._wrapped(fan.name)
            yield from self._table(["stage", "5%", "median", "95%", ""], rows, {0, 1, 2, 3})
        if len(fans) > FANS:
            yield from ("", f"--html shows {len(fans) - FANS} more.")

    def _workers(self, block: blocks.Workers) -> Iterator[str]:
        usage = block.usage
        busy, solving = usage.shares
        order = np.arange(len(busy)) if len(busy) <= WORKERS else np.argsort(-busy, kind="stable")
        rows = []
        for at in order[_spaced(len(order), WORKERS)].tolist():
            bar = (self.solid * round(BAR * solving[at])).ljust(round(BAR * busy[at]), self.light)
            figures = f"{usage.tasks[at]:,.0f}", f"{busy[at]:.0%}", f"{solving[at]:.0%}"
            rows.append([str(at + 1), *figures, bar.ljust(BAR, self.dot)])
        yield from self._table(["worker", "tasks", "busy", "solver", ""], rows, {0, 1, 2, 3})
        if len(busy) > WORKERS:
            yield f"  These are {WORKERS} of {len(busy):,}, from the busiest to the idlest."


def _fit(cell: str, width: int, to_the_right: bool) -> str:
    if cell_len(cell) > width:
        return set_cell_size(cell, width - 3) + "..."
    padding = " " * (width - cell_len(cell))
    return padding + cell if to_the_right else cell + padding


def _spaced(count: int, most: int) -> list[int]:
    """Positions that include the first and the last."""
    return [round(each) for each in np.linspace(0, count - 1, min(count, most)).tolist()]


def _digits(edges: Floats) -> int:
    """Enough to tell neighbours apart."""
    return 2 + int(np.log10(np.abs(edges).max() / (edges[1] - edges[0])).clip(1, 8))
