"""A limit on a ratio is multiplied out, which is right only if the denominator is positive.

So a ratio says nothing of a system whose denominator has not been positive so far. The system's
other constraints can still fail it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from feasopt._evidence.cautions import Caution, caution
from feasopt._evidence.guards import PATIENCE
from feasopt._evidence.moments import Statistics
from feasopt._regions.region import display_names
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Ratio
from feasopt_solvers.errors import SimulationError
from feasopt_solvers.program import Array

# A denominator is taken to be negative only on this many replications, by this many standard
# errors: a positive one will hardly ever look so, however often it is looked at.
_ENOUGH, _SURELY_NEGATIVE = 20, 6.0
_SURELY_POSITIVE = 3.0  # standard errors
_NO_VALUE = (
    "If it is negative, change the sign of both parts. If it is zero, as for an array that is "
    "always empty, the quantity has no value: leave that system or requirement out."
)


class Denominators:
    """Those of some constraints or quantities, each of which is a ratio or else None."""

    def __init__(self, run: Statistics, ratios: Sequence[Ratio | None]) -> None:
        self.run, self.ratios = run, ratios
        self.of_a_ratio = np.array([ratio is not None for ratio in ratios], dtype=bool)
        names = display_names(run.region.names, run.region.dim)
        one = np.append(np.zeros(len(names)), 1.0)
        rows = [one if ratio is None else ratio.rows(names)[1] for ratio in ratios]
        self._rows = np.reshape(rows, (len(ratios), len(one)))

    @classmethod
    def of_constraints(cls, run: Statistics, labels: Sequence[str]) -> Denominators:
        return cls(run, list(map(meaning_of(run.region).ratio_in, labels)))

    def means(self, systems: Array) -> Array:
        """Return them, (ratios, systems); one where there is no ratio."""
        return self._rows[:, :-1] @ self.run.mean(systems).T + self._rows[:, -1:]

    def unsigned(self, systems: Array) -> Array:
        """Which have not been positive so far, (ratios, systems)."""
        if not self.of_a_ratio.any():
            return np.zeros((len(self.ratios), len(systems)), dtype=bool)
        return self.means(systems) <= 0

    def hopeless(self, systems: Array) -> Array:
        """Which are not worth waiting for. One that has been zero may be a rare count."""
        mean, n = self.means(systems), self.run.n[systems]
        negative = (n >= _ENOUGH) & (mean < -_SURELY_NEGATIVE * self.stderr(systems))
        return negative | (n >= PATIENCE) & (mean == 0) & (self.stderr(systems) == 0)

    def refusal(self, system: int) -> SimulationError:
        means = self.means(np.array([system]))[:, 0]
        ratio = self.ratios[int(means.argmin())]
        return SimulationError(
            f"System {self.run.names[system]!r}: the denominator of {ratio and ratio.text} "
            f"averages {means.min():.3g} over {self.run.n[system]:,} replications, and must be "
            f"positive. {_NO_VALUE}"
        )

    def cautions(self, decided: Array) -> Iterator[Caution]:
        """Qualify verdicts whose denominator is close to zero, and say why others are missing."""
        systems = np.flatnonzero(self.run.n > 1)
        names = [ratio.text if ratio else "" for ratio in self.ratios]
        mean, doubt = self.means(systems), _SURELY_POSITIVE * self.stderr(systems)
        yield from caution(
            systems,
            ((mean > 0) & (mean < doubt) & decided[systems]).T,
            names,
            "its denominator is not clearly positive",
            "In {} a ratio's denominator is close to zero. If its mean is negative, the verdict "
            "is the wrong way round.",
        )
        yield from caution(
            systems,
            ((mean <= 0) & ~decided[systems]).T,
            names,
            "its denominator has not been positive",
            f"In {{}} a ratio's denominator has not been positive, as it must be. {_NO_VALUE}",
        )

    def stderr(self, systems: Array) -> Array:
        slopes, cov = self._rows[:, :-1], np.nan_to_num(self.run.cov(systems))
        variance = np.einsum("km,smn,kn->ks", slopes, cov, slopes) / self.run.n[systems]
        return np.sqrt(np.maximum(variance, 0.0))
