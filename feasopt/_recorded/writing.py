"""Write CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Number, Real

from feasopt_solvers.errors import DataError

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@]")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write UTF-8 CSV, with an apostrophe before text that begins like a formula."""
    content = io.StringIO()
    csv.writer(content).writerows(map(_inert, row) for row in chain([header], rows))
    # Excel needs a byte order mark to know UTF-8. ASCII does not, and scripts trip over one.
    encoding = "ascii" if content.getvalue().isascii() else "utf-8-sig"
    try:
        with open(path, "w", encoding=encoding, errors="backslashreplace", newline="") as file:
            file.write(content.getvalue())
    except OSError as error:
        raise DataError(f"Cannot write {os.fspath(path)}: {error.strerror}.") from None


def _inert(cell: object) -> object:
    if isinstance(cell, Real) and not isinstance(cell, int) and not math.isfinite(cell):
        # Excel shows "nan" as text among the numbers, and takes "-inf" for a formula.
        return None if cell != cell else _inert(str(cell))
    if cell is None or isinstance(cell, Number):
        return cell
    text = str(cell)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
