"""What to tell the user of a system that has no verdict."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from feasopt._evidence import guards
from feasopt._evidence.cautions import Caution, caution, subjects
from feasopt._evidence.record import Record
from feasopt._evidence.shapes import sides
from feasopt._evidence.student import Student
from feasopt._procedures import forecast
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.protocol import Run
from feasopt._procedures.schedule import Progress
from feasopt._regions.region import display_names
from feasopt._requirements.meaning import requirements_of
from feasopt._requirements.quantity import Curved, Ratio
from feasopt._requirements.requirement import Requirement
from feasopt._requirements.syntax import as_float
from feasopt._requirements.zones import Zones
from feasopt_solvers.program import Array

# A mean is "very near" the boundary if its whole confidence interval is within this many of one
# replication's standard deviations from it. At 95% that takes some thousands of replications.
_VERY_NEAR = 0.05


class Judge(Protocol):
    """What the advice asks of the judge."""

    run: Run
    record: Record
    zones: Zones
    denominators: Denominators
    epsilon: Array
    passed: Array
    granted: Array

    def waiting(self, among: Array) -> Array: ...
    def standing_of(self, systems: Array) -> Iterator[tuple[Array, Progress, Student, Array]]: ...


def advice(judge: Judge, systems: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
    """Say that a mean is on the boundary if the data show it, and how many more each may need."""
    if (found := outlook(judge, systems)) is None:
        return
    systems, names = found.systems, subjects(judge.record, outputs)
    open_ = ~(judge.passed | judge.granted)[systems]
    near = np.concatenate(
        [_near(judge, group, test) for group, _, test, _ in judge.standing_of(systems)]
    )
    yield from caution(
        systems,
        (near := near & open_),
        names,
        "on or very near the boundary",
        "The mean of {} is on or very near the boundary, where no number of replications may be "
        f"enough. {'A wider' if judge.epsilon.all() else 'A'} tolerance would settle it.",
    )
    rest = np.flatnonzero(~near.any(axis=1) & open_.any(axis=1))
    for each in caution(systems[rest], open_[rest], names, "needs", ""):
        ranges = map(forecast.between, found.least[rest], found.most[rest])
        words = [f"{text} {more} more" for text, more in zip(each.words, ranges, strict=True)]
        yield Caution(each.systems, words, "")


def outlook(judge: Judge, among: Array) -> forecast.Forecast | None:
    """Forecast those of some systems that are waiting for a verdict; None if there are none."""
    if not len(systems := judge.waiting(among)):
        return None
    parts = []
    for group, progress, test, each in judge.standing_of(systems):
        c = progress.boundary.clip(0, 1e3)
        least, most = forecast.further(progress.n, progress.share * c, c)
        parts.append(
            (group, least, most, each.argmin(axis=0), _shortfalls(judge, group, test, each))
        )
    systems, least, most, rows, short = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    stated = requirements_of(judge.run.region)
    of_row = [stated[k] for k in judge.record.body.stated]
    states = [state(judge.run, systems[k], of_row[rows[k]]) for k in forecast.slowest(least, most)]
    return forecast.Forecast(
        systems, least, most, states, _remedy(judge, of_row, short.max(axis=1))
    )


def state(run: Run, system: int, requirement: Requirement) -> str:
    """Say where a system's estimate stands against a limit."""
    tested, one = requirement.tested, np.array([system])
    if isinstance(tested.form, Curved) and not tested.form.terms:
        return f"{run.names[system]!r}, which is close to {requirement.label}"
    names, cov = display_names(run.region.names, run.region.dim), run.cov(one) / run.n[system]
    found, subject, limit = (
        tested.form.estimate(run.mean(one), cov, names),
        tested.form.text,
        tested.value,
    )
    if tested.form is requirement.quantity.form:
        found, limit = requirement.quantity.scaled(found), requirement.limit
        subject = requirement.quantity.name
    return forecast.against(
        run.names[system], subject, found.value[0], found.stderr[0], as_float(limit)
    )


def _shortfalls(judge: Judge, systems: Array, test: Student, progress: Array) -> Array:
    """Return the further tolerance with which each open constraint would pass now."""
    along = judge.record.sample(systems).along
    short = along.mean + guards.margin(along, test) - judge.epsilon[:, None]
    if not (linear := judge.record.body.linear).all():  # A tangent overstates the room.
        short[~linear] = np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        short = short / judge.denominators.means(systems).clip(0)
    return np.where(progress >= 1, 0.0, np.nan_to_num(short, nan=np.inf, posinf=np.inf))


def _remedy(judge: Judge, requirements: list[Requirement], shortfalls: Array) -> str:
    """Return the ``tolerance=`` that would do, or where the limits have their own, those."""
    slacks, needed = {each.label: slack for each, slack in judge.zones.slacks}, dict[str, float]()
    beside = []
    for each, short in zip(requirements, shortfalls.tolist(), strict=True):
        slack = slacks.get(each.label)
        if slack and slack.of != "limit" and (short or not each.beside):
            return ""
        if not (short or slack) or (each.beside and not short):
            continue
        total = short + (slack.distance if slack else 0.0)
        if isinstance(form := each.tested.form, Ratio) and form.is_a_probability and total >= 1:
            return ""
        total /= each.quantity.slack(1.0).distance
        if each.beside:
            beside.append(f"± {forecast.rounded_up(total):g} in {each.label}")
        else:
            needed[each.key] = max(needed.get(each.key, 0.0), total)
    if not np.isfinite(shortfalls).all():
        return ""
    return " and ".join(filter(None, [*dict.fromkeys(beside), forecast.a_tolerance(needed)]))


def _near(judge: Judge, systems: Array, test: Student) -> Array:
    along = judge.record.sample(systems).along
    margin = np.maximum(*(guards.margin(side, test) for side in sides(along)))
    # For a rare event the standard deviation is no yardstick: it dwarfs the mean and the limit.
    well_seen = (along.skewness**2 < _VERY_NEAR**2 * along.n) & (along.sd > 0)
    narrow = well_seen & (np.abs(along.mean) + margin <= _VERY_NEAR * along.sd)
    stuck = (along.sd == 0) & (along.mean == 0) & (along.n >= guards.PATIENCE)
    return (narrow | stuck).T
