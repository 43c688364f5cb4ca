"""What to tell the user of a system that got no verdict."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from feasopt._evidence import guards
from feasopt._evidence.cautions import Caution, caution, subjects
from feasopt._evidence.inside import Inside
from feasopt._evidence.record import Record
from feasopt._evidence.shapes import sides
from feasopt_solvers.program import Array

MOST_MORE = 10**9
# A mean is "very near" the boundary if its whole confidence interval is within this many of one
# replication's standard deviations from it. At 95% that takes some thousands of replications.
_VERY_NEAR = 0.05


class Judge(Protocol):
    """What the advice asks of the judge."""

    record: Record
    inside: Inside
    epsilon: Array
    passed: Array

    def more(self, systems: Array) -> Array: ...


def advice(judge: Judge, systems: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
    """Say that a mean is on the boundary if the data show it, and else how many more it needs."""
    names, open_ = subjects(judge.record, outputs), ~judge.passed[systems]
    near = np.concatenate([_near(judge, group) for group in judge.record.groups(systems)]) & open_
    yield from caution(
        systems,
        near,
        names,
        "on or very near the boundary",
        "The mean of {} is on or very near the boundary, where no number of replications may be "
        f"enough. {'A wider' if judge.epsilon.all() else 'A'} tolerance would settle it.",
    )
    rest = ~near.any(axis=1)
    note = (
        "About {more} replications would settle {{}}, if the means and variances stay as they are."
    )
    for found in caution(systems[rest], open_[rest], names, "needs", note):
        more = judge.more(found.systems)
        words = [f"{text} {_roughly(k)}" for text, k in zip(found.words, more, strict=True)]
        if more.max() < MOST_MORE:
            told = note.format(more=_roughly(more.sum()).removeprefix("about "))
        else:
            told = "More replications may settle {}. A tolerance would do it sooner."
        yield Caution(found.systems, words, told)


def _near(judge: Judge, systems: Array) -> Array:
    along = judge.record.sample(systems).along
    margin = np.maximum(*(guards.margin(side, judge.inside.test) for side in sides(along)))
    # For a rare event the standard deviation is no yardstick: it dwarfs the mean and the limit.
    well_seen = (along.skewness**2 < _VERY_NEAR**2 * along.n) & (along.sd > 0)
    narrow = well_seen & (np.abs(along.mean) + margin <= _VERY_NEAR * along.sd)
    stuck = (along.sd == 0) & (along.mean == 0) & (along.n >= guards.PATIENCE)
    return (narrow | stuck).T


def _roughly(count: int) -> str:
    if count >= MOST_MORE:
        return "more replications, or a tolerance"
    return f"about {int(float(f'{count:.2g}')):,} more"
