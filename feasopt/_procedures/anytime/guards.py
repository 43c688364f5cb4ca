"""Where the t test must give way: outputs that are bounded, or have shown only 0 and 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.anytime import bounded
from feasopt._procedures.anytime.boundaries import Boundary
from feasopt._procedures.anytime.shape import Shape
from feasopt._procedures.protocol import Run
from feasopt._regions.frame import Frame, principal_axes
from feasopt_solvers.program import Array

# Stands for an infinite statistic, which could not be subtracted from an infinite boundary.
HUGE = 1e150


@dataclass(eq=False)
class Tests:
    """Statistics z that succeed on reaching c, both in standard errors or a scale like them."""

    z: Array
    c: Array

    @classmethod
    def stack(cls, first: Tests, second: Tests) -> Tests:
        return cls(np.array([first.z, second.z]), np.array([first.c, second.c]))

    @classmethod
    def of_ratio(cls, ratio: Array) -> Tests:
        """Put on that scale a test that succeeds when a ratio reaches one."""
        return cls(np.minimum(4.0 * ratio, HUGE), np.full(len(ratio), 4.0))

    def nearest(self) -> Tests:
        """Return each system's test that is nearest to success."""
        return self._pick(np.less)

    def farthest(self) -> Tests:
        return self._pick(np.greater)

    def _pick(self, beats: Callable[[Array, Array], Array]) -> Tests:
        gaps = np.minimum(self.c, 2 * HUGE) - self.z
        best, row = gaps[0], np.zeros(gaps.shape[1], dtype=np.intp)
        for j in range(1, len(gaps)):  # Faster than argmin across a few long rows.
            better = beats(gaps[j], best)
            best, row = np.where(better, gaps[j], best), np.maximum(row, j * better)
        place = row * len(row) + np.arange(len(row))
        return Tests(self.z.take(place), self.c.take(place))

    def set_evidence(self, place: Any, logs: Array, beta: float) -> None:
        """Put on that scale the average of some test martingales, given their logs (last axis).

        It succeeds exactly when the average reaches 1/β. z follows the best one, so grows as √n.
        """
        best = logs.max(axis=-1)
        average = best + np.log(np.exp(logs - best[..., None]).mean(axis=-1))
        squared = 2 * np.maximum(best, 0.0)
        self.z[place] = np.sqrt(squared)
        self.c[place] = np.sqrt(np.maximum(squared - 2 * (np.log(beta) + average), 0.0))


class Guards:
    """Replaces a linear constraint's t tests when all of its outputs have a known range."""

    def __init__(
        self, run: Run, shape: Shape, epsilon: Array, bounds: Any, boundary: Boundary
    ) -> None:
        self.run, self.shape, self.boundary, body = run, shape, boundary, run.region._body
        self.low, self.high = bounded.declared(run, bounds)
        self.declared = np.isfinite(self.low) & body.uses.any(axis=0)
        self.span = np.where(self.declared, self.high - self.low, 1.0)
        self.rows, self.places = body.rows, np.flatnonzero(body.linear)
        self.epsilon, uses = epsilon[body.linear], body.rows.uses

        self.bet: Any = uses.any(axis=1) & ~(uses & ~self.declared).any(axis=1)
        low = np.where(self.declared, self.low, 0.0)
        least, width = bounded.row_range(self.rows.A, self.rows.b, low, low + self.span)
        self.least, self.width = least, np.where(width > 0, width, 1.0)
        self.below, self.above = (
            (self.epsilon - least) / self.width,
            1 + (self.epsilon + least) / self.width,
        )
        # A row of undeclared outputs is a candidate for 0/1 if its limit is within their reach.
        self.coin = ~self.bet & (least < self.epsilon) & (least + width > 0) & (width > 0)
        self.coin &= (least < 0) | (self.epsilon > 0)
        self.betting = bounded.Betting(
            len(run.n), np.append(self.below[self.bet], self.above[self.bet])
        )
        if np.isfinite(self.low).any():
            run.watch(self._observe)

    def _observe(self, batch: Batch) -> None:
        bounded.check_within(self.run, batch, self.low, self.high)
        y = ((self.rows.values(batch.rows) - self.least) / self.width)[:, self.bet].T
        self.betting.observe(batch, np.vstack([y, 1 - y]))

    def ranged(self, systems: Array) -> Array:
        """Which outputs have a known range, (s, m)."""
        return self.shape.binary[systems] | self.declared

    def _all_ranged(self, systems: Array) -> Array:
        return self.rows.uses @ ~self.ranged(systems).T == 0

    def active(self, systems: Array) -> bool:
        return bool(self.declared.any() or self.shape.maybe_binary[systems].any())

    def _floor(self, systems: Array) -> Array:
        """Return a variance to add to the mean of ranged outputs where no exact test applies.

        After n equal values, one that differs may still have a chance of about c²/2n.
        """
        n = self.run.n[systems]
        share = np.minimum(np.minimum(self.boundary(n), 10.0) / n, 0.5) ** 2 / 2
        return self.ranged(systems) * self.span**2 * share[:, None]

    def mixed(self, systems: Array) -> Array | float:
        """Return the standard error that the floor adds to rows with other outputs too."""
        if not self.active(systems):
            return 0.0
        return np.sqrt(self.rows.A**2 @ self._floor(systems).T) * ~self._all_ranged(systems)

    def covariance(self, systems: Array) -> Array:
        """Return the covariance of each mean, with the floor."""
        cov = self.run.cov(systems) / self.run.n[systems, None, None]
        cov[self.run.n[systems] < 2] = 0.0
        if self.active(systems):
            cov += self._floor(systems)[:, None] * np.eye(len(self.span))
        return cov

    def frame(self, systems: Array) -> Frame:
        # To overstate a variance is always valid; to take a tiny one for none is not.
        axes = principal_axes(self.covariance(systems), generous=True)
        return Frame(self.run.mean(systems), axes)

    def rectangle(self, systems: Array, beta: float) -> Frame:
        """Return a rectangle that holds the declared outputs' means, its sides sharing β."""
        variance = np.nan_to_num(self.run.std(systems) / self.span) ** 2
        each = beta / (2 * self.declared.sum())
        widths = bounded.half_widths(variance, self.run.n[systems, None], each)
        return Frame(self.run.mean(systems), widths * self.span * self.declared)

    def replace(
        self, systems: Array, g: Array, passing: Tests, failing: Tests, beta: float, row_beta: float
    ) -> Array:
        """Put the exact tests in. Returns which systems have any."""
        guarded = np.full(len(systems), self.bet.any())
        if self.bet.any():
            below, above = np.split(self.betting.wealth[systems].transpose(1, 0, 2), 2)
            # A limit beyond the bounds needs no data.
            below[self.below[self.bet] >= 1], above[self.above[self.bet] > 1 + 1e-12] = HUGE, HUGE
            passing.set_evidence(self.places[self.bet], below, beta)
            failing.set_evidence(self.places[self.bet], above, row_beta)
        if self.coin.any() and self.shape.maybe_binary[systems].any():
            row, i = np.nonzero(self.coin[:, None] & self._all_ranged(systems))
            place, n = (self.places[row], i), self.run.n[systems[i]]
            y = (g[place] - self.least[row]) / self.width[row]
            passing.set_evidence(place, bounded.bernoulli_ratios(y, n, self.below[row]), beta)
            failing.set_evidence(
                place, bounded.bernoulli_ratios(1 - y, n, self.above[row]), row_beta
            )
            guarded[i] = True
        return guarded

    def exact_rows(self, systems: Array) -> Array:
        """Which linear rows have an exact test in place of the t test, (k, s)."""
        return self.bet[:, None] | self.coin[:, None] & self._all_ranged(systems)
