"""Write CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Number

from feasopt_solvers.errors import DataError

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@]")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write UTF-8 CSV, with an apostrophe before text that begins like a formula."""
    try:
        with open(path, "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(map(_inert, row) for row in chain([header], rows))
    except OSError as error:
        raise DataError(f"Cannot write {os.fspath(path)}: {error.strerror}.") from None


def _inert(cell: object) -> object:
    if cell is None or isinstance(cell, Number):
        return cell
    text = str(cell)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
