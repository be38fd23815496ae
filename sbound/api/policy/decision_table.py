"""The decisions along some paths, as a table with a row for each path and stage."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.formats.export import protect_sources
from sbound.formats.tables.csv_writer import as_text
from sbound.formats.tables.output import output_file
from sbound.model.problem import Problem
from sbound.policies.out_of_sample.back_test import DecidedPaths

OWN = ("path", "stage", "objective")
NOISE = 1e-11
"""A decision below this share of the largest in its row is a solver's rounding, and is shown as 0."""


class DecisionTable:
    """Its columns are `path`, `stage`, the data, the variables, and the stage's `objective`."""

    def __init__(self, problem: Problem, names: Sequence[str] | None) -> None:
        """Without `names`, paths go by their numbers."""
        self._problem, self._names = problem, names
        stages = range(len(problem.templates))
        fields = [problem.tree.layout(stage).labels() for stage in stages]
        fields = [[f"{each} (data)" if each in OWN else each for each in own] for own in fields]
        taken = {*OWN, *(each for own in fields for each in own)}
        variables = [each.variables.labels()[: each.width - len(each.carried)] for each in problem.templates]
        variables = [[f"{each} (variable)" if each in taken else each for each in own] for own in variables]
        labels = dict.fromkeys(each for own in (*fields, *variables) for each in own)
        self.columns = [*OWN[:2], *labels, OWN[2]]
        place = {label: at for at, label in enumerate(self.columns)}
        self._fields, self._variables = (
            [np.array([place[each] for each in own], np.int64) for own in part]
            for part in (fields, variables)
        )
        self._is_whole = np.zeros(len(self.columns), bool)
        pairs = [
            (own, each.integer[: len(own)])
            for own, each in zip(self._variables, problem.templates, strict=True)
        ]
        for own, integer in pairs:
            self._is_whole[own[integer]] = True
        for own, integer in pairs:
            self._is_whole[own[~integer]] = False

    def rows(self, first: int, decided: Sequence[DecidedPaths]) -> Floats:
        """The rows of a batch that begins with path `first`, path by path. NaN marks what a stage lacks."""
        problem, parts = self._problem, [np.zeros((0, len(self.columns)))]
        for count, each in enumerate(decided[problem.tree.random_start :]):
            part, own = np.full((len(each.paths), len(self.columns)), np.nan), self._variables[each.stage]
            decisions = each.decisions[:, : len(own)]
            is_noise = np.abs(decisions) < NOISE * np.abs(decisions).max(
                axis=1, initial=0.0, keepdims=True
            ).clip(max=1e3)
            part[:, 0], part[:, 1] = first + each.paths, count
            part[:, self._fields[each.stage]], part[:, own] = each.data, np.where(is_noise, 0.0, decisions)
            part[:, -1] = each.costs if problem.sense == "min" else -each.costs
            parts.append(part + 0.0)
        rows = np.concatenate(parts)
        return rows[np.argsort(rows[:, 0], kind="stable")]

    @contextmanager
    def writer(self, path: Path) -> Iterator[Callable[[Floats], None]]:
        """A function that appends rows to a CSV file, which appears once all are written."""
        if path.suffix.lower() != ".csv":
            raise InputError(f"the decisions along paths go to a .csv file, not to {path}")
        protect_sources(self._problem, path)
        with output_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(as_text, self.columns))

            def append(rows: Floats) -> None:
                cells, whole = rows.astype(object), np.flatnonzero(self._is_whole)
                cells[:, whole] = np.nan_to_num(rows[:, whole]).astype(np.int64)
                cells[np.isnan(rows)] = ""
                cells[:, 0] = [as_text(str(name)) for name in self._path_names(rows)]
                cells[:, 1] = rows[:, 1].astype(np.int64)
                writer.writerows(cells.tolist())

            yield append

    def frame(self, batches: Sequence[Floats]) -> Any:
        try:
            import pandas
        except ImportError:
            raise InputError(
                "to_frame needs pandas: pip install pandas. Or pass `decisions` for a CSV file."
            ) from None
        rows = np.concatenate([np.zeros((0, len(self.columns))), *batches])
        frame = pandas.DataFrame(rows, columns=self.columns)
        frame["path"] = self._path_names(rows)
        whole = np.flatnonzero(self._is_whole & ~np.isnan(rows).any(axis=0))
        return frame.astype({self.columns[at]: "int64" for at in (1, *whole)})

    def _path_names(self, rows: Floats) -> list[int] | list[str]:
        numbers: list[int] = rows[:, 0].astype(np.int64).tolist()
        return numbers if self._names is None else [self._names[each] for each in numbers]
