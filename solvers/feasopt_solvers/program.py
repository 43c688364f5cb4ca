"""An optimisation problem as plain, immutable, solver-neutral data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feasopt_solvers.errors import InputError
from feasopt_solvers.printing import format_program

Array = NDArray[Any]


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
class Program:
    """Minimise (or maximise) ``constant + c·x + ½ xᵀP x + objective(x)``.

    Subject to ``A x ≤ b``, ``A_eq x = b_eq``, ``lower ≤ x ≤ upper``, every cone and conic, ``h(x) ≤
    0`` for every ``h`` in ``nonlinear``, and ``x ∈ {0, 1}`` if ``binary``. Parts left out are
    stored as empty arrays, infinite bounds or None. ``start`` is a hint for local solvers. Matrices
    may be sparse, and a limit in ``b`` may be +inf.

    A model from ``feasopt.models`` is written in units of ``scale`` standard deviations, which its
    name calls k. ``unit`` is what one unit of a level s adds to a constraint's g.

    Examples
    --------
    >>> print(Program(["x", "y"], c=[1, 2], A=[[-1, -1]], b=[-1], lower=0, name="diet"))
    diet
      minimise    x + 2 y
      subject to  -x - y ≤ -1
                  0 ≤ x
                  0 ≤ y
    """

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

    def __init__(
        self,
        variables: list[str] | tuple[str, ...],
        *,
        c: ArrayLike = 0.0,
        P: ArrayLike | None = None,
        objective: Function | None = None,
        constant: float = 0.0,
        maximize: bool = False,
        A: ArrayLike = (),
        b: ArrayLike = (),
        A_eq: ArrayLike = (),
        b_eq: ArrayLike = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cones: list[Cone] | tuple[Cone, ...] = (),
        nonlinear: list[Function] | tuple[Function, ...] = (),
        binary: bool = False,
        start: ArrayLike | None = None,
        name: str = "program",
        conics: list[Conic] | tuple[Conic, ...] = (),
        scale: float = 1.0,
        unit: float = 1.0,
    ) -> None:
        n, k, k_eq = len(variables), np.size(b), np.size(b_eq)
        vars(self).update(
            variables=tuple(variables),
            c=_frozen("c", c, n),
            P=None if P is None else _frozen("P", P, n, n),
            objective=objective,
            constant=float(constant),
            maximize=maximize,
            A=_frozen("A", A, k, n),
            b=_frozen("b", b, k),
            A_eq=_frozen("A_eq", A_eq, k_eq, n),
            b_eq=_frozen("b_eq", b_eq, k_eq),
            lower=_frozen("lower", lower, n),
            upper=_frozen("upper", upper, n),
            cones=tuple(cones),
            nonlinear=tuple(nonlinear),
            binary=binary,
            start=None if start is None else _frozen("start", start, n),
            name=name,
            conics=tuple(conics),
            scale=scale,
            unit=unit,
        )

    def _with(self, **changes: Any) -> Program:
        return Program(**(vars(self) | changes))

    def value(self, x: Array) -> float:
        """Return the objective at ``x``."""
        total = self.constant + self.c @ x
        if self.P is not None:
            total += x @ self.P @ x / 2
        if self.objective is not None:
            total += self.objective.value(x)
        return float(total)

    def violation(self, x: Array) -> float:
        """Return the largest amount by which ``x`` breaks a constraint."""
        parts = [
            self.A @ x - self.b,
            np.abs(self.A_eq @ x - self.b_eq),
            self.lower - x,
            x - self.upper,
            np.array([np.linalg.norm(k.F @ x + k.f) - k.d @ x - k.e for k in self.cones]),
            np.array([cone.violation(x) for cone in self.conics]),
            np.array([h.value(x) for h in self.nonlinear]),
            np.abs(x * (1 - x)) * self.binary,
        ]
        return float(np.concatenate(parts).max(initial=0.0))

    def lacks(self, capabilities: frozenset[Capability]) -> list[str]:
        """Name the parts of this program that a back end with these capabilities cannot take."""
        needs = {
            "binary variables": self.binary and Capability.BINARY not in capabilities,
            "a quadratic objective": self.P is not None
            and Capability.QUADRATIC not in capabilities,
            "second-order cones": self.cones and Capability.CONE not in capabilities,
            "nonlinear functions": any(
                h is not None and capabilities.isdisjoint([Capability.CALLABLE, *h.native])
                for h in (self.objective, *self.nonlinear)
            ),
        }
        needs |= {f"{cone.kind} cones": cone.kind not in capabilities for cone in self.conics}
        return [part for part, missing in needs.items() if missing]

    def __str__(self) -> str:
        return format_program(self)

    __repr__ = __str__


def _frozen(name: str, value: ArrayLike, *shape: int) -> Array:
    array = np.empty(shape)
    value = value.toarray() if hasattr(value, "toarray") else value
    if array.size or np.size(value):
        try:
            array[...] = value
        except ValueError:
            raise InputError(
                f"{name} has shape {np.shape(value)}, but this program needs {shape}."
            ) from None
    array.flags.writeable = False
    return array
