"""Runs and their steps, found from the rows: one column starts again whenever another moves on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from feasopt._recorded.columns import count, firsts, groups
from feasopt._recorded.counters import AS_THEY_ARE, REDUCING, Counters
from feasopt._recorded.vocabulary import is_a
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array

# Pairs of columns are tried on this many rows, and only those that pass on all the rest.
_FIRST_ROWS = 200
# A column of noise rises so many times, with no fall inside a run, less than once in 1,000 tables.
_RISES_OF_ANY_CLOCK = 12
# Fewer will do if every run goes through the very same values.
_RISES_OF_A_SHARED_CLOCK = 3
# Shuffled rows show only that each pair of values comes once. So many rows rule out chance.
_FEWEST_CROSSED = 12
# Counters stand near the left, so this many columns are tried against each other.
_MOST_CROSSED = 20


@dataclass(frozen=True)
class _Nest:
    """Column ``inner`` goes through its values once for each value of column ``outer``."""

    outer: int
    inner: int


def with_found_runs(
    counters: Counters, rows: Array, outputs: Sequence[int], reducing: bool
) -> Counters:
    """Refuse rows that are steps of runs. If ``reducing`` them, use the runs that are proved."""
    table, known = counters.table, counters.columns
    if known and not _may_be_a_clock(counters, rows, reducing):
        return counters
    nests = _nests(counters, rows[np.argsort(counters.system[rows], kind="stable")], outputs)
    nests = [nest for nest in nests if nest.outer not in known]
    # Row numbers start again in each batch of replications that is appended.
    nests = [
        nest
        for nest in nests
        if not (is_a(table.header[nest.outer], "batch") and is_a(table.header[nest.inner], "index"))
    ]
    if not nests:
        return counters
    # A table sorted by its steps looks the same, so the clock must be known by other means.
    clocked = {n.outer for n in nests if n.inner == counters.step}
    clocked |= {n.inner for n in nests if n.outer == counters.step}
    pair = {nests[0].outer, nests[0].inner}
    run = min(clocked, default=nests[0].outer)
    name = table.header[run] or f"column {run + 1}"
    if reducing and len(clocked) == 1 and all({n.outer, n.inner} == pair for n in nests):
        table.notes.append(f"Took {name!r} as the column that numbers the replications.")
        return replace(counters, run=run)
    outer, inner = (table.header[j] or f"column {j + 1}" for j in (nests[0].outer, nests[0].inner))
    raise DataError(
        f"{table.source}: {inner!r} starts again for each value of {outer!r}, so the rows look "
        "like the steps of runs, and not replications. Name the column that numbers the runs, as "
        f"in run={name!r} (--run {name!r}), and pass {REDUCING}. If {outer!r} or {inner!r} tells "
        f"different systems apart, add it to by= (--by). {AS_THEY_ARE}"
    )


def _may_be_a_clock(counters: Counters, rows: Array, reducing: bool) -> bool:
    """An "iteration" is a run in some files, and a step in others."""
    (j, *others), table = counters.columns, counters.table
    if others or counters.run is not None or not is_a(table.header[j], "iteration"):
        return False
    if count(groups(counters.system[rows], counters.codes(j)[rows])) == len(rows):
        return True
    # One that repeats is refused in any case, unless the rows are to be reduced.
    return reducing and counters.step is None


def _nests(counters: Counters, rows: Array, outputs: Sequence[int]) -> list[_Nest]:
    """Return the pairs of columns that are nested in these rows, which are grouped by system."""
    table, system = counters.table, counters.system[rows]
    free = [j for j in range(len(table.header)) if j not in counters.taken or j in outputs]
    if len(free) < 2 or len(rows) <= _RISES_OF_A_SHARED_CLOCK:
        return []
    head, within = rows[:_FIRST_ROWS], np.diff(system) == 0
    first = np.array([table.ranks(j, head) for j in free])
    moves = np.diff(first)[:, within[: len(head) - 1]]
    falls, rises = moves < 0, moves > 0
    outers = [k for k, j in enumerate(free) if j not in outputs]
    ranks = cache(lambda k: table.ranks(free[k], rows))

    found = []
    for a in outers:
        still = moves[a] == 0
        steady = ~falls[:, still].any(axis=1) & rises[:, still].any(axis=1)
        for b in np.flatnonzero(steady).tolist() if 2 * still.sum() >= len(still) else ():
            if _restarts(ranks(a), ranks(b), within):
                found.append(_Nest(free[a], free[b]))
    if found:
        return found
    few = [k for k in outers if 1 < len(np.unique(first[k])) < len(head)]
    return [
        _Nest(free[a], free[b])
        for a, b in combinations(few[:_MOST_CROSSED], 2)
        if count(groups(system[: len(head)], groups(first[a]), groups(first[b]))) == len(head)
        and _crossed(system, groups(system, groups(ranks(a))), groups(system, groups(ranks(b))))
    ]


def _restarts(outer: Array, inner: Array, within: Array) -> bool:
    """Tell whether ``inner`` never falls while ``outer`` stands, and mostly does when it moves."""
    moves, moved = np.diff(inner), np.diff(outer) != 0
    inside, between = moves[within & ~moved], moves[within & moved]
    if (inside < 0).any() or 2 * np.count_nonzero(between < 0) <= len(between):
        return False
    begins = np.flatnonzero(np.append(True, moved | ~within))
    steps = len(np.unique(inner))
    shared = (inside > 0).all() and len(begins) * steps == len(inner)
    needed = _RISES_OF_A_SHARED_CLOCK if shared else _RISES_OF_ANY_CLOCK
    return bool(np.count_nonzero(inside) >= needed)


def _crossed(system: Array, one: Array, other: Array) -> bool:
    """Tell whether, in each system, every value of one column meets each of the other's once."""
    levels = [np.bincount(system[firsts(codes)]) for codes in (one, other)]
    full = count(groups(one, other)) == len(system) == levels[0] @ levels[1]
    return bool(full and len(system) >= _FEWEST_CROSSED and np.minimum(*levels).max() > 1)
