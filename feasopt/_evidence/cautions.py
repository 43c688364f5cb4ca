"""Where the data fit a guarantee badly, system by system."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._evidence.moments import Statistics
from feasopt._evidence.ranges import Ranges
from feasopt._evidence.record import Record
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Curved, Linear
from feasopt_solvers.program import Array

# The guards were set for a first stage of this size, and see little in fewer replications.
FEWEST_GUARDED = 20
# An exponential has kurtosis 9, and the guards cope with it. A sample of n cannot show a kurtosis
# above n, so a small one is suspect sooner.
_HEAVY, _HEAVY_IN_A_SMALL_SAMPLE, _SHARE_OF_N = 15.0, 8.0, 0.45
# The mean is close to normal once n is this many times the kurtosis.
_AVERAGED_OUT = 100
# A mean this many standard deviations from a limit is safe from any likely tail.
_OUT_OF_REACH = 30
# A sample of n misses an event of chance 3/n one time in twenty.
_UNSEEN_EVENTS = 3.0
# The rows of some quantities, and the values that they were compared with.
_Tested = tuple[Array, Array] | None


@dataclass(frozen=True, eq=False)
class Caution:
    """What qualifies some systems' verdicts, for ``Run.explain``.

    ``words`` has a few for each of the ``systems``, and goes to ``result.cautions``. The ``note``
    is on them all, with ``{}`` where their names go.
    """

    systems: Array
    words: list[str]
    note: str


def general_note(note: str) -> Callable[..., list[Caution]]:
    """Return an explainer that gives a note on no system in particular."""
    return lambda *_: [Caution(np.zeros(0, dtype=int), [], note)]


def subjects(record: Record, outputs: tuple[str, ...]) -> list[str]:
    """Name what each constraint limits."""
    stated, found = meaning_of(record.statistics.region).requirements, []
    for label, used in zip(record.body.labels, record.body.uses, strict=True):
        quantity = stated[label].quantity if label in stated else None
        own = quantity and (quantity.short_name or not isinstance(quantity.form, Linear | Curved))
        found.append(quantity.name if quantity and own else ", ".join(np.array(outputs)[used]))
    return found


def how_exact(statistics: Statistics, alpha: float, bounds: Any, constant: Any) -> str:
    """Return what every guarantee that rests on the evidence layer ends with."""
    sentence = (
        "exactly so for normal outputs or declared bounds, and otherwise approximately: a rare "
        "event that a system's own replications have not shown may be missed."
    )
    used, sampled = statistics.region._body.uses.any(axis=0), statistics.n[statistics.n > 0]
    exact = Ranges(statistics, bounds, constant).exact
    if not len(sampled) or exact[used if used.any() else ~used].all():
        return sentence
    n = int(sampled.min())
    return (
        f"{sentence} The smallest sample, of {n:,}, could have missed one that comes once in "
        f"{_could_miss(n, alpha):,} replications."
    )


def _could_miss(n: int, alpha: float = 0.05) -> int:
    """Return k such that n replications miss an event of chance 1/k with chance α."""
    return max(round(-1 / math.expm1(math.log(alpha) / n)), 1)


def caution(systems: Array, flags: Array, names: list[str], words: str, note: str) -> list[Caution]:
    """Return the caution of those systems that have any of the flags, (systems, names)."""
    patterns, which = np.unique(flags[flags.any(axis=1)], axis=0, return_inverse=True)
    named = [", ".join(dict.fromkeys(np.array(names)[pattern])) for pattern in patterns]
    texts = [f"{name}: {words}" for name in named]
    found = Caution(systems[flags.any(axis=1)], [texts[k] for k in which.ravel()], note)
    return [found] * bool(texts)


def of_the_data(
    record: Record,
    systems: Array,
    relied_on: Array,
    outputs: tuple[str, ...],
    tested: _Tested = None,
) -> Iterator[Caution]:
    """Qualify verdicts that rely on some constraints, (systems, constraints).

    Each g is compared with zero. If instead the rows are quantities, ``tested`` pairs them with the
    values that they were compared with.
    """
    if not len(systems):
        return
    body, ranges, n = record.body, record.ranges, record.statistics.n[systems]
    known = ranges.declared | ranges.constant
    guessed = ~(body.uses @ ~(known | ranges.binary(systems)).T).T & body.linear
    by_t_test = relied_on & body.uses.dot(~known) & ~guessed
    names = list(body.labels) if tested else subjects(record, outputs)

    if (ranges.constant & ~ranges.promised).all():
        yield Caution(
            systems[:0],
            [],
            "No output varies within any system, so all were taken as deterministic. If every "
            "replication had the same seed, they are one replication, and prove nothing.",
        )
    yield from caution(
        systems,
        by_t_test & (n < FEWEST_GUARDED)[:, None],
        names,
        f"under {FEWEST_GUARDED} replications, so this rests on normality",
        f"With fewer than {FEWEST_GUARDED} replications the guards see little, so the verdict "
        "on {} rests on normality. If outputs may be skewed, run more.",
    )
    yield from caution(
        systems,
        by_t_test
        & np.concatenate([_heavy_tailed(record, part, tested) for part in record.groups(systems)]),
        names,
        "heavy-tailed",
        "The data of {} look heavy-tailed, so there the guarantee rests on the guards. To be "
        "surer, give an output's range in bounds=, or average several runs into one replication.",
    )
    yield from _of_rare_events(record, systems, by_t_test, names, tested)
    # An event's own bounds prove nothing of a mean that is exactly on its limit.
    on_it = relied_on & (_to_the_nearest(record, systems, tested) == 0).T
    unproved = relied_on @ body.uses & ~known | on_it @ body.uses & ranges.counted
    yield from caution(
        systems,
        record.statistics.still(systems) & unproved,
        list(outputs),
        "never varied",
        "In {} an output never varied. An event that it has not shown is not covered. If the "
        "output is deterministic in every system, name it in constant=. If it has a known range, "
        "give that in bounds=.",
    )


def _heavy_tailed(record: Record, systems: Array, tested: _Tested) -> Array:
    tally, n = record.along, record.statistics.n[systems]
    kurtosis, sd = tally.kurtosis(systems, n), tally.moments(systems, n)[0]
    high = kurtosis > np.clip(_SHARE_OF_N * n, _HEAVY_IN_A_SMALL_SAMPLE, _HEAVY)
    if (suspect := high & (n < _AVERAGED_OUT * kurtosis)).any():
        suspect &= _to_the_nearest(record, systems, tested) <= _OUT_OF_REACH * sd
    return suspect.T


def _of_rare_events(
    record: Record, systems: Array, by_t_test: Array, names: list[str], tested: _Tested
) -> Iterator[Caution]:
    """Tell of verdicts on few replications, where the study has a reason to fear a jump."""
    statistics, n = record.statistics, record.statistics.n[systems]
    brief, room = by_t_test & (n < PATIENCE)[:, None], _to_the_nearest(record, systems, tested)
    safer = (
        f"To be safe, give the output's range in bounds=, or run each {PATIENCE} times, as "
        f"n0={PATIENCE} (--n0) makes a simulation do."
    )
    if statistics.common and len(statistics.n) > 1 and (most := statistics.n.max()) < PATIENCE:
        yield from caution(
            systems,
            brief & (room <= _OUT_OF_REACH * record.along.moments(systems, n)[0]).T,
            names,
            f"only {most} shared streams",
            f"On common streams, the whole study saw only {most} different runs. All could have "
            f"missed an event that comes once in {_could_miss(most)}, which might overturn the "
            f"verdict on {{}}. {safer}",
        )
    above, below = record.shown_by_any(systems)
    if above.any() or below.any():
        g = record.body.values(statistics.mean(systems)).T
        jump = np.maximum(above, below) if tested else np.where(g < 0, above, below)
        yield from caution(
            systems,
            brief & (jump * _UNSEEN_EVENTS / n > room).T,
            names,
            "another system jumped",
            "Another system has shown a rare jump that is large enough to overturn the verdict on "
            f"{{}}, whose replications are too few to rule one out. {safer}",
        )


def _to_the_nearest(record: Record, systems: Array, tested: _Tested) -> Array:
    """Return each mean's distance to the nearest value that it was held against."""
    g = record.body.values(record.statistics.mean(systems)).T
    if tested is None:
        return np.abs(g)
    nearest = np.full(g.shape, np.inf)
    for row, value in zip(*tested, strict=True):
        nearest[row] = np.minimum(nearest[row], np.abs(g[row] - value))
    return nearest
