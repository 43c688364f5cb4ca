"""The test problems of the five papers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from feasopt._inputs import checks
from feasopt._regions.curved import Ball
from feasopt._regions.region import Box
from feasopt._simulation.systems import Batched, Normal
from feasopt.problems._problem import Problem
from feasopt.rules._heuristics import output_level
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

_NINE = ("D1", "D2", "D3", "A1", "A2", "A3", "U1", "U2", "U3")


def batur_kim(
    configurations: Sequence[str] = _NINE,
    *,
    rho: float = 0.0,
    copies: int = 1,
    epsilon: float = 10**-0.5,
    m: int = 5,
    sigma: ArrayLike = 1.0,
) -> Problem:
    """Batur and Kim's Table 1: desirable, acceptable and unacceptable systems in an orthant.

    Outputs are normal with standard deviations ``sigma`` and equal correlation ``rho``.
    ``copies`` repeats the whole list. With two outputs, A1 and U1 keep only the first at -2ε, as
    in the Linear paper's Fig. 6.
    """
    j = np.arange(1.0, checks.whole("m", m, 1) + 1)
    easy = j <= min(2, m - 1)
    multiples = [-1, -j, -10, np.where(easy, -2, -0.5), 0, 0.5, np.where(easy, -2, 1), 1, j]
    table = dict(zip(_NINE, multiples, strict=True))
    chosen = [configurations] if isinstance(configurations, str) else configurations
    rows = [
        epsilon * (table[checks.choice("configuration", name, table)] + 0 * j) for name in chosen
    ]
    means = np.tile(rows, (checks.whole("copies", copies, 1), 1))
    names = chosen if copies == 1 else [f"{name}.{k}" for k in range(copies) for name in chosen]
    return _in_orthant(means, sigma, rho, names, epsilon)


def linear(
    prior_mean: float = 1.0,
    prior_sigma: float = 1.0,
    sigma: float = 1.0,
    *,
    rho: float = 0.0,
    count: int = 1000,
    rng: Any = None,
    prior_rho: float = 0.0,
) -> Problem:
    """The Linear paper's validity design (§7.1): two outputs and the negative quadrant.

    The paper does not say where its true means came from. Here they are drawn from the prior, in
    which the two have correlation ``prior_rho``.
    """
    z = np.random.default_rng(rng).standard_normal((checks.whole("count", count, 1), 2))
    prior_rho = checks.within("prior_rho", prior_rho, -1, 1)
    z[:, 1] = prior_rho * z[:, 0] + np.sqrt(1 - prior_rho**2) * z[:, 1]
    return _in_orthant(prior_mean + prior_sigma * z, sigma, rho)


def sphere(rng: Any = None, *, confidence: float = 0.95) -> Problem:
    """One random problem of the Nonlinear paper's §4.1: ten uniform systems near a sphere.

    Five are inside. The target budget is read as the sum of ⌊nⱼ/3⌋ over all 40 outputs.
    """
    rng, shape = np.random.default_rng(rng), (10, 4)
    surface = np.abs(rng.standard_normal(shape))
    surface *= 16 / np.linalg.norm(surface, axis=1, keepdims=True)
    sigma, n = rng.uniform(0.5, 1.0, shape), rng.uniform(100, 200, shape)
    z = -scipy.special.ndtri(
        output_level(1 - checks.fraction("confidence", confidence, 0.95), 4) / 2
    )
    means = surface + np.repeat([-1, 1], 5)[:, None] * z * sigma / np.sqrt(n)
    return Problem(
        systems=[
            Batched(partial(_uniform, mean, 3**0.5 * sd), mean=mean)
            for mean, sd in zip(means, sigma, strict=True)
        ],
        region=Ball(np.zeros(4), 16),
        means=means,
        sigma=sigma,
        budget=int((n // 3).sum()),
    )


def lee(count: int = 10, spacing: float = 0.1, variances: str = "constant") -> Problem:
    """Evenly spaced normal means about one limit, the nearest half a spacing from it.

    Lee's own configuration is not legible; this one has the same three patterns of variance,
    ``"constant"``, ``"increasing"`` and ``"decreasing"``. Its tolerance is the spacing.
    """
    i = np.arange(checks.whole("count", count, 2))
    powers = {"constant": 0.0, "increasing": 0.5, "decreasing": -0.5}
    sigma = (1 + i[:, None] / 2) ** powers[checks.choice("variances", variances, powers)]
    means = spacing * (i[:, None] - count // 2 + 0.5)
    systems = Normal(means, sigma)
    return Problem(
        systems=systems, region=Box(upper=0), means=means, sigma=sigma, tolerance=spacing
    )


def slides(family: str = "bernoulli", means: ArrayLike | None = None) -> Problem:
    """Systems with independent bounded outputs, whose large-deviations rates can be computed.

    Each output is ``"bernoulli"``, or ``"uniform"`` on an interval of length 2, and its mean
    must be at most 0.5. ``means`` is (r, m); by default, six systems with two outputs.
    """
    default = [[0.2, 0.3], [0.42, 0.25], [0.3, 0.4], [0.6, 0.3], [0.58, 0.6], [0.75, 0.7]]
    rows = checks.numeric("means", default if means is None else means)
    rows = rows.reshape(len(rows), -1)
    if checks.choice("family", family, ("bernoulli", "uniform")) == "bernoulli":
        draws = [partial(_bernoulli, mean) for mean in rows]
        if (np.abs(rows - 0.5) > 0.5).any():
            raise InputError("Bernoulli means must lie between 0 and 1. Or use family='uniform'.")
        with np.errstate(divide="ignore"):
            each = -np.log(4 * rows * (1 - rows)) / 2
    else:
        draws = [partial(_uniform, mean, np.ones(len(mean))) for mean in rows]
        each = np.vectorize(_uniform_rate)(np.abs(rows - 0.5))
    # To leave, one output must cross; to enter, all those that are outside must.
    over = rows > 0.5
    rates = np.where(over.any(axis=1), each.sum(axis=1, where=over), each.min(axis=1))
    systems = [Batched(draw, mean=mean) for draw, mean in zip(draws, rows, strict=True)]
    return Problem(
        systems=systems, region=Box(upper=[0.5] * rows.shape[1]), means=rows, rates=rates
    )


def _in_orthant(
    means: Array, sigma: Any, rho: float, names: Sequence[str] | None = None, tolerance: float = 0.0
) -> Problem:
    m = means.shape[1]
    sigma = checks.spread("sigma", sigma, (m,))
    cov = np.outer(sigma, sigma) * (rho + (1 - rho) * np.eye(m))
    return Problem(
        systems=Normal(means, cov=cov, names=names),
        region=Box(upper=np.zeros(m)),
        means=means,
        sigma=np.broadcast_to(sigma, means.shape),
        tolerance=tolerance,
    )


def _uniform(mean: Array, half_width: Array, rng: np.random.Generator, n: int) -> Array:
    return mean + half_width * rng.uniform(-1, 1, (n, len(mean)))


def _bernoulli(mean: Array, rng: np.random.Generator, n: int) -> Array:
    return rng.random((n, len(mean))) < mean


def _uniform_rate(distance: float) -> float:
    """Return sup θ·d - log(sinh θ / θ), the rate of a uniform on [-1, 1] at d."""
    if distance >= 1:
        return np.inf
    found = scipy.optimize.minimize_scalar(
        lambda theta: theta + np.log(-np.expm1(-2 * theta) / (2 * theta)) - theta * distance,
        bounds=(1e-9, 2 / (1 - distance)),
    )
    return max(0.0, float(-found.fun))
