"""Read recorded replications from a file or a DataFrame, and group them by system."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feasopt._recorded import long, sources, unfolding
from feasopt._recorded.clean import Irregular
from feasopt._recorded.columns import Columns, firsts, fold, groups
from feasopt._recorded.counters import Counters
from feasopt._recorded.exports import note_netlogo_parameters
from feasopt._recorded.grid import UNSAVED
from feasopt._recorded.layout import Wanted
from feasopt._recorded.nesting import with_found_runs
from feasopt._recorded.outputs import RECALCULATE, holds_durations
from feasopt._recorded.replications import (
    Pooling,
    Shaping,
    each_copy_once,
    each_seed_once,
    replications,
)
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt._requirements.derived import Cloakroom, Derived
from feasopt._results.names import Design
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class Recorded:
    """Replications grouped by system.

    Attributes
    ----------
    names
        One per system, in order of first appearance.
    counts
        The number of replications of each system.
    rows
        Shape ``(counts.sum(), m)``, grouped by system, in the file's order within each.
    outputs
        The m output names.
    notes
        What was skipped or assumed, as sentences for the user.
    numbers
        If they are to be paired, each replication's code under each of the table's counters.
    common
        Whether the systems are known to have had common random numbers.
    """

    names: list[str]
    counts: NDArray[np.int64]
    rows: NDArray[np.float64]
    outputs: tuple[str, ...]
    notes: tuple[str, ...]
    numbers: tuple[Array, ...] = ()
    common: bool = False


@dataclass(frozen=True)
class _Roles:
    """The columns that the user named, and the names to prefer if the outputs have none."""

    by: tuple[str, ...]
    outputs: tuple[str, ...]
    m: int
    aliases: Sequence[str]
    also: Sequence[str]
    run: str | None
    metric: tuple[str, ...]
    value: str | None
    derived: Mapping[str, Derived]
    cloakroom: Cloakroom
    numbered: bool
    across: dict[str, str | None]

    @property
    def pooled(self) -> set[str]:
        """The outputs that a percentile or a pooled mean takes entry by entry."""
        return {
            name for way in self.derived.values() if way.kind != "value" for name in way.sources
        }


def read_replications(
    data: Any,
    *,
    outputs: Sequence[str] | int,
    aliases: Sequence[str] = (),
    also: Sequence[str] = (),
    derived: Mapping[str, Derived] | None = None,
    cloakroom: Cloakroom | None = None,
    numbered: bool = False,
    by: str | Sequence[str] | None = None,
    run: str | None = None,
    metric: str | Sequence[str] | None = None,
    across: Any = None,
    value: str | None = None,
    shaping: Shaping | None = None,
    decimal: str | None = None,
    header: int | None = None,
    **form: str | None,
) -> Recorded:
    """Read a file or a frame, or raise ``DataError`` if that would take guessing.

    ``outputs`` are names, or their number m. With a number, the columns called ``aliases`` are
    taken if there are such, and otherwise the table must have exactly m numeric columns of its own.
    The columns ``also`` follow them, and ``derived`` says how any is made from others. The entries
    of a percentile go to the ``cloakroom``. The other arguments are those of ``assess``.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
    if header is not None and not (isinstance(header, Integral) and 0 <= header < 2**31):
        raise DataError(f"header (--header) must be a line number, or 0 for none, not {header!r}.")
    named = () if isinstance(outputs, int | np.integer) else _names(outputs)
    m = int(outputs) if isinstance(outputs, int | np.integer) else len(named)
    roles = _Roles(
        _names(by),
        named,
        m,
        aliases,
        also,
        run,
        _names(metric),
        value,
        derived or {},
        cloakroom or Cloakroom(),
        numbered,
        unfolding.patterns_of(across),
    )
    labels, columns = roles.by + _names(metric), _names(value) or _sources(named, roles.derived)
    wanted = Wanted(
        labels,
        columns,
        1 if metric else len(columns) or m,
        header,
        decimal,
        also=_sources(also, roles.derived) + _names(run),
        **form,
    )
    is_file, shaping = isinstance(data, str | os.PathLike), shaping or Shaping()
    for table in (
        sources.from_file(Path(data), wanted) if is_file else sources.from_frame(data, wanted)
    ):
        with suppress(Irregular):
            return _read(*_unfolded(table, roles, shaping), shaping)
    raise AssertionError("The careful reader takes any table.")


def _unfolded(table: Columns, roles: _Roles, shaping: Shaping) -> tuple[Columns, _Roles]:
    """Give each run, or each entry of a list, a row of its own."""
    outputs = _names(roles.value) or _sources((*roles.outputs, *roles.also), roles.derived)
    by = [table.find(key) for key in roles.by]
    if (longer := unfolding.runs_in_columns(table, outputs, roles.across, by)) is not None:
        return longer, replace(roles, run=roles.run or unfolding.ACROSS)
    used = [table.find(name) for name in outputs if table.has(name)]
    if (longer := unfolding.lists_in_cells(table, used)) is None:
        return table, roles
    if not unfolding.lists_are_runs(table, longer, used, by, shaping.per_run):
        return longer, roles
    if roles.run or any(is_a(name, *COUNTERS) for name in longer.header):
        return longer, roles
    if not shaping.reduces and not roles.pooled:
        unfolding.refuse_several_lists(table, by)
    return longer, replace(roles, run=unfolding.RECORD)


def _find_output(table: Columns, name: str) -> int:
    try:
        return table.find(name)
    except DataError as error:
        for pattern in () if table.has(name) else unfolding.families(table)[:1]:
            raise DataError(
                f"{error} If the columns {pattern!r} are the runs of {name!r}, pass "
                f"across={pattern!r} (--across {pattern!r})."
            ) from None
        raise


def _read(table: Columns, roles: _Roles, shaping: Shaping) -> Recorded:
    by = [table.find(key) for key in roles.by]
    run = None if roles.run is None else table.find(str(roles.run))
    taken = [*by] if run is None else [*by, run]
    outputs = roles.outputs or tuple(roles.aliases) * all(map(table.has, roles.aliases))
    wanted = _sources((*outputs, *roles.also), roles.derived)
    tall = long.find_long(table, outputs and wanted, taken, roles.metric, roles.value)
    used = [tall.value] if tall else [_find_output(table, name) for name in wanted]
    if not len(table):
        raise DataError(f"{table.source} has a header but no replications.")
    if not outputs:
        used = _numeric_columns(table, taken + used, roles.m) + used
    taken += used + ([*tall.metric] if tall else [])
    if twice := [j for j in taken if taken.count(j) > 1]:
        raise DataError(
            f"{table.source}: column {table.header[twice[0]]!r} is asked for twice "
            "among the outputs, by= (--by) and run= (--run)."
        )
    table.tidy(by, used)

    # A long table's other metrics may belong to other things, whose labels are of no account.
    rows = (
        [tall.rows_of(table, name) for name in wanted]
        if tall
        else [np.arange(len(table), dtype=np.int32)]
    )
    names, system = _systems(table, by, roles.by, rows)
    counters = Counters(table, system, taken, run)
    if shaping.per_run != "rows":
        for name, own in zip(wanted, rows, strict=False):
            if tall and not shaping.reduces and name not in roles.pooled:
                long.refuse_mixed(counters, tall, name, own)
        counters = with_found_runs(counters, rows[0], used, shaping.reduces)
    if tall:
        for j in tall.metric:
            _refuse_errors(table, j)
        values = np.split(table.numbers(used, by, rows), np.cumsum([*map(len, rows)])[:-1])
        parts = []
        for name in (*outputs, *roles.also):
            if len(needs := _sources([name], roles.derived)) > 1:
                raise DataError(f"{name} needs its outputs side by side, and this table is long.")
            k = wanted.index(needs[0])
            entries, pooling = _entries([name], needs, values[k], roles)
            parts.append(replications(counters, rows[k], entries, shaping, pooling))
        found = long.side_by_side(counters, (*outputs, *roles.also), parts)
    else:
        if shaping.per_run != "rows":
            long.refuse_pooled_metrics(table, used, by, system)
        entries, pooling = _entries((*outputs, *roles.also), wanted, table.numbers(used, by), roles)
        found = replications(counters, rows[0], entries, shaping, pooling)
    if shaping.per_run != "rows" and not shaping.batches:
        found = each_seed_once(counters, each_copy_once(counters, found))
        counters.check_numbering(found.row)
    note_netlogo_parameters(table, by, system)

    system = system[found.row]
    counts = np.bincount(system)
    pairing = roles.numbered or any(derived.of_baseline for derived in roles.derived.values())
    run = counters.run
    candidates = [run] if run is not None else counters.named("seed") + counters.named(*COUNTERS)
    numbers = tuple(counters.codes(j)[found.row] for j in candidates if pairing)
    if (system[1:] < system[:-1]).any():
        order = np.argsort(system, kind="stable")
        for column in (*found.values.T, *numbers):  # one at a time, so that no copy of all is made
            column[:] = column[order]
    return Recorded(
        names=[names[i] for i in np.flatnonzero(counts)],
        counts=counts[counts > 0].astype(np.int64),
        rows=found.values,
        outputs=outputs or tuple(table.header[j] for j in used[: roles.m]),
        notes=tuple(dict.fromkeys(table.notes)),
        numbers=numbers,
    )


def _sources(outputs: Sequence[str], derived: Mapping[str, Derived]) -> tuple[str, ...]:
    each = (derived[name].sources if name in derived else [name] for name in outputs)
    return tuple(dict.fromkeys(source for sources in each for source in sources))


def _entries(
    outputs: Sequence[str], sources: Sequence[str], values: Array, roles: _Roles
) -> tuple[Array, Pooling]:
    """Return what each row adds to each output. Outputs that have no names come first."""
    unnamed = values.shape[1] - len(sources)
    ways = [roles.derived.get(name) or Derived.plain(name) for name in outputs]
    kinds = np.array(["value"] * unnamed + [way.kind for way in ways])
    if roles.derived:
        columns = dict(zip(sources, values.T[unnamed:], strict=True))
        values = np.column_stack([values[:, :unnamed], *(way.entries(columns) for way in ways)])
    return values, Pooling(kinds != "value", kinds == "entries", roles.cloakroom)


def _names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))


def _numeric_columns(table: Columns, taken: Sequence[int], m: int) -> list[int]:
    free = [
        j
        for j, name in enumerate(table.header)
        if j not in taken and not is_a(name, *COUNTERS, "seed", "index")
    ]
    found = [j for j in free if table.is_numeric(j)]
    if len(found) < m:  # Otherwise 12:30:00 may as well be the time of day at which a run began.
        found = [j for j in free if j in found or holds_durations(table, j)]
    listed = ", ".join(repr(table.header[j]) for j in found[:20]) or "none"
    if len(found) != m:
        raise DataError(
            f"{table.source} has {len(found)} numeric columns that could be outputs ({listed}), "
            f"but the region has {m}. Give the region names that match the columns."
        )
    table.notes.append(f"Took as the outputs, in this order: {listed}.")
    return [table.find(table.header[j]) for j in found]


def _refuse_errors(table: Columns, j: int, rows: Array | None = None) -> None:
    """Refuse a label that is a spreadsheet's error; and one that is blank, in these rows."""
    coded = table.coded(j)
    for code, cell in enumerate(coded.texts()):
        if cell == UNSAVED:
            fault = RECALCULATE
        elif cell[:1] in "#Ee" and is_a(cell, "error"):
            fault = f"{cell!r} is a spreadsheet's error, and not a name. Mend its formula."
        elif not cell and rows is not None and (blank := rows[coded.codes[rows] == code]).size:
            raise DataError(f"{table.place(blank[0], j)}: the label is blank. Fill it in.")
        else:
            continue
        raise DataError(f"{table.place(int(np.argmax(coded.codes == code)), j)}: {fault}")


def _systems(
    table: Columns, by: Sequence[int], keys: Sequence[str], used: list[Array]
) -> tuple[list[str], Array]:
    """Return the names of the systems, and the system of each row."""
    if not by:
        return ["all"], np.zeros(len(table), np.int32)
    for j in by:
        _refuse_errors(table, j, used[0] if len(used) == 1 else np.concatenate(used))
    columns = [table.coded(j) for j in by]
    system = columns[0].codes if len(by) == 1 else groups(*(column.codes for column in columns))
    labels = ([column.text(row) for column in columns] for row in firsts(system).tolist())
    names = [
        label[0] if len(keys) == 1 else Design(dict(zip(keys, label, strict=True)))
        for label in labels
    ]
    spellings: dict[str, str] = {}
    for name in names:
        if (first := spellings.setdefault(fold(name), name)) != name:
            table.notes.append(f"Took {first!r} and {name!r} as different systems.")
    return names, system
