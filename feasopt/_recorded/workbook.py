"""Excel workbooks: which sheet holds the replications, and the values saved in it."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from itertools import islice
from typing import Any

from feasopt._recorded.columns import fold
from feasopt._recorded.grid import UNSAVED
from feasopt._recorded.layout import (
    MAX_UNPACKED_BYTES,
    SAMPLE_ROWS,
    Line,
    Wanted,
    check_size,
    find_header,
)
from feasopt._recorded.numerals import is_number
from feasopt._recorded.summaries import skip_comments
from feasopt._recorded.table import Table, tabulate
from feasopt_solvers.errors import DataError, unknown

# A program that writes formulas without working them out asks for this, and may save 0 for each.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def read_workbook(source: str, raw: bytes, wanted: Wanted) -> Table:
    """Read one sheet from the bytes of an xlsx file."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise DataError(
                f"{source} unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. "
                "Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; only values matter here.
            warnings.filterwarnings("ignore", module="openpyxl")
            title, lines, alone = _load(source, raw, wanted, wanted.sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything in openpyxl.
        raise DataError(
            f"{source} is damaged or is not an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error
    table = tabulate(f"{source}, sheet {title!r}", lines, wanted, "row")
    skip_comments(table)
    if wanted.sheet is None and not alone:
        table.notes.insert(0, f"Read sheet {title!r}; for another, pass sheet= (--sheet).")
    return table


def _load(
    source: str, raw: bytes, wanted: Wanted, sheet: str | None
) -> tuple[str, list[Line], bool]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)) as book:
        page = _choose(source, book.worksheets, wanted, sheet)

        # openpyxl gives either formulas or their results, so a sheet with formulas is read twice.
        @cache
        def results() -> list[tuple[Any, ...]]:
            saved = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            with closing(saved):
                return [cells for _, cells in _cells(source, saved[page.title])]

        rows, formulas = list[list[object]](), dict[int, list[int]]()
        for i, (_, cells) in enumerate(_cells(source, page)):
            rows.append([_value(cell) for cell in cells])
            for j in (j for j, cell in enumerate(cells) if cell.data_type == "f"):
                rows[i][j] = _result(results()[i][j])
                formulas.setdefault(j, []).append(i)
        for j, places in formulas.items() if formulas and _asks_to_be_calculated(raw) else ():
            if all(rows[i][j] in (0, UNSAVED) for i in places):
                for i in places:
                    rows[i][j] = UNSAVED
        lines = list(enumerate(map(tuple, rows), start=1))
        return page.title, lines, len(book.worksheets) == 1


def _asks_to_be_calculated(raw: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_NOT_CALCULATED.search(archive.read(name)) for name in books)


def _choose(source: str, pages: list[Any], wanted: Wanted, sheet: str | None) -> Any:
    if sheet is not None:
        for page in pages:
            if fold(page.title) == fold(sheet):
                return page
        raise DataError(f"{source}: {unknown('sheet', sheet, (page.title for page in pages))}")
    ranks = [_promise(source, page, wanted) for page in pages]
    best = [page for page, rank in zip(pages, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1 and max(ranks)[1]:
        titles = [page.title for page in best]
        raise DataError(
            f"{source}: the sheets {', '.join(map(repr, titles))} could each hold the "
            f"replications. Choose one, as in sheet={titles[0]!r} (--sheet {titles[0]!r})."
        )
    return best[0]


def _promise(source: str, page: Any, wanted: Wanted) -> tuple[int, bool, bool]:
    """Rank a sheet by the wanted names in its header, by having numbers, by being visible."""
    head = islice(_cells(source, page), SAMPLE_ROWS + (wanted.line or 0))
    sample = [(line, tuple(map(_value, cells))) for line, cells in head]
    top = find_header(sample, wanted)
    numbers = any(
        sum(is_number(cell) or str(cell).startswith("=") for cell in row) >= wanted.m
        for _, row in sample
    )
    names = 0 if top is None else wanted.found_in(sample[top][1])
    return names, numbers, page.sheet_state == "visible"


def _cells(source: str, page: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare too small a sheet, which would cut rows off.
    page.reset_dimensions()
    count = 0
    for line, cells in enumerate(page.iter_rows(), start=1):
        count += len(cells) or 1
        check_size(source, count, 1)
        yield line, cells


def _value(cell: Any) -> object:
    # A label typed as 007 is often kept as the number 7 with the format 000.
    if type(cell.value) is int and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _result(cell: Any) -> object:
    return UNSAVED if cell.value is None and cell.data_type != "str" else _value(cell)
