"""What an oracle returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from feasopt_solvers.program import Array

# Bounds this close, relative to the answer, count as exact.
EXACT = 1e-5


@dataclass(frozen=True, eq=False)
class Answer:
    """An oracle's answer: numbers for one point, arrays for a stack.

    ``bool`` and ``float`` of it are those of its value.

    Attributes
    ----------
    value
        The best estimate; from an unpolished solver, its own.
    lower, upper
        Bounds on the true value, recomputed from the solver's answer and valid up to rounding.
    point
        Where the value is reached, in the region's coordinates; NaN if nowhere.
    exact
        Whether the bounds agree to 1e-5 of the value, and the value with them.
    solver
        The solver that was in charge.
    route
        How the answer was found, such as ``"model"`` or ``"vertex enumeration"``.
    multipliers
        For each of the region's ``constraints``, the rate at which the value moves as its g ≤ 0 is
        loosened to g ≤ δ. None is negative. They are NaN where the value is not exact or not
        finite, and None for ``rectangle_intersects``.
    """

    value: Any
    lower: Any
    upper: Any
    point: Array
    exact: Any
    solver: str
    route: str
    multipliers: Any = field(default=None, kw_only=True)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def _first(self) -> Self:
        def take(value: Any) -> Any:
            if not isinstance(value, np.ndarray):
                return value
            return value[0] if value.ndim > 1 else value[0].item()

        return type(self)(**{part.name: take(getattr(self, part.name)) for part in fields(self)})


@dataclass(frozen=True, eq=False)
class Hyperplane(Answer):
    """An ``Answer`` with the hyperplane ``normal·x = offset``.

    The region lies where ``normal·x ≤ offset``. The normal is scaled so that ``normal·center -
    offset`` is the distance in standard deviations. Both are zero for a point inside.
    """

    normal: Array
    offset: Any


def closed(lower: Array, upper: Array, tolerance: float = EXACT) -> Array:
    """Say where two bounds agree."""
    with np.errstate(invalid="ignore"):
        return (lower >= upper) | (upper - lower < tolerance * np.abs(lower))


def agrees(value: Array, lower: Array, upper: Array) -> Array:
    """Say where two bounds and a value all agree."""
    return closed(np.minimum(lower, value), np.maximum(upper, value))
