"""CSV tables of numbers: the series, which grows during the run, and others written at once."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

SERIES = "series.csv"


@dataclass(frozen=True)
class Plot:
    """pictures/NAME.png: columns of a table against another. A row with nan breaks a curve."""

    name: str
    x: str
    y: Sequence[str]
    title: str = ""
    # One curve for each combination of the values in these columns.
    by: Sequence[str] = ()
    log: Literal["", "x", "y", "xy"] = ""
    style: Literal["line", "points", "both"] = "line"
    # For a path in space.
    equal_axes: bool = False


@dataclass(frozen=True)
class DataTable:
    """NAME.csv, the same on every rank. A study joins the tables of its runs."""

    name: str
    columns: Mapping[str, Sequence[Any] | np.ndarray]
    units: Mapping[str, str] = field(default_factory=dict)
    plots: Sequence[Plot] = ()


def csv_line(cells: Iterable[Any]) -> str:
    """Numbers keep 15 digits; what is missing is empty."""

    def text(cell: Any) -> Any:
        if isinstance(cell, float):
            return "" if math.isnan(cell) else f"{cell + 0.0:.15g}"
        return cell

    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(text, cells))
    return line.getvalue()


def write_table(path: Path, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    rows = zip(*columns.values(), strict=True)
    path.write_text(csv_line(columns) + "".join(map(csv_line, rows)), encoding="utf-8")


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns of floats, with nan for what is missing; a column with words in it stays text."""
    with path.open(encoding="utf-8", newline="") as file:
        names, *rows = list(csv.reader(file)) or [[]]
    columns = np.array([row for row in rows if len(row) == len(names)], dtype=object)
    table = {}
    for name, column in zip(names, columns.reshape(-1, len(names) or 1).T, strict=False):
        try:
            table[name] = np.where(column == "", "nan", column).astype(float)
        except ValueError:
            table[name] = column.astype(str)
    return table


class SeriesWriter:
    """Each row goes to the file in one write, so that a kill leaves whole rows."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab", buffering=0)
        self._columns: list[str] = []

    def add(self, row: Mapping[str, float | None]) -> None:
        header = "" if self._columns else csv_line(row)
        self._columns = self._columns or list(row)
        self._file.write((header + csv_line(row[name] for name in self._columns)).encode())

    def close(self) -> None:
        self._file.close()
