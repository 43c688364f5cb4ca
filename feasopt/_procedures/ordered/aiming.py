"""Where the probes suggest that feasibility changes. None of this is guaranteed, or needs to be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from feasopt._procedures.ordered.probes import Probes
from feasopt_solvers.program import Array

# A probe is taken at its word, for aiming, at this many standard errors. Many probes are looked at
# many times, so with fewer the search is often led astray.
CLEAR = 2.8
# The most standard errors that a probe counts for: with less than a first stage, with one, and with
# a verdict that its mean plainly bears out. So better evidence can always overrule worse.
_MOST_FOR_A_SCOUT, _MOST_UNPROVED, _FOR_A_PROOF = 3.3, 6.0, 1e3
_PLAINLY = 3.0  # standard errors
# A line is taken further out while its χ² is within this many standard deviations of what is usual.
_FITS = 1.5


@dataclass(frozen=True, eq=False)
class Belief:
    """The one change of feasibility that fits the probes best.

    Attributes
    ----------
    changes
        False if it fits best that there is none.
    rising
        Whether the higher values are the infeasible ones.
    low, high
        The nearest probes on each side that are clear; or else the furthest.
    against
        The probes that are clear, and on the wrong side.
    root, stderr, effort
        The place of the change, by a line through the probes about it. To show a
        probe d places from it by c standard errors takes about effort·c²/d² replications.
    """

    changes: bool
    rising: bool
    low: int
    high: int
    against: Array
    root: float
    stderr: float
    effort: float


def believe(probes: Probes) -> Belief:
    tried = probes.tried()
    z = _weighed(probes, tried)
    fits = np.array([_fit_of_each_split(way * z) for way in (1, -1)])
    falling, split = np.unravel_index(fits.argmax(), fits.shape)
    agreement = z * np.where(np.arange(len(z)) < split, -1, 1) * (-1 if falling else 1)
    clear = np.flatnonzero(agreement >= CLEAR)
    first, last = (
        max(clear[clear < split], default=0),
        min(clear[clear >= split], default=len(z) - 1),
    )
    line = _line(probes, tried, first, last, rising=not falling)
    changes, against = bool(0 < split < len(z)), tried[agreement <= -CLEAR]
    return Belief(changes, not falling, int(tried[first]), int(tried[last]), against, *line)


def is_plain(probes: Probes, systems: Array) -> Array:
    """Which have a verdict that holds with no help from the tolerance."""
    g, reach = probes.g[:, systems], _PLAINLY * probes.stderr[:, systems]
    inside, outside = (g + reach <= 0).all(axis=0), (g - reach > 0).any(axis=0)
    return probes.run.decided[systems] & np.where(probes.run.feasible[systems], inside, outside)


def _weighed(probes: Probes, systems: Array) -> Array:
    run = probes.run
    most = np.where(run.n[systems] < probes.n0, _MOST_FOR_A_SCOUT, _MOST_UNPROVED)
    proved = np.where(is_plain(probes, systems), _FOR_A_PROOF, _MOST_UNPROVED)
    proved *= np.where(run.feasible[systems], -1, 1)
    return np.where(run.decided[systems], proved, probes.z[systems].clip(-most, most))


def _fit_of_each_split(z: Array) -> Array:
    """Return, for each k, the log likelihood that just the first k probes are feasible."""
    feasible, infeasible = scipy.special.log_ndtr([-z, z])
    return np.append(0, np.cumsum(feasible)) + np.append(np.cumsum(infeasible[::-1])[::-1], 0)


def _line(
    probes: Probes, tried: Array, first: int, last: int, rising: bool
) -> tuple[float, float, float]:
    """Return a ``Belief``'s root, standard error and effort, on the constraint that fails first.

    The line goes through the probes from ``first`` to ``last``, and as many more as it fits.
    """
    x, n = probes.places[tried].astype(float), probes.run.n[tried]
    found, way, lines = ((x[first] + x[last]) / 2, np.inf, np.inf), 1 if rising else -1, []
    nearest = np.argsort(np.maximum(x[first] - x, x - x[last]).clip(0), kind="stable")
    for g, stderr in zip(probes.g[:, tried], probes.stderr[:, tried], strict=True):
        if first == last or g[last if rising else first] <= 0:
            continue
        # The noise is taken from near the root, where it matters.
        near = slice(first, last + 1)
        variance = np.average(stderr[near] ** 2 * n[near], weights=n[near] - 1)
        count, line = last + 1 - first, None
        while line is None or count <= len(tried):
            wider = _Line.through(x[nearest[:count]], g[nearest[:count]], n[nearest[:count]])
            if line is not None and wider.squares > variance * (
                count - 2 + _FITS * np.sqrt(2 * count)
            ):
                break
            count, line = count + 1, wider
        if way * line.slope > 0:
            lines.append(line.crossing(variance))
    root, error, effort = min(lines, key=lambda line: way * line[0], default=found)
    return float(np.clip(root, x[first], x[last])), float(error), float(effort)


class _Line(NamedTuple):
    """Least squares, for means of n replications. ``squares`` is what it leaves unexplained."""

    middle: float
    level: float
    slope: float
    total: float
    spread: float
    squares: float

    @classmethod
    def through(cls, x: Array, g: Array, n: Array) -> _Line:
        middle, level = n @ x / n.sum(), n @ g / n.sum()
        spread = n @ (x - middle) ** 2
        slope = n @ ((x - middle) * g) / spread
        return cls(
            middle, level, slope, n.sum(), spread, n @ (g - level - slope * (x - middle)) ** 2
        )

    def crossing(self, variance: float) -> tuple[float, float, float]:
        root, effort = self.middle - self.level / self.slope, variance / self.slope**2
        return (
            root,
            np.sqrt(effort * (1 / self.total + (root - self.middle) ** 2 / self.spread)),
            effort,
        )
