"""Rows that are not replications: summaries, units, comments and repeats of the header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from feasopt._inputs.durations import seconds
from feasopt._recorded.columns import fold, text
from feasopt._recorded.grid import Grid
from feasopt._recorded.numerals import is_number
from feasopt._recorded.vocabulary import COMMENT, COUNTERS, is_a
from feasopt_solvers.errors import DataError

# The version, the model, the experiment, the date, and two rows for the size of the world.
_NETLOGO_TITLES = 6


def skip_comments(table: Grid) -> None:
    """Remove comment lines, and the headers that remain where files were joined."""
    header = [fold(name) for name in table.header]
    j = next((j for j, name in enumerate(header) if name), 0)
    if not all(is_number(name) for name in header if name):
        spellings = {table.header[j], f" {table.header[j]} ", header[j]}
        again = [
            i
            for i, row in enumerate(table.rows)
            if isinstance(row[j], str)
            and row[j] in spellings
            and [fold(cell) for cell in row] == header
        ]
        table.skip(again + [k for i in again for k in _titles(table, i)], "repeats of the header")
    comments = [
        i
        for i, row in enumerate(table.rows)
        if isinstance(row[0], str) and row[0][:2] == "# " and not any(map(is_number, row))
    ]
    for i in comments:
        words = _words(table.rows[i])
        if words != _words(header) and sorted(words) == sorted(_words(header)):
            raise DataError(
                f"{table.source}, {table.unit} {table.lines[i]}: the header comes again with its "
                "columns in another order. Put them in one order, or split the file."
            )
    table.skip(comments, "comments")


def _words(row: Sequence[object]) -> list[str]:
    return COMMENT.sub("", " ".join(map(fold, row)).strip()).split()


def _titles(table: Grid, header: int) -> range:
    """Return the rows that BehaviorSpace wrote above this repeat of the header."""
    for i in range(max(header - _NETLOGO_TITLES, 0), header):
        if fold(table.rows[i][0]).startswith("behaviorspace results"):
            return range(i, header)
    return range(0)


def skip_units(table: Grid, by: Sequence[int], outputs: Sequence[int]) -> None:
    """Remove a first row that has only words, in brackets or beside no label."""
    row = table.rows[0]
    units = [text(row[j]) for j in outputs]
    bracketed = all(re.fullmatch(r"\(.*\)|\[.*\]|", unit) for unit in units)
    unlabelled = bool(by) and not any(text(row[j]) for j in by)
    if any(seconds(row[j]) is not None for j in outputs):
        return
    if any(units) and (bracketed or unlabelled) and not any(map(is_number, row)):
        table.skip([0], "a row of units")


def skip_summaries(table: Grid, by: Sequence[int], outputs: Sequence[int]) -> None:
    """Remove the rows that summarise other rows, which would understate the variance."""
    counters = [
        j
        for j, name in enumerate(table.header)
        if is_a(name, *COUNTERS) and j not in (*by, *outputs) and table.is_numeric(j)
    ]
    # Beside a "Replication" column, a "Run" column usually numbers something else.
    counter = min(counters, key=lambda j: "rep" not in fold(table.header[j]), default=None)
    found = _closing_rows(table, sorted({0, *by}), counter)
    if counter is not None:
        found |= _unnumbered_rows(table, by, counter, found)
    table.skip(found, "summary rows, which are not replications")


def _closing_rows(table: Grid, columns: Sequence[int], counter: int | None) -> set[int]:
    """Find the last rows that are headed "Total", "Mean" or the like."""
    found = set()
    for i in range(len(table.rows) - 1, 0, -1):
        row = table.rows[i]
        # A system may be called "Average", but then it has several rows, or a replication 1.
        if counter is not None and text(row[counter]) == "1":
            break
        named = [j for j in columns if is_a(row[j], "summary")]
        if not any(table.column(j).count(row[j]) == 1 for j in named):
            break
        found.add(i)
    return found


def _unnumbered_rows(table: Grid, by: Sequence[int], counter: int, known: set[int]) -> set[int]:
    """Find the rows that have a blank or a word such as "Mean" for a replication number."""
    cells = [
        text(cell) if isinstance(cell, list | dict) else cell for cell in table.column(counter)
    ]
    odd = {cell: fold(cell) for cell in set(cells) if not str(cell).isdecimal()}
    found = {i for i, cell in enumerate(cells) if cell in odd and is_a(odd[cell], "summary")}
    blank = [i for i, cell in enumerate(cells) if odd.get(cell) == "" and i not in known]
    # A row that ends before the counter has no blank there: its cells may have shifted.
    blank = [i for i in blank if table.ragged.get(table.lines[i], counter + 1) > counter]
    if not blank:
        return found
    systems = [tuple([text(row[j]) for j in by]) for row in table.rows]
    sizes, blanks = Counter(systems), Counter(systems[i] for i in blank)
    kept = []
    for i in blank:
        system = systems[i]
        unlabelled = any(not label or is_a(label, "summary") for label in system)
        outnumbered = 2 * blanks[system] <= sizes[system]
        if (outnumbered or unlabelled) and not _in_gap(cells, i):
            found.add(i)
        else:
            kept.append(table.lines[i])
    if kept:
        table.notes.append(
            f"Counted as replications, though {table.header[counter]!r} is blank: "
            f"{table.listing(kept)}."
        )
    return found


def _in_gap(cells: Sequence[object], i: int) -> bool:
    """Tell whether the numbering leaves a place for row i, as in 3, blank, 5 or blank, 2."""
    before = text(cells[i - 1]) if i else "0"
    after = text(cells[i + 1]) if i + 1 < len(cells) else ""
    if not (before + after).isdecimal() or len(before + after) > 30 or not after:
        return False
    return int(after) == 2 or int(after) - int(before or 0) == 2
