"""Rows that are not as wide as their header. No cell may be read under another's name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

from feasopt._recorded.columns import fold, text
from feasopt._recorded.grid import Grid
from feasopt._recorded.layout import Line, Wanted, filled
from feasopt._recorded.numerals import is_number
from feasopt._recorded.vocabulary import COMMENT, COUNTERS, is_a
from feasopt_solvers.errors import DataError


def fitted_header(
    header: list[str], below: Sequence[Line], wanted: Wanted, lines: Sequence[str]
) -> list[str]:
    """Take off a comment mark, or make room for row names. ``lines`` are the text of the file."""
    rows = [(line, row) for line, row in below if filled(row) > 1]
    widths = {len(row) for _, row in rows}
    bare = COMMENT.sub("", header[0])
    if header[0] and not bare and widths == {len(header) - 1}:
        return header[1:]
    asked = set(map(fold, wanted.names))
    if fold(bare) in asked - set(map(fold, header)) and fold(header[0]) not in asked:
        header = [bare, *header[1:]]
    if lines and widths == {len(header) + 1} and _has_row_names(header, rows, wanted, lines):
        return ["", *header]
    return header


def _has_row_names(
    header: list[str], rows: Sequence[Line], wanted: Wanted, lines: Sequence[str]
) -> bool:
    """R leaves the first column without a name. It might also be the last that has none."""
    first, asked = [text(row[0]) for _, row in rows], set(map(fold, wanted.names))
    if len(set(first)) < len(first):
        return False
    numbered, ends = all(map(str.isdecimal, first)), any(text(row[-1]) for _, row in rows)
    # R quotes its row names even if they are numbers, and no other number.
    if (ends or numbered) and all(_quotes_the_first(lines[line - 1], row) for line, row in rows):
        return True
    if not ends:  # Each row ends with a delimiter.
        return False
    numeric = [
        j
        for j, name in enumerate(header)
        if fold(name) in map(fold, wanted.outputs) or is_a(name, *COUNTERS)
    ]
    if any(all(is_number(row[j + 1]) > is_number(row[j]) for _, row in rows) for j in numeric):
        return True
    # Neither a label nor an output counts 1, 2, 3, … through the file.
    counting = len(first) > 2 and first == [str(i + 1) for i in range(len(first))]
    return counting and fold(header[0]) in asked


def _quotes_the_first(line: str, row: Sequence[object]) -> bool:
    numbers = [str(cell) for cell in row[1:] if is_number(cell)]
    rest = line.removeprefix(f'"{row[0]}"')
    return rest != line and any(f'"{number}"' not in rest for number in numbers)


def refuse_unproven(table: Grid, labels: Sequence[int]) -> None:
    """Refuse rows whose cells may have shifted, whichever outputs are wanted of them."""
    ragged = {line: table.ragged[line] for line in table.lines if line in table.ragged}
    if not ragged:
        return
    width, none_full = len(table.header), len(ragged) == len(table)
    least = max(labels, default=0) + 1
    if table.delimiter == " ":
        # Spaces leave no trace of a blank cell, so only a last remark may be left off.
        remark = width > 1 and table.is_numeric(width - 2) and not table.is_numeric(width - 1)
        least = width - (remark and not none_full)
    elif none_full and _may_have_a_spare_name(table.header, max(ragged.values())):
        least = width
    for line, count in ragged.items():
        if not least <= count <= width:
            _refuse(table, line, none_full)


def refuse_short(table: Grid, used: Sequence[int], rows: Iterable[int]) -> None:
    """Refuse a used row that ends before a used column, or whose cells seem to have shifted."""
    short = [i for i in rows if table.lines[i] in table.ragged]
    numeric = [table.is_numeric(j) for j in range(len(table.header))] if short else []
    noted = []
    for i in short:
        count = table.ragged[line := table.lines[i]]
        if count <= max(used):
            _refuse(table, line, len(table.ragged) >= len(table))
        if not any(numeric[count:]) and len(short) < len(table):
            continue  # Leaving off a last remark shifts nothing.
        # A run that was killed may have stopped in the middle of a number.
        cut = short == [len(table) - 1] and count == max(used) + 1
        cells = table.rows[i]
        if cut or any(
            is_number(cell) and not kind for cell, kind in zip(cells, numeric, strict=True)
        ):
            _refuse(table, line, False)
        noted.append(line)
    if noted:
        table.notes.append(
            f"Took the short rows to lack their last cells, which are not used: "
            f"{table.listing(noted)}."
        )


def _may_have_a_spare_name(header: list[str], count: int) -> bool:
    """A blank name may be a doubled tab, and an open bracket a name that held the delimiter."""
    if not any(header[count:]):
        return False
    brackets = (
        len(re.findall(r"[(\[]", name)) - len(re.findall(r"[)\]]", name)) for name in header
    )
    return not all(header[:count]) or any(brackets)


def _refuse(table: Grid, line: object, every_row: bool) -> NoReturn:
    count, width = table.ragged[line], len(table.header)
    names = ", ".join(map(repr, table.header[:10])) + ", …" * (width > 10)
    if every_row and count > width:
        fix = "Give each column a name, that of the row names too, and quote cells that contain"
    elif every_row:
        fix = (
            "The header has more names than the rows have cells, and nothing shows which is spare."
        )
        fix += " Remove it, or quote names that contain"
    else:
        fix = "Complete the row, or quote cells that contain"
    raise DataError(
        f"{table.source}, line {line}: the row has {count} cells, but the header has {width} "
        f"({names}). {fix} {'a space' if table.delimiter == ' ' else repr(table.delimiter)}; or "
        "pass delimiter= (--delimiter) or header= (--header)."
    )
