"""Where the t test must give way: outputs that are bounded, or have shown only 0 and 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._procedures.anytime import bounded
from feasopt._procedures.anytime.shape import Shape
from feasopt._procedures.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt_solvers.program import Array


@dataclass(eq=False)
class Tests:
    """Statistics z that succeed on reaching c, both in standard errors or a scale like them."""

    z: Array
    c: Array

    def extreme(self, pick: Callable[..., Array]) -> Tests:
        """Return each system's test that is farthest from success, or nearest."""
        place = (pick(np.minimum(self.c, 1e151) - self.z, axis=0), np.arange(self.z.shape[1]))
        return Tests(self.z[place], self.c[place])

    def set_evidence(self, place: Any, log_evidence: Array, beta: float) -> None:
        """Put a test martingale on that scale. It succeeds exactly when it reaches 1/β."""
        self.z[place] = np.sqrt(2 * np.maximum(log_evidence + 2, 0.0))
        self.c[place] = np.sqrt(2 * (2 - np.log(beta)))


class Guards:
    """Replaces a linear constraint's t tests when all of its outputs have a known range."""

    def __init__(self, run: Run, shape: Shape, epsilon: Array, bounds: Any) -> None:
        self.run, self.shape, body = run, shape, run.region._body
        self.low, self.high = bounded.declared(run, bounds)
        self.declared = np.isfinite(self.low) & body.uses.any(axis=0)
        self.span = np.where(self.declared, self.high - self.low, 1.0)
        self.rows, self.places = body.rows, np.flatnonzero(body.linear)
        self.epsilon, uses = epsilon[body.linear], body.rows.uses

        self.bet = uses.any(axis=1) & ~(uses & ~self.declared).any(axis=1)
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

    def variance_floor(self, systems: Array, c: Array) -> Array | None:
        """Return a variance to add to the mean of ranged outputs where no exact test applies.

        After n equal values, one that differs may still have a chance of about c²/2n.
        """
        if not (self.declared.any() or self.shape.maybe_binary[systems].any()):
            return None
        share = np.minimum(np.minimum(c, 10.0) / self.run.n[systems], 0.5) ** 2 / 2
        return self.ranged(systems) * self.span**2 * share[:, None]

    def mixed(self, systems: Array, floor: Array) -> Array:
        """Return what that floor adds to rows that mix ranged outputs with others."""
        return (self.rows.A**2 @ floor.T) * ~self._all_ranged(systems)

    def replace(
        self, systems: Array, g: Array, passing: Tests, failing: Tests, beta: float, row_beta: float
    ) -> Array:
        """Put the exact tests in. Returns which systems were left wholly to the t tests."""
        unguarded = np.full(len(systems), not self.bet.any())
        if self.bet.any():
            below, above = np.split(self.betting.evidence(systems).T, 2)
            below[self.below[self.bet] >= 1] = 1e150
            passing.set_evidence(self.places[self.bet], below, beta)
            failing.set_evidence(self.places[self.bet], above, row_beta)
        if self.coin.any() and self.shape.maybe_binary[systems].any():
            row, i = np.nonzero(self.coin[:, None] & self._all_ranged(systems))
            place, n = (self.places[row], i), self.run.n[systems[i]]
            y = (g[place] - self.least[row]) / self.width[row]
            passing.set_evidence(place, bounded.bernoulli_evidence(y, n, self.below[row]), beta)
            failing.set_evidence(
                place, bounded.bernoulli_evidence(1 - y, n, self.above[row]), row_beta
            )
            unguarded[i] = False
        return unguarded

    def exact_rows(self, systems: Array) -> Array:
        """Which linear rows have an exact test in place of the t test, (k, s)."""
        return self.bet[:, None] | self.coin[:, None] & self._all_ranged(systems)
