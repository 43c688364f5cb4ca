"""Where the data fit a guarantee badly, system by system."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from feasopt._evidence.record import Record
from feasopt._regions.body import Body
from feasopt._requirements.derived import Ratio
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


def subjects(body: Body, outputs: tuple[str, ...]) -> list[str]:
    """Name what each constraint limits."""
    named = [", ".join(np.array(outputs)[used]) for used in body.uses]
    for place, block in body.placed():
        if isinstance(block, Ratio):
            named[place] = [block.quantity.name]
    return named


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
    tested: tuple[Array, Array] | None = None,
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
    names = list(body.labels) if tested else subjects(body, outputs)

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
    yield from caution(
        systems,
        record.statistics.still(systems) & relied_on @ body.uses & ~known,
        list(outputs),
        "never varied",
        "In {} an output never varied. An event that no system has shown is not covered. If the "
        "output is deterministic in every system, name it in constant=. If it has a known range, "
        "give that in bounds=.",
    )


def _heavy_tailed(record: Record, systems: Array, tested: tuple[Array, Array] | None) -> Array:
    tally, n = record.along, record.statistics.n[systems]
    kurtosis, sd = tally.kurtosis(systems, n), tally.moments(systems, n)[0]
    high = kurtosis > np.clip(_SHARE_OF_N * n, _HEAVY_IN_A_SMALL_SAMPLE, _HEAVY)
    if (suspect := high & (n < _AVERAGED_OUT * kurtosis)).any():
        g = record.body.values(record.statistics.mean(systems)).T
        rows, values = tested or (np.arange(len(g)), np.zeros(len(g)))
        nearest = np.full(g.shape, np.inf)
        np.minimum.at(nearest, rows, np.abs(g[rows] - values[:, None]))
        suspect &= nearest <= _OUT_OF_REACH * sd
    return suspect.T
