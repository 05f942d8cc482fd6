"""CSV files in which users' text stays text."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from planner.errors import InputError

Cell = str | float | None

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write UTF-8 CSV. None is an empty cell, and text that looks like a formula gets a `'`."""
    try:
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            csv.writer(file).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    except OSError as error:
        raise InputError(str(path), f"cannot write it: {error.strerror}") from error


def _inert(cell: Cell) -> Cell:
    if isinstance(cell, str) and (
        cell.lstrip().startswith(FORMULA_STARTS) or cell[:1] in {"\t", "\r"}
    ):
        return f"'{cell}"
    return cell
