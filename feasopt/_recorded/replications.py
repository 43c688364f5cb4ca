"""From a table's rows to replications: steps become one value, and a long run becomes batches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._recorded.columns import count, firsts, groups
from feasopt._recorded.counters import MOST_BATCHES, Counters, occurrences, steps
from feasopt._recorded.vocabulary import is_a
from feasopt._requirements.derived import Cloakroom
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array

_REDUCERS: dict[str, Any] = {"mean": np.add, "sum": np.add, "max": np.maximum, "min": np.minimum}
# A column with more words than this names customers or the like, and not designs or resources.
_MOST_KINDS = 20
PER_RUN = ("mean", "sum", "last", "max", "min", "rows")


@dataclass(frozen=True)
class Shaping:
    """How the user says that rows become replications."""

    per_run: str | None = None
    batches: int | None = None
    warmup: int = 0

    def __post_init__(self) -> None:
        if self.per_run is not None:
            checks.choice("per_run", self.per_run, PER_RUN)
        if self.batches is not None:
            checks.whole("batches", self.batches, 2)
            if self.per_run not in (None, "mean"):
                raise DataError("batches= takes the mean of each batch, so leave out per_run=.")
        checks.whole("warmup", self.warmup, 0)

    @property
    def reduces(self) -> bool:
        """Whether several rows are to become one value."""
        return bool(self.batches) or self.per_run not in (None, "rows")


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which outputs are ``pooled`` over a replication's rows; and of those, ``kept`` whole."""

    pooled: Array
    kept: Array
    cloakroom: Cloakroom


@dataclass(frozen=True, eq=False)
class Replications:
    """For each one: a ``row`` of the table that it came from, its ``part``, and its ``values``.

    The part tells apart those that share their counters: batches, or rows that have no counter.
    """

    row: Array
    part: Array | None
    values: Array

    def __getitem__(self, index: Array) -> Replications:
        part = None if self.part is None else self.part[index]
        return Replications(self.row[index], part, self.values[index])


def replications(
    counters: Counters, rows: Array, values: Array, shaping: Shaping, pooling: Pooling
) -> Replications:
    """Turn some rows of a table, with their outputs' values, into replications.

    The pooled outputs are summed over a replication's rows, whatever becomes of the others.
    """
    as_rows, pooled = shaping.per_run == "rows", pooling.pooled
    if not (shaping.per_run or shaping.batches or counters.columns):
        counters.refuse_steps(rows)
    if shaping == Shaping() and _counts_up(counters, rows):
        return Replications(rows, None, values)
    runs = None if as_rows else counters.runs()
    run = groups((counters.system if runs is None else runs)[rows])
    gathers = pooled.any() and runs is not None and count(run) < len(rows)
    if gathers and not (shaping.per_run or shaping.batches):
        # An output that is not pooled may be the run's own, and repeated on each of its rows.
        if (values != values[firsts(run)[run]])[:, ~pooled].any():
            counters.refuse(counters.columns[0], rows, run)
        return _reduced(counters, rows, values, run, shaping, pooling)
    if shaping.reduces:
        if runs is None and not shaping.batches:
            raise DataError(
                f"{counters.table.source}: per_run= needs the column that numbers the "
                "replications. Name it with run= (--run). For one long run, use batches=20."
            )
        return _reduced(counters, rows, values, run, shaping, pooling)
    if shaping.warmup:
        kept = _after_warmup(counters, rows, groups(counters.system[rows]), shaping.warmup)
        rows, values, run = rows[kept], values[kept], groups(run[kept])
    if runs is None:
        return Replications(rows, None, values)

    first = firsts(run)
    if len(first) == len(rows):
        return Replications(rows, None, values)
    if (values == values[first[run]]).all():
        names = " and ".join(repr(counters.table.header[j]) for j in counters.columns)
        counters.table.notes.append(
            f"Counted once the rows that have the same {names} and the same outputs: "
            f"{len(rows):,} rows are {len(first):,} replications."
        )
        return Replications(rows[first], None, values[first])
    if len(counters.columns) > 1:
        counters.refuse(counters.columns[0], rows, run, counters.explaining(run, rows))
    return Replications(rows, counters.restarts(counters.columns[0], rows), values)


def each_copy_once(counters: Counters, found: Replications) -> Replications:
    """Among appended batches, drop the replications that repeat another's number and outputs."""
    if found.part is None or not found.part.any() or (runs := counters.runs()) is None:
        return found
    outcome = groups(counters.system[found.row], *map(groups, found.values.T))
    copy = groups(outcome, runs[found.row])
    # Where different numbers share their outputs too, as 0/1 outputs do, a repeat may be chance.
    if count(copy) == len(copy) or count(copy) > count(outcome):
        return found
    counters.table.notes.append(
        "Counted once the replications that have the same number and the same outputs: "
        f"{len(copy):,} are {count(copy):,}."
    )
    return found[firsts(copy)]


def each_seed_once(counters: Counters, found: Replications) -> Replications:
    """Drop the replications that repeat another's seed and outputs."""
    if counters.seed is None:
        return found
    table, system = counters.table, counters.system[found.row]
    parts = [] if found.part is None or not found.part.any() else [found.part]
    same = groups(system, counters.codes(counters.seed)[found.row])
    if count(same) == len(same):
        return found
    first = firsts(same)
    differs = np.bincount(same, (found.values != found.values[first[same]]).any(axis=1)) > 0
    one_for_all = len(first) == count(groups(system))
    name = repr(table.header[counters.seed])
    if differs.any() and not counters.columns:
        table.notes.append(
            f"{name} is the same in all of a system's rows, which were taken as independent "
            "replications. If they are one long run, pass batches=20 (--batches 20)."
        )
    if differs.any() and counters.columns and (one_for_all or parts):
        return found
    if differs.any() and counters.columns:
        table.notes.append(
            f"{name} repeats in replications whose outputs differ, which were taken as independent."
        )
    kept = differs[same] | (np.arange(len(same)) == first[same])
    if not kept.all():
        table.notes.append(
            f"Counted once each {name} that was run again with the same outputs: "
            f"{len(kept):,} runs are {kept.sum():,} replications."
        )
    return found[kept]


def _counts_up(counters: Counters, rows: Array) -> bool:
    """Tell quickly that no number repeats, in the usual case that each system's are in order."""
    if not counters.columns:
        return True
    if (numbers := counters.table.whole_numbers(counters.columns[0])) is None:
        return False
    order = rows[np.argsort(counters.system[rows], kind="stable")]
    system, numbers = counters.system[order], numbers[order]
    return bool(((numbers[1:] > numbers[:-1]) | (system[1:] != system[:-1])).all())


def _after_warmup(counters: Counters, rows: Array, run: Array, warmup: int) -> Array:
    if (sizes := np.bincount(run)).min() <= warmup:
        table, first = counters.table, rows[run == sizes.argmin()][0]
        raise DataError(
            f"{table.source}: warmup={warmup:,} leaves nothing of the run on {table.unit} "
            f"{table.line(first)}, which has {sizes.min():,} rows. Lower it."
        )
    counters.table.notes.append(f"Dropped the first {warmup:,} rows of each run as its warm-up.")
    return np.flatnonzero(occurrences(run) >= warmup)


def _reduced(
    counters: Counters, rows: Array, values: Array, run: Array, shaping: Shaping, pooling: Pooling
) -> Replications:
    table, how, pooled = counters.table, shaping.per_run or "mean", pooling.pooled
    counters.refuse_unnumbered(rows)
    time = None if counters.step is None else steps(table, counters.step)[rows]
    order, part = np.argsort(run, kind="stable"), np.zeros(len(rows), dtype=np.int64)
    clocked = time is not None and bool(np.isfinite(time).all())
    if time is not None and clocked:
        part = _appended(counters, rows, run, time, order)
        run = groups(run, part)
        # A column called "time" may be a duration, so only a count of steps reorders the rows.
        clock = table.header[counters.step or 0]
        counted = is_a(clock, "tick") or "time" not in clock.lower()
        order = np.lexsort((time, run)) if counted else np.argsort(run, kind="stable")
        _note_uneven(counters, how, run[order], time[order])
    elif counters.columns:
        part = _appended_unclocked(counters, rows, run)
        run = groups(run, part)
        order = np.argsort(run, kind="stable")
    rows, values, run, part = rows[order], values[order], run[order], part[order]
    _note_pooled(counters, rows, run)
    if clocked and counters.named("agent") and not pooled.any():
        rows, values, run, part = _over_agents(counters, rows, values, run, part, how)
    if shaping.warmup:
        kept = _after_warmup(counters, rows, run, shaping.warmup)
        rows, values, run, part = rows[kept], values[kept], run[kept], part[kept]
    if shaping.batches:
        kept, batch = _batches(counters, run, int(shaping.batches))
        rows, values, part = rows[kept], values[kept], part[kept] * shaping.batches + batch
        run = groups(run[kept], batch)
    else:
        done = [f"Took the {how} of"] * (not pooled.all()) + ["Pooled"] * bool(pooled.any())
        table.notes.append(
            f"{' and '.join(done).capitalize()} each replication's rows: {len(rows):,} rows are "
            f"{count(run):,} replications."
        )
    starts, sizes = firsts(run), np.bincount(run)
    reduced = (
        values[starts + sizes - 1] if how == "last" else _REDUCERS[how].reduceat(values, starts)
    )
    reduced = reduced / sizes[:, None] if how == "mean" else reduced
    reduced[:, pooled] = np.add.reduceat(values[:, pooled], starts)
    for j in np.flatnonzero(pooling.kept):
        reduced[:, j] = [pooling.cloakroom.check_in(e) for e in np.split(values[:, j], starts[1:])]
    return Replications(rows[starts], part[starts], reduced)


def _appended(counters: Counters, rows: Array, run: Array, time: Array, order: Array) -> Array:
    """Return each row's batch, where runs are whole and their numbers and clocks start again."""
    within = occurrences(groups(counters.system[rows]))[order]
    returns = (np.diff(run[order]) == 0) & (np.diff(within) > 1)
    again = returns & (np.diff(time[order]) < 0)
    batch = np.zeros(len(rows), dtype=np.int64)
    # Steps that only ever fall were sorted that way, and never started again.
    rises = (np.diff(run[order]) == 0) & (np.diff(time[order]) > 0)
    if not (counters.columns and again.any() and rises.any()) or (returns & ~again).any():
        return batch
    begun = np.cumsum(np.append(False, again))
    batch[order] = begun - begun[firsts(run[order])][run[order]]
    counters.restarts(counters.columns[0], rows[firsts(groups(run, batch))], steps_apart=True)
    return batch


def _appended_unclocked(counters: Counters, rows: Array, run: Array) -> Array:
    """Return each row's batch, where runs come in a few whole stretches and there is no clock."""
    order = np.argsort(counters.system[rows], kind="stable")
    starts = np.flatnonzero(np.diff(run[order], prepend=-1))
    sizes, again = np.diff(starts, append=len(rows)), occurrences(run[order[starts]])
    batch = np.zeros(len(rows), dtype=np.int64)
    if sizes.min() > 1 and 0 < again.max() < MOST_BATCHES:
        counters.restarts(counters.columns[0], rows[order[starts]], steps_apart=True)
        batch[order] = np.repeat(again, sizes)
    return batch


def _over_agents(
    counters: Counters, rows: Array, values: Array, run: Array, part: Array, how: str
) -> tuple[Array, Array, Array, Array]:
    """Make one row of each step's agents. Mesa repeats the model's outputs in all their rows."""
    table, clock = counters.table, counters.step or 0
    step = groups(run, table.coded(clock).codes[rows])
    first = firsts(step)
    if len(first) == len(rows) or not is_a(table.header[clock], "tick"):
        return rows, values, run, part
    over, of_model = "mean" if how == "last" else how, (values == values[first[step]]).all(axis=0)
    reduced = _REDUCERS[over].reduceat(values, first)
    if over == "mean":
        reduced = reduced / np.bincount(step)[:, None]
    table.notes.append(
        f"Made one row of each step's agents, by their {over}. An output that all agents share at "
        "every step was taken as the model's, and counted once."
    )
    return rows[first], np.where(of_model, values[first], reduced), run[first], part[first]


def _note_pooled(counters: Counters, rows: Array, run: Array) -> None:
    """Once a run's rows are one value, nothing else would show a missing ``by``."""
    table = counters.table
    for j, name in enumerate(table.header):
        if j in counters.taken or is_a(name, "agent", "index") or table.is_numeric(j):
            continue
        coded = table.coded(j)
        if 1 < len(coded.values) <= _MOST_KINDS:
            codes = coded.codes[rows]
            if (codes != codes[firsts(run)][run]).any():
                table.notes.append(
                    f"Rows with different values of {name!r} were pooled within a run. If those "
                    "are different systems, add that column to by= (--by)."
                )


def _note_uneven(counters: Counters, how: str, run: Array, time: Array) -> None:
    gaps = np.diff(time)[np.diff(run) == 0]
    ticks = gaps[gaps > 0]
    if how == "mean" and len(ticks) and gaps.min() >= 0 and np.ptp(ticks) > 1e-6 * ticks.max():
        counters.table.notes.append(
            f"The rows are unevenly spaced in {counters.table.header[counters.step or 0]!r}. "
            "Each counts the same in a mean, which suits customers, but is no average over time."
        )


def _batches(counters: Counters, run: Array, batches: int) -> tuple[Array, Array]:
    """Return the rows that fill equal batches, back from each run's end, and their batch."""
    sizes = np.bincount(run)
    if sizes.min() < batches:
        raise DataError(
            f"{counters.table.source}: a run of {sizes.min():,} rows cannot make {batches:,} "
            "batches. Lower batches=, or leave it out if each row is a replication."
        )
    place = occurrences(run) - (sizes % batches)[run]
    kept = np.flatnonzero(place >= 0)
    counters.table.notes.append(
        f"Took the means of {batches} batches of each run, of {sizes.min() // batches:,} rows "
        "or more, as its replications. They are only nearly independent, so the guarantee is "
        "approximate."
    )
    return kept, place[kept] // (sizes // batches)[run[kept]]
