"""What a program is made of, as plain data. The forms and the back ends read these."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# An eigenvalue this small beside the largest may have its sign from rounding.
_ROUNDING = 1e-10


class Capability(StrEnum):
    """What a back end can take, or give back."""

    LINEAR = "linear"
    """Linear programs."""
    QUADRATIC = "quadratic"
    """A convex quadratic objective."""
    CONE = "cone"
    """Second-order cones."""
    CALLABLE = "callable"
    """Smooth functions given as Python callables."""
    PYOMO = "pyomo"
    """Nonlinear functions that can be written as Pyomo expressions."""
    CVXPY = "cvxpy"
    """Convex functions that can be written as CVXPY expressions."""
    BINARY = "binary"
    """Binary variables under any quadratic objective."""
    SEMIDEFINITE = "semidefinite"
    """Cones of positive semidefinite matrices."""
    EXPONENTIAL = "exponential"
    """Exponential cones."""
    POWER = "power"
    """Power cones."""
    DUALS = "duals"
    """Multipliers of the rows ``A x ≤ b`` of a linear or quadratic program."""


CONIC = frozenset(
    {Capability.CONE, Capability.SEMIDEFINITE, Capability.EXPONENTIAL, Capability.POWER}
)


@dataclass(frozen=True, eq=False)
class Conic:
    """The constraint that ``z = F x + f`` lies in a cone of some ``kind``.

    ``"semidefinite"``: z is a symmetric matrix, row by row, with no negative eigenvalue.
    ``"exponential"``: ``z₁·exp(z₀/z₁) ≤ z₂`` with z₁ > 0, or a limit of such points.
    ``"power"``: ``z₀^power · z₁^(1 - power) ≥ |z₂|`` with z₀, z₁ ≥ 0.
    """

    kind: str
    F: Array
    f: Array
    power: float = 0.0

    @property
    def order(self) -> int:
        """The number of rows of a semidefinite matrix."""
        return math.isqrt(len(self.f))

    def violation(self, x: Array) -> float:
        """Return about how far z lies outside the cone."""
        z = self.F @ x + self.f
        if self.kind == "semidefinite":
            return float(-np.linalg.eigvalsh(z.reshape(self.order, -1))[0])
        if self.kind == "power":
            base = np.maximum(z[:2], 0.0)
            return float(
                max(*-z[:2], abs(z[2]) - base[0] ** self.power * base[1] ** (1 - self.power))
            )
        middle, last = np.maximum(z[1:], np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            ways = (
                middle * np.exp(z[0] / middle) - last,
                z[0] - middle * (np.log(last) - np.log(middle)),
            )
        return float(max(*-z[1:], min(ways)))


@dataclass(frozen=True, eq=False)
class Cone:
    """The second-order cone constraint ``‖F x + f‖ ≤ d·x + e``."""

    F: Array
    f: Array
    d: Array
    e: float


@dataclass(frozen=True, eq=False)
class Function:
    """A nonlinear function of all the variables.

    ``native`` maps ``"pyomo"`` or ``"cvxpy"`` to a callable that writes the same function
    in that language, given that language's variables.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    text: str = "g(·)"
    native: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, init=False)
class Parts:
    """The fields of a ``Program``, which says what they mean."""

    variables: tuple[str, ...]
    c: Array
    P: Array | None
    objective: Function | None
    constant: float
    maximize: bool
    A: Array
    b: Array
    A_eq: Array
    b_eq: Array
    lower: Array
    upper: Array
    cones: tuple[Cone, ...]
    nonlinear: tuple[Function, ...]
    binary: bool
    start: Array | None
    name: str
    conics: tuple[Conic, ...]
    scale: float
    unit: float

    @property
    def _functions(self) -> tuple[Function, ...]:
        return self.nonlinear if self.objective is None else (self.objective, *self.nonlinear)

    @property
    def _sense(self) -> float:
        """The factor that makes the objective one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def _wrong_curvature(self) -> float:
        """How far the quadratic to be minimised is from convex: minus its least eigenvalue."""
        if self.P is None:
            return 0.0
        values = np.diagonal(self.P)
        if np.count_nonzero(self.P) > np.count_nonzero(values):
            values = np.linalg.eigvalsh(self.P)
        worst = -float((self._sense * values).min())
        return worst if worst > _ROUNDING * np.abs(values).max() else 0.0
