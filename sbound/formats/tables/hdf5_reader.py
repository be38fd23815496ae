"""Check a tree's HDF5 file in one pass, and leave its nodes on the disk."""

import hashlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.tables.hdf5_pages import PagedFile
from sbound.formats.tables.hdf5_writer import FORMAT, FORMAT_VERSION, page_rows
from sbound.formats.tables.headings import Fields, Filled, arrange
from sbound.formats.tables.output import MAX_CELLS
from sbound.formats.tables.sheet import MAX_COLUMNS
from sbound.text import count
from sbound.trees.base import MAX_STAGES, Tree
from sbound.trees.paged import PagedStage, PagedTree
from sbound.trees.probabilities import normalise

_DATASETS = ("parent", "probability", "fields", "data", "names")


def read_hdf5(path: Path, model: Tree | None) -> PagedTree:
    file = PagedFile(path)
    with file.reading():
        _check_format(file)
        stages = [_FileStage(file, stage) for stage in range(_stage_count(file))]
    if (cells := sum(stage.width * (2 + len(stage.headings)) for stage in stages)) > MAX_CELLS:
        raise InputError(f"{path} holds {count(cells)} numbers; the limit is {count(MAX_CELLS)}")
    filled = [Filled(stage.headings, file.at(f"{stage.group}/fields")) for stage in stages]
    if model is not None and not stages[0].headings:
        stages[0].given = model.data(0, np.zeros(1, np.int64))
    above = 1
    for stage, fields in zip(stages, arrange(str(path), filled, model), strict=True):
        stage.survey(fields, above)
        above = stage.width
    return PagedTree(stages)


def _check_format(file: PagedFile) -> None:
    kind, version = (file.root.attrs.get(name) for name in ("format", "format_version"))
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if kind != FORMAT or not isinstance(version, np.integer):
        raise InputError(
            f"{file.path} is an HDF5 file, but not a tree: it needs the attributes format = '{FORMAT}' and "
            f"format_version = {FORMAT_VERSION}. `sbound export PROBLEM tree.h5` writes an example."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file.path} has the newer format version {version}, and this sbound reads up to "
            f"{FORMAT_VERSION}. Upgrade sbound."
        )


def _stage_count(file: PagedFile) -> int:
    stages = len(file.member("stages") or ())
    if stages > MAX_STAGES:
        raise InputError(f"{file.path} has {stages:,} stages; the limit is {MAX_STAGES:,}")
    for stage in range(max(stages, 1)):
        if file.member(f"stages/{stage}") is None:
            raise InputError(f"{file.at(f'stages/{stage}')}: this group is missing; number the stages from 0")
    return stages


class _FileStage(PagedStage):
    given: Floats | None = None
    """The model's own data, for a root that has none in the file."""

    def __init__(self, file: PagedFile, stage: int) -> None:
        """Looks at shapes alone."""
        self._file, self._is_root, self.group = file, stage == 0, f"stages/{stage}"
        present = set(file.member(self.group))
        for name in sorted(present.difference(_DATASETS)):
            raise InputError(f"{self._at(name)} is unknown; a stage holds {', '.join(_DATASETS)}")
        self.width = file.shape(f"{self.group}/parent", "iu", 1)[0] if stage else 1
        if not self.width:
            raise InputError(f"{self._at('parent')} is empty; a stage needs at least one node")
        self.headings = self._read_headings() if present & {"fields", "data"} else []
        self.page_rows, self.is_named = page_rows(len(self.headings)), "names" in present
        if stage:
            self._require_shape("probability", "fiu", self.width)
        if self.headings:
            self._require_shape("data", "fiub", self.width, len(self.headings))
        if self.is_named:
            self._require_shape("names", "SO", self.width)

    def survey(self, fields: Fields, above: int) -> None:
        """Reads and checks every number. `above` is the width of the stage before."""
        self.layout, self._positions = fields
        digest = hashlib.sha256()
        self._survey_families(above)
        self.low, self.high = np.full((2, self.layout.size), [[np.inf], [-np.inf]])
        for page in self._pages():
            data = self.data(page)
            for row, column in np.argwhere(np.isnan(data))[:1]:
                heading = self.headings[self._positions[column]]
                raise InputError(f"{self._at('data', page, row)}: '{heading}' is NaN; give a number")
            self.low, self.high = np.minimum(self.low, data.min(0)), np.maximum(self.high, data.max(0))
            for values in (self.parent(page), self.conditional(page), data):
                digest.update(values.tobytes())
        self.identity = np.frombuffer(digest.digest(), np.uint8).astype(float)

    def parent(self, page: int) -> Ints:
        return np.zeros(1, np.int64) if self._is_root else self._read("parent", page, np.int64)

    def conditional(self, page: int) -> Floats:
        chance, first, totals = self._families(page)
        return chance / np.repeat(totals, np.diff(first, append=len(chance)))

    def data(self, page: int) -> Floats:
        if self.given is not None:
            return self.given
        if not self.headings:
            return np.zeros((min(self.page_rows, self.width - page * self.page_rows), 0))
        return self._read("data", page, np.float64)[:, self._positions]

    def names(self, page: int) -> list[str]:
        start = page * self.page_rows
        return self._file.texts(f"{self.group}/names", start, start + self.page_rows)

    def _survey_families(self, above: int) -> None:
        self._edge_totals: dict[int, float] = {}
        """The total probability of each set of siblings that touches the edge of a page."""
        edges, last, self.families = defaultdict[int, float](float), -1, 0
        for page in self._pages():
            parent = self.parent(page)
            steps = np.diff(parent, prepend=last)
            for row in np.flatnonzero((steps < 0) | (parent < 0) | (parent >= above))[:1]:
                raise InputError(
                    f"{self._at('parent', page, row)}: the parent is {parent[row]}. Give positions in the "
                    f"stage before, from 0 to {above - 1}, and list the nodes in the order of their parents."
                )
            chance, first, totals = self._families(page)
            for row in np.flatnonzero(~((chance >= 0) & (chance <= 1 + 1e-6)))[:1]:
                where = self._at("probability", page, row)
                raise InputError(f"{where}: the probability is {chance[row]:g}; give a number from 0 to 1")
            for family in {0, len(first) - 1}:
                edges[int(parent[first[family]])] += totals[family]
            last, self.families = parent[-1], self.families + int(np.count_nonzero(steps))
        self._edge_totals = dict(edges)
        _, total, where = max(map(self._furthest_total, self._pages()))
        normalise(np.array([total]), f"{where} and its siblings")

    def _furthest_total(self, page: int) -> tuple[float, float, str]:
        _, first, totals = self._families(page)
        worst = np.argmax(np.abs(totals - 1))
        return abs(totals[worst] - 1), totals[worst], self._at("probability", page, first[worst])

    def _families(self, page: int) -> tuple[Floats, Ints, Floats]:
        """A page's probabilities as stored, where each set of siblings begins, and the total of each."""
        parent = self.parent(page)
        chance = np.ones(1) if self._is_root else self._read("probability", page, np.float64)
        first = np.flatnonzero(np.diff(parent, prepend=-1))
        with np.errstate(all="ignore"):  # the survey reports what is no probability
            totals = np.add.reduceat(chance, first)
        for edge in (0, -1):
            totals[edge] = self._edge_totals.get(int(parent[edge]), totals[edge])
        return chance, first, totals

    def _read_headings(self) -> list[str]:
        (columns,) = self._file.shape(f"{self.group}/fields", "SO", 1)
        if columns > MAX_COLUMNS:
            raise InputError(f"{self._at('fields')} has {columns:,} names; the limit is {MAX_COLUMNS:,}")
        headings = self._file.texts(f"{self.group}/fields", 0, columns)
        if len(set(headings)) < columns:
            raise InputError(f"{self._at('fields')} has a name twice; give each column its own")
        return headings

    def _require_shape(self, name: str, kinds: str, *shape: int) -> None:
        found = self._file.shape(f"{self.group}/{name}", kinds, len(shape))
        if found != shape:
            raise InputError(
                f"{self._at(name)} has the shape {found}; give it {shape}, with one row per node"
            )

    def _pages(self) -> range:
        return range(-(-self.width // self.page_rows))

    def _read(self, name: str, page: int, dtype: type) -> NDArray[Any]:
        start = page * self.page_rows
        return self._file.numbers(f"{self.group}/{name}", start, start + self.page_rows, dtype)

    def _at(self, name: str, page: int | None = None, row: int | np.integer = 0) -> str:
        where = self._file.at(f"{self.group}/{name}")
        return where if page is None else f"{where}[{page * self.page_rows + row}]"
