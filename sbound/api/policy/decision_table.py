"""The decisions along some paths, as a table with a row for each path and stage."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.formats.decision_columns import (
    DecisionColumns,
    apart_from,
    as_cells,
    data_labels,
    in_order,
    variable_labels,
)
from sbound.formats.export import protect_sources
from sbound.formats.tables.csv_writer import as_text
from sbound.formats.tables.output import output_file
from sbound.model.problem import Problem
from sbound.policies.out_of_sample.back_test import DecidedPaths

OWN = ("path", "stage", "objective")


class DecisionTable:
    """Its columns are `path`, `stage`, the data, the variables, and the stage's `objective`."""

    def __init__(self, problem: Problem, names: Sequence[str] | None) -> None:
        """Without `names`, paths go by their numbers."""
        self._problem, self._names = problem, names
        fields = apart_from(OWN, data_labels(problem), "data")
        variables = apart_from([*OWN, *in_order(fields)], variable_labels(problem), "variable")
        self.columns = [*OWN[:2], *in_order(fields), *in_order(variables), OWN[2]]
        self._layout = DecisionColumns(problem, self.columns, fields, variables, OWN[2])
        continuous = {
            label
            for own, template in zip(variables, problem.templates, strict=True)
            for label, is_integer in zip(own, template.integer, strict=False)
            if not is_integer
        }
        self._integers = [label for label in in_order(variables) if label not in continuous]

    def rows(self, first: int, decided: Sequence[DecidedPaths]) -> Floats:
        """The rows of a batch that begins with path `first`, path by path. NaN marks what a stage lacks."""
        parts = [np.zeros((0, len(self.columns)))]
        for count, each in enumerate(decided[self._problem.tree.random_start :]):
            part = self._layout.rows(each.stage, each.data, each.decisions, each.costs)
            part[:, 0], part[:, 1] = first + each.paths, count
            parts.append(part)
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
                cells = as_cells(rows)
                cells[:, 0] = [as_text(str(name)) for name in self._path_names(rows)]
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
        whole = [label for label in self._integers if frame[label].notna().all()]
        return frame.astype(dict.fromkeys(["stage", *whole], "int64"))

    def _path_names(self, rows: Floats) -> list[int] | list[str]:
        numbers: list[int] = rows[:, 0].astype(np.int64).tolist()
        return numbers if self._names is None else [self._names[each] for each in numbers]
