"""Which rows belong to one replication, and what it means when a replication's number repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from feasopt._recorded.columns import Columns, count, firsts, groups
from feasopt._recorded.numerals import is_number
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array

# A counter that starts again more often than this is going through steps, and not batches.
MOST_BATCHES = 10
# Fewer even rises than this may be chance, in the numbers of steps that a few runs took.
_FEWEST_STEPS = 4
REDUCING = "per_run='mean' (--per-run mean; or sum, last, max, min)"
AS_THEY_ARE = "If each row is a replication of its own, pass per_run='rows' (--per-run rows)."


@dataclass(eq=False)
class Counters:
    """The columns that number a table's replications and steps.

    ``system`` is each row's, ``taken`` are the columns that have another use, and ``run`` is the
    column that the user named.
    """

    table: Columns
    system: Array
    taken: Sequence[int]
    run: int | None

    def named(self, *kinds: str) -> list[int]:
        header = self.table.header
        return [j for j, name in enumerate(header) if j not in self.taken and is_a(name, *kinds)]

    @cached_property
    def step(self) -> int | None:
        """The clock. A parameter may be called "time" too, so a count of steps comes first."""
        clocks = sorted(
            filter(self.table.is_numeric, self.named("step")),
            key=lambda j: (not is_a(self.table.header[j], "tick"), j),
        )
        return next(filter(self._varies, clocks), clocks[0]) if clocks else None

    @cached_property
    def seed(self) -> int | None:
        return next((j for j in self.named("seed") if not self.table.coded(j).blank().all()), None)

    @cached_property
    def columns(self) -> list[int]:
        """Those that together tell one replication from another."""
        if self.run is not None:
            return [self.run]
        numbers, iterations = (list(filter(self._counts, self.named(kind))) for kind in COUNTERS)
        seeds = [] if self.seed is None else [self.seed]
        if any(map(self._varies, seeds)):
            return numbers + seeds
        # A seed that is the same throughout is the experiment's, unless a clock shows one run.
        return numbers or iterations or (seeds if seeds and self._clocked else [])

    @cached_property
    def _clocked(self) -> bool:
        """Rounded durations are shared as steps are, but fall as often as they rise."""
        order = np.argsort(self.system, kind="stable")
        if self.step is None or not self._repeats(self.step, order):
            return False
        moves = np.diff(steps(self.table, self.step)[order])[np.diff(self.system[order]) == 0]
        return bool(np.count_nonzero(moves > 0) > 2 * np.count_nonzero(moves < 0))

    def codes(self, j: int) -> Array:
        """Return a column's codes. A row with no number is a replication of its own."""
        coded = self.table.coded(j)
        if not (blank := coded.blank()).any():
            return coded.codes
        return np.where(blank, len(coded.values) + np.arange(len(blank)), coded.codes)

    def runs(self) -> Array | None:
        """Return each row's replication, numbered through all systems; None if nothing tells."""
        return groups(self.system, *map(self.codes, self.columns)) if self.columns else None

    def restarts(self, j: int, rows: Array, steps_apart: bool = False) -> Array:
        """Return the batch of each of these rows, if all that column j does is to start again.

        Otherwise refuse. With ``steps_apart``, each row stands for all the steps of its run.
        """
        system, number = self.system[rows], self.codes(j)[rows]
        same = groups(system, number)
        batch, others = occurrences(same), self.explaining(same, rows)
        order = np.argsort(system, kind="stable")
        in_turn = (np.diff(batch[order]) >= 0) | (np.diff(system[order]) > 0)
        # Two short batches after a long one may bring new numbers, so a few may be out of turn.
        orderly = np.count_nonzero(~in_turn) <= batch.max() * count(groups(system))
        begins = (np.diff(same[order]) <= 0) & (np.diff(system[order]) == 0)
        if (np.bincount(system[order][1:], begins) <= batch.max()).all():
            orderly, within = True, ~begins & (np.diff(system[order]) == 0)
            # A factor that sets batches apart is the same throughout each.
            others = [
                k
                for k in others
                if not np.diff(self.table.coded(k).codes[rows][order])[within].any()
            ]
        few = batch.max() < MOST_BATCHES and count(same) > count(groups(system))
        adjacent = np.count_nonzero(np.diff(same[order]) == 0) * 2 > np.count_nonzero(batch)
        stepping = not steps_apart and self._advances(rows, same)
        if others or adjacent or stepping or not (orderly and few):
            (self._refuse_stretches if steps_apart else self.refuse)(j, rows, same, others)
        self.table.notes.append(
            f"{self.table.header[j]!r} starts again on "
            f"{self.table.listing([self.table.line(rows[batch.argmax()])])}, so these were taken "
            "as appended batches of independent replications. If they reuse the same seeds, or "
            "are different systems, separate them."
        )
        return batch

    def refuse(self, j: int, rows: Array, same: Array, others: Sequence[int] = ()) -> NoReturn:
        table, sizes = self.table, np.bincount(same)
        repeated = rows[same == np.argmax(sizes > 1)]
        named = " or ".join(repr(table.header[k]) for k in others if k != self.step)
        lines = table.listing([table.line(i) for i in repeated[:3]]) + ", …" * (len(repeated) > 3)
        raise DataError(
            f"{table.source}: {table.header[j]!r} is {table.coded(j).text(repeated[0])} on "
            f"{len(repeated):,} rows of one system ({lines}), so the rows are not replications. "
            f"If they are the steps or events of a run, say how they become one value, as in "
            f"{REDUCING}, or cut one long run up with batches=20 (--batches 20). If they belong to "
            f"different systems or metrics, add {named or 'the column that says so'} to by= "
            f"(--by). {AS_THEY_ARE}"
        )

    def _refuse_stretches(
        self, j: int, rows: Array, same: Array, others: Sequence[int]
    ) -> NoReturn:
        table, starts = self.table, rows[same == np.argmax(np.bincount(same) > 1)]
        named = " or ".join(repr(table.header[k]) for k in others if k != self.step)
        raise DataError(
            f"{table.source}: {table.header[j]!r} is {table.coded(j).text(starts[0])} in several "
            f"stretches of one system's rows (from {table.listing([*map(table.line, starts)])}). "
            f"If they are different systems, add {named or 'the column that says so'} to by= "
            f"(--by). If they are parts of one run, sort the rows by {table.header[j]!r}. If they "
            "are runs of their own, number them apart."
        )

    def refuse_steps(self, rows: Array) -> None:
        """With no counter, refuse rows that go through steps 0, 1, 2, … or 10, 20, 30, …."""
        if self.step is None or not is_a(name := self.table.header[self.step], "tick"):
            return
        time = steps(self.table, self.step)[rows]
        gaps = np.diff(time[np.argsort(self.system[rows], kind="stable")])
        if len(rises := gaps[gaps > 0]) < _FEWEST_STEPS:
            return
        stride = np.median(rises)
        even = np.count_nonzero(rises == stride) * 2 > np.count_nonzero(gaps)
        if even and np.nanmin(time) <= stride:
            raise DataError(
                f"{self.table.source}: {name!r} counts up from row to row, so the rows are steps, "
                "and not replications. Name the column that numbers the replications with run= "
                f"(--run), and pass {REDUCING}; or cut one long run up with batches=20 (--batches "
                "20). Means over runs, as in BehaviorSpace's stats form, will not do. "
                f"{AS_THEY_ARE}"
            )

    def refuse_unnumbered(self, rows: Array) -> None:
        """A step with a blank or a stray word for its run's number would pass for a whole run."""
        for j in (j for j in self.columns if j != self.seed and self.table.is_numeric(j)):
            coded = self.table.coded(j)
            odd = np.array([not is_number(cell) for cell in coded.texts()])[coded.codes[rows]]
            for i in rows[odd][:1]:
                raise DataError(
                    f"{self.table.place(i, j)}: {coded.text(i)!r} is no run's number. Say which "
                    "run the row belongs to, or remove it."
                )

    def check_numbering(self, rows: Array) -> None:
        """Given a row of each replication, look for a counter that repeats all the same."""
        counters = list(filter(self._counts, self.named(*COUNTERS)))
        if self.run is not None or len(counters) < 2:
            return
        # Beside a "Replication" column, a "Run" column usually numbers something else.
        j = max(
            counters, key=lambda j: ("rep" in (name := self.table.header[j].lower()), "it" in name)
        )
        same = groups(self.system[rows], self.codes(j)[rows])
        if count(same) == len(rows) or count(same) == count(groups(self.system[rows])):
            return
        if others := self.explaining(same, rows):
            self.refuse(j, rows, same, others)
        self.table.notes.append(
            f"{self.table.header[j]!r} repeats within a system, in runs that are otherwise "
            "numbered apart, so they were taken as independent replications. If they are different "
            "systems, add a column that says so to by= (--by)."
        )

    def _counts(self, j: int) -> bool:
        """A word that is the same throughout a system, such as a run's title, counts nothing."""
        if self.table.is_numeric(j):
            # Nor does a setting, such as 500 iterations.
            setting = is_a(self.table.header[j], "iteration") and not self._varies(j)
            return not (setting and (steps(self.table, j) > 1).all() and not self._clocked)
        return self._varies(j) or (self._clocked and not self.table.coded(j).blank().all())

    def _varies(self, j: int) -> bool:
        return count(groups(self.system, self.table.coded(j).codes)) > count(self.system)

    def _repeats(self, j: int, rows: Array) -> bool:
        """Tell steps, which runs share or go through in order, from the time that a run took."""
        codes = self.table.coded(j).codes[rows]
        shared = count(groups(self.system[rows], codes)) * 2 <= len(rows)
        ordered = (np.diff(steps(self.table, j)[rows]) >= 0).mean() > 0.9
        return self._varies(j) and bool(shared or ordered)

    def _advances(self, rows: Array, same: Array) -> bool:
        """Tell whether the clock moves one way through the rows that share a number."""
        if self.step is None or not self._repeats(self.step, rows):
            return False
        order = np.argsort(same, kind="stable")
        moves = np.diff(steps(self.table, self.step)[rows][order])[np.diff(same[order]) == 0]
        one_way = (moves >= 0).all() or (moves <= 0).all()
        return bool(one_way and np.count_nonzero(moves) * 2 > len(moves))

    def explaining(self, same: Array, rows: Array) -> list[int]:
        """Return the columns that go through their values once for each number, as factors do."""
        system, found, copies = self.system[rows], [], np.bincount(same).max()
        numbers = np.bincount(system[firsts(same)])
        for j, name in enumerate(self.table.header):
            if j in self.taken or is_a(name, *COUNTERS, "seed", "batch", "index"):
                continue
            codes = self.table.coded(j).codes[rows]
            levels = np.bincount(system[firsts(groups(system, codes))], minlength=len(numbers))
            pairs = count(groups(same, codes))
            if 1 < levels.max() <= copies and pairs in (len(rows), numbers @ levels):
                found.append(j)
        return found


def steps(table: Columns, j: int) -> Array:
    """Return a column of times, for putting rows in order; NaN where a cell is no plain number."""
    import pandas as pd

    coded = table.coded(j)
    values = pd.Series(coded.values)
    if values.dtype.kind not in "iu":
        values = pd.to_numeric(values.astype(str).str.replace(",", "."), errors="coerce")
    return values.to_numpy(float)[coded.codes]


def occurrences(group: Array) -> Array:
    """Return how many earlier rows are in each row's group."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    found = np.empty(len(group), dtype=np.int64)
    found[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return found
