"""A limit on a ratio is multiplied out, which is right only if the denominator is positive."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from feasopt._evidence.cautions import Caution, caution
from feasopt._evidence.guards import PATIENCE
from feasopt._evidence.moments import Statistics
from feasopt._regions.region import body_of
from feasopt._requirements.derived import Ratio
from feasopt_solvers.errors import SimulationError
from feasopt_solvers.program import Array

# A denominator's sign is not judged on fewer replications, unless a verdict is due.
_ENOUGH = 20
_SURELY_POSITIVE = 3.0  # standard errors


def refuse_unless_positive(run: Statistics, systems: Array, deciding: bool) -> None:
    """A denominator that has been zero so far may be a rare count, so it gets longer."""
    for quantity in (ratio.quantity for ratio in run.region._ratios):
        below, n = quantity.below(run.mean(systems)), run.n[systems]
        bad = (below <= 0) & (deciding | (n >= np.where(below < 0, _ENOUGH, PATIENCE)))
        for k in np.flatnonzero(bad)[:1]:
            raise SimulationError(
                f"System {run.names[systems[k]]!r}: the denominator of {quantity.name} averages "
                f"{below[k]:.3g} over {n[k]:,} replications, and must be positive. If it is "
                "negative, change the sign of both parts. If it is zero, as for an array that is "
                "always empty, the quantity has no value: leave that system or requirement out."
            )


def near_zero(run: Statistics, decided: Array) -> Iterator[Caution]:
    systems = np.flatnonzero(decided & (run.n > 1))
    for quantity in {ratio.quantity.name: ratio.quantity for ratio in run.region._ratios}.values():
        slope = quantity.denominator[:-1]
        variance = np.einsum("m,smn,n->s", slope, run.cov(systems), slope) / run.n[systems]
        doubtful = quantity.below(run.mean(systems)) ** 2 < _SURELY_POSITIVE**2 * variance
        yield from caution(
            systems,
            doubtful[:, None],
            [quantity.name],
            "its denominator is not clearly positive",
            "In {} a ratio's denominator is close to zero. If its mean is negative, the verdict "
            "is the wrong way round.",
        )


def least_denominators(run: Statistics) -> Array:
    """Return what turns each tolerance into the units of its row: one, but for ratios."""
    body, systems = body_of(run.region), np.flatnonzero(run.n)
    factors = np.ones(len(body.labels))
    refuse_unless_positive(run, systems, deciding=True)
    for place, block in body.placed():
        if isinstance(block, Ratio):
            factors[place] = block.quantity.below(run.mean(systems)).min()
    return factors[body.uses.any(axis=1)]
