"""Rows that hold several runs, as columns or as a list in a cell, made into a row for each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from feasopt._recorded import widths
from feasopt._recorded.clean import Irregular
from feasopt._recorded.columns import Columns, fold, text
from feasopt._recorded.counters import REDUCING
from feasopt._recorded.layout import check_size
from feasopt._recorded.table import Table
from feasopt._recorded.vocabulary import is_a
from feasopt_solvers.errors import DataError

# The headings of the columns that are added: a run's number, and the row that a list was in.
ACROSS, RECORD = "run (column)", "record (row)"
_NUMBER = re.compile(r"\d+")


def patterns_of(across: Any) -> dict[str, str | None]:
    """Return each pattern of ``across=``, with the name that it was given."""
    if isinstance(across, Mapping):
        across = [f"{name}={pattern}" for name, pattern in across.items()]
    listed = [] if across is None else across if isinstance(across, list | tuple) else [across]
    if not all(isinstance(each, str) and each.count("*") == 1 for each in listed):
        raise DataError(
            "across (--across) takes the columns' name with one * for the run's number, as in "
            f"'wait_*' or 'wait=run_*_s'; got {across!r:.80}."
        )
    parts = (re.fullmatch(r"(?:([^=*]+)=)?(.*)", each, re.DOTALL) for each in listed)
    return {part[2]: part[1] and part[1].strip() for part in parts if part}


def families(table: Columns) -> list[str]:
    """Return the patterns of the headings that differ only in one number."""
    found = Counter(
        f"{name[: number.start()]}*{name[number.end() :]}"
        for name in table.header
        for number in _NUMBER.finditer(name)
    )
    return [pattern for pattern, times in found.most_common() if times > 1]


def runs_in_columns(
    table: Columns, outputs: Sequence[str], patterns: dict[str, str | None], by: Sequence[int]
) -> Table | None:
    """Return the table with a row for each run and a column for each pattern, if it needs that."""
    missing = [name for name in outputs if not table.has(name)]
    named = _named(table, patterns, missing) if patterns else _evident(table, missing)
    if not named:
        return None
    if not isinstance(table, Table):
        raise Irregular
    columns = [_columns(table, pattern) for pattern in named]
    if any(each.keys() != columns[0].keys() for each in columns):
        raise DataError(f"{table.source}: {' and '.join(named)} do not number the same runs.")
    used = [j for each in columns for j in each.values()]
    if single := [name for name in outputs if table.has(name)]:
        _refuse_single(table, single[0])
    if table.rows:
        table.tidy(by, used)
    widths.refuse_short(table, [min(used)], range(len(table)))
    # A system may have had fewer runs than the others. A gap among its runs is a missing value.
    runs = [[[row[each[run]] for each in columns] for run in columns[0]] for row in table.rows]
    ends = [max((k for k, run in enumerate(own) if any(map(text, run))), default=0) for own in runs]
    if fewer := [table.lines[i] for i, end in enumerate(ends) if end + 1 < len(columns[0])]:
        table.notes.append(f"Took blank last cells for runs not made: {table.listing(fewer)}.")
    kept = [j for j in range(len(table.header)) if j not in used]
    order = [(k, i) for k in range(len(columns[0])) for i, end in enumerate(ends) if k <= end]
    check_size(table.source, len(order), len(kept) + len(named))
    numbers = list(columns[0])
    table.notes += [
        f"Took the {len(numbers)} columns {pattern!r} as independent runs of {name!r}."
        + " Folds of one data set are not independent, so the guarantee does not hold for them."
        * bool(re.search("split|fold", fold(pattern)))
        for pattern, name in named.items()
    ]
    return replace(
        table,
        header=[*(table.header[j] for j in kept), ACROSS, *named.values()],
        rows=[(*(table.rows[i][j] for j in kept), numbers[k], *runs[i][k]) for k, i in order],
        lines=[table.lines[i] for _, i in order],
        ragged={},
    )


def lists_in_cells(table: Columns, used: Sequence[int]) -> Table | None:
    """Return the table with a row for each entry of its outputs' lists, if it has such."""
    listed = [j for j in used if len(table) and _is_list(table.cell(0, j))]
    if not listed:
        return None
    if not isinstance(table, Table):
        raise Irregular
    sizes = [_size(row[listed[0]]) for row in table.rows]
    for j in listed:
        for i, row in enumerate(table.rows):
            if not sizes[i] or _size(row[j]) != sizes[i]:
                raise DataError(
                    f"{table.place(i, j)}: each row needs a list that is not empty, and its "
                    "outputs' lists must be of one length."
                )
    check_size(table.source, sum(sizes), len(table.header))
    # Lists of the same lengths run beside the outputs', as their labels, seeds or times do.
    beside = {j for j in range(len(table.header)) if [*map(_size, table.column(j))] == sizes}
    rows, lines = [], []
    for line, row, size in zip(table.lines, table.rows, sizes, strict=True):
        columns: list[Any] = [
            cell if j in beside else ["<a list>" if _is_list(cell) else cell] * size
            for j, cell in enumerate(row)
        ]
        rows += [(*cells, f"#{line}") for cells in zip(*columns, strict=True)]
        lines += [line] * size
    return replace(table, header=[*table.header, RECORD], rows=rows, lines=lines)


def lists_are_runs(
    before: Columns, after: Table, used: Sequence[int], by: Sequence[int], per_run: str | None
) -> bool:
    """Tell whether each list is one run's entries. If a system has just one, it holds its runs."""
    owners = {(*(text(row[j]) for j in by), row[-1]) for row in after.rows}
    runs = per_run != "rows" and len(owners) > len({owner[:-1] for owner in owners})
    single = [j for j in used if not _is_list(before.cell(0, j))]
    if single and (per_run == "sum" or not runs):
        _refuse_single(after, after.header[single[0]])
    return runs


def refuse_several_lists(table: Columns, by: Sequence[int]) -> NoReturn:
    labels = [
        repr(name)
        for j, name in enumerate(table.header)
        if j not in by and isinstance(table.cell(0, j), str) and len(table.coded(j).values) > 1
    ]
    raise DataError(
        f"{table.source}: several {table.unit}s of one system each hold a list. If they are "
        f"different systems, add {' or '.join(labels[:3]) or 'the column that says so'} to by= "
        f"(--by). If each list is one run, say how it becomes one value, as in {REDUCING}. If each "
        "entry is a replication, pass per_run='rows' (--per-run rows)."
    )


def _refuse_single(table: Columns, name: str) -> None:
    raise DataError(
        f"{table.source}: {name!r} has one value in a row that has many of another output, so it "
        "would be counted many times. Assess it apart."
    )


def _evident(table: Columns, missing: Sequence[str]) -> dict[str, str | None]:
    """Find headings such as wait_run1, whose number is said to be a run's."""
    found: dict[str, str | None] = {}
    for pattern in families(table) if missing else ():
        before, _, after = fold(pattern).partition("*")
        *rest, counter = re.split(r"[\W_]+", before.strip(" _.-#(["))
        for name in missing if is_a(counter, "replication", "seed") else ():
            if _letters(name) == _letters("".join(rest) + after):
                found[pattern] = name
    return found


def _named(
    table: Columns, patterns: dict[str, str | None], missing: Sequence[str]
) -> dict[str, Any]:
    """Give each pattern the output whose name it holds; or a lone one, whichever is left."""
    cells = (j for j in range(len(table.header)) if not table.is_numeric(j))
    metrics = {fold(cell) for j in cells for cell in table.coded(j).values}
    if (
        len(patterns) == 1
        and not any(patterns.values())
        and (not missing or fold(missing[0]) in metrics)
    ):
        return dict.fromkeys(patterns, "value")
    named = {}
    for pattern, name in patterns.items():
        held = [each for each in missing if _letters(each) in _letters(pattern)]
        found = [name] if name else missing if len(patterns) == len(missing) == 1 else held
        if len(found) != 1:
            raise DataError(
                f"{table.source}: say which output the columns {pattern!r} hold, as in "
                f"across='wait={pattern}' (--across)."
            )
        named[pattern] = found[0]
    return named


def _columns(table: Columns, pattern: str) -> dict[int, int]:
    """Return the column of each run, by its number."""
    form = re.compile(r"(\d+)".join(map(re.escape, fold(pattern).split("*"))))
    found = [
        (int(m[1]), j) for j, name in enumerate(table.header) if (m := form.fullmatch(fold(name)))
    ]
    if not found or len(dict(found)) < len(found):
        fault = "Two columns have one number in" if found else "No column is called"
        choices = ", ".join(map(repr, families(table) or table.header[:20]))
        raise DataError(
            f"{table.source}: {fault} {pattern!r}, with a number for *. It has {choices}."
        )
    return dict(found)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", fold(name))


def _is_list(cell: object) -> bool:
    return isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim > 0)


def _size(cell: Any) -> int:
    return len(cell) if _is_list(cell) else 0
