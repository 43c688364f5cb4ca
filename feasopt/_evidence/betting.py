"""A test of the mean of a bounded output, which holds whatever its distribution.

Claim. If no replication can exceed a known top, the true mean is ever above ``mean + margin`` with
chance at most β.

Proof. Let y ≥ 0 be a replication's distance below the top, and μ its true mean. A gambler who
stakes the share λ of their wealth on each y being large has Π(1 - λ + λy/μ). That is a martingale
of mean one, and so is its average over stakes, which by Ville's inequality ever reaches 1/β with
chance at most β. So every μ at which it has reached 1/β is ruled out.

The wealth needs every y, but a lower bound on it needs only their mean and variance. The third
derivative of log(1 - λ + λy/μ) is positive, so among all data with those two moments the sum of
the logs is least when they take two values, one of which is zero. For 0/1 data that is exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feasopt._evidence.mixture import log_average
from feasopt._evidence.summary import Summary
from feasopt_solvers.program import Array

# Any stakes are valid. The large ones suit an event that has not been seen, and the small ones a
# mean that is close to its limit; the last few are seldom wanted, so they weigh less.
STAKES = np.array([0.99, 0.8, *(0.5 * 0.4 ** np.arange(13))])
WEIGHTS = np.array([2.0] * 9 + [1.0] * 3 + [0.5] * 3) / 22.5
_NEWTON_STEPS = 3  # each is valid, and more gain under a thousandth of the margin


@dataclass(frozen=True)
class Betting:
    """The test at error level ``beta``, at all sample sizes together."""

    beta: float

    def margin(self, summary: Summary, where: Array) -> Array:
        """Return the margin of the entries ``where``, whose room is known; zero elsewhere."""
        margin = np.zeros(summary.mean.shape)
        n, room, sd, where = np.broadcast_arrays(summary.n, summary.above.room, summary.sd, where)
        if (where := where & (room > 0)).any():
            n, room = n[where], room[where]
            variance = (sd[where] / room) ** 2 * (n - 1) / n
            margin[where] = room * (1 - least_mean(variance, n, self.beta))
        return margin


def log_wealth(mu: Array, variance: Array, n: Array) -> Array:
    """Return the least log wealth at each stake, on a last axis, of data with sample mean one."""
    value, zeros = (1 + variance)[:, None], (variance / (1 + variance))[:, None]
    won = np.log1p(STAKES * (value / mu[:, None] - 1))
    return n[:, None] * (zeros * np.log1p(-STAKES) + (1 - zeros) * won)


def least_mean(variance: Array, n: Array, beta: float) -> Array:
    """Return the least true mean that data with sample mean one have not ruled out."""
    # Start where one gambler alone brings the average to 1/β, which has a closed form.
    value, count = (1 + variance)[:, None], n[:, None]
    needed = -np.log(beta * WEIGHTS) / count * value - variance[:, None] * np.log1p(-STAKES)
    mu = (value * STAKES / (np.expm1(np.minimum(needed, 600.0)) + STAKES)).max(axis=1)
    # The log of the average is convex and falling in μ, so Newton's steps never pass the root.
    for _ in range(_NEWTON_STEPS):
        logs = log_wealth(mu, variance, n)
        average = log_average(logs, WEIGHTS)
        shares = np.exp(logs - average[:, None]) * WEIGHTS
        slopes = count * STAKES / ((1 - STAKES) * mu[:, None] + STAKES * value)
        mu = mu * (1 + np.maximum(average + np.log(beta), 0.0) / (shares * slopes).sum(axis=1))
    return np.minimum(mu, 1.0)
