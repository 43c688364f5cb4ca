"""The triangular continuation region that Batur–Kim and Lee share."""

from __future__ import annotations

import numpy as np
import scipy

from feasopt._evidence.cautions import general_note
from feasopt._procedures.protocol import Run
from feasopt._regions.constraints import Rows
from feasopt._regions.region import body_of
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

_ESTIMATED = (
    "This method needs a ratio's tolerance times its denominator. The least first-stage mean of "
    "that was used, so the tolerance is approximate unless the denominator is fixed."
)
NEVER = np.iinfo(np.int64).max


def linear_rows(run: Run, method: object, epsilon: Array) -> tuple[Rows, Array]:
    """Return the constraints and their tolerances, refusing what the procedure cannot take."""
    body, name = body_of(run.region), type(method).__name__
    if body.curved:
        raise InputError(
            f"{name} needs linear constraints, and this region is curved. "
            "Use Anytime, FiniteBudget or TwoStage."
        )
    live = body.uses.any(axis=1)
    for j in np.flatnonzero(live & (epsilon == 0))[:1]:
        raise InputError(
            f"{name} needs a positive tolerance for every constraint, and {body.labels[j]} has "
            "none. Give one, or use Anytime, which needs none."
        )
    labels = tuple(np.array(body.labels)[live])
    return Rows(labels, body.rows.A[live], body.rows.b[live]), epsilon[live]


def in_row_units(run: Run, epsilon: Array) -> Array:
    """Return the tolerances, once a first stage has shown the size of any ratio's denominator."""
    if not run._denominators.of_a_ratio.any():
        return epsilon
    run.explain(general_note(_ESTIMATED))
    means = run._denominators.means(systems := np.flatnonzero(run.n))
    if np.isinf(least := means.min(axis=1, where=means > 0, initial=np.inf)).any():
        raise run._denominators.refusal(systems[0])
    return epsilon * least[body_of(run.region).uses.any(axis=1)]


def h_squared(alpha: float, tests: int, n0: int, c: int = 1, independent: bool = True) -> float:
    """Return h² = 2cη(n₀ - 1), where g(η) = 1 - (1 - α)^(1/tests); or α/tests if dependent."""
    level = -np.expm1(np.log1p(-alpha) / tests) if independent else alpha / tests
    if level >= 0.5:
        return 0.0
    eta = ((2 * level) ** (-2 / (n0 - 1)) - 1) / 2
    if c > 1:
        k = np.arange(1, c + 1)
        weights, spans = (-1.0) ** (k + 1) * np.where(k == c, 0.5, 1.0), (2 * c - k) * k / c

        def excess(eta: float) -> float:
            return float(weights @ (1 + 2 * eta * spans) ** (-(n0 - 1) / 2) - level)

        while excess(eta) > 0:
            eta *= 2
        eta = scipy.optimize.brentq(excess, 0.0, eta, xtol=1e-14)
    return float(2 * c * eta * (n0 - 1))


def half_width(n: Array, epsilon: Array | float, spread: Array, c: int) -> Array:
    """Return R(n; ε, h², S²), given ``spread`` = h²S²."""
    return np.maximum(0.0, (spread / epsilon - epsilon * n) / (2 * c))


def first_true(flags: Array) -> Array:
    """Return the first step (axis 1) at which each flag is true, or ``NEVER``."""
    return np.where(flags.any(axis=1), flags.argmax(axis=1), NEVER)
