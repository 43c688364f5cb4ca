"""Outputs that a requirement derives from one replication, and limits on ratios of their means.

``P(waits > 10) <= 5%`` is ``count(waits > 10) - 0.05·len(waits) <= 0``. So a probability, a
quantile, a pooled mean or a ratio is a linear constraint, and needs no statistics of its own.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from feasopt._regions.constraints import Rows, embed
from feasopt_solvers.program import Array

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True)
class Form:
    """A weighted sum of a simulator's outputs, taken entry by entry, and its relation to zero."""

    weights: tuple[tuple[str, float], ...]
    constant: float = 0.0
    relation: str | None = None

    def of(self, outputs: Mapping[str, Array]) -> Array:
        total = sum(weight * outputs[name] for name, weight in self.weights) + self.constant
        return np.asarray(total if self.relation is None else COMPARISONS[self.relation](total, 0))


@dataclass(frozen=True)
class Derived:
    """How one of a region's outputs comes from a replication.

    Attributes
    ----------
    kind
        ``"value"``: the one entry of a scalar. ``"sum"``: the sum of an array's entries.
        ``"size"``: their number.
    forms
        An entry is the one form's value, or else whether all the forms' relations hold.
    of_baseline
        Whether it is taken from the baseline's replication of the same number.
    """

    kind: str
    forms: tuple[Form, ...]
    of_baseline: bool = False

    @classmethod
    def plain(cls, name: str) -> Derived:
        return cls("value", (Form(((name, 1.0),)),))

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for form in self.forms for name, _ in form.weights))

    @property
    def is_an_event(self) -> bool:
        return self.kind != "size" and self.forms[0].relation is not None

    def entries(self, outputs: Mapping[str, Array]) -> Array:
        found = reduce(np.logical_and, (form.of(outputs) for form in self.forms))
        return np.ones(found.shape) if self.kind == "size" else found.astype(float)


@dataclass(frozen=True, eq=False)
class Quantity:
    """The ratio of two affine functions of the means: their weights, and then their constants."""

    name: str
    numerator: Array
    denominator: Array

    def embedded(self, columns: Array, dim: int) -> Quantity:
        places = np.append(columns, dim)
        parts = (embed(part, places, dim + 1) for part in (self.numerator, self.denominator))
        return Quantity(self.name, *parts)

    def below(self, means: Array) -> Array:
        return means @ self.denominator[:-1] + self.denominator[-1]

    def at(self, means: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (means @ self.numerator[:-1] + self.numerator[-1]) / self.below(means)

    def estimate(self, means: Array, cov_of_means: Array) -> tuple[Array, Array]:
        """Return the value, and its standard error by the delta method."""
        with np.errstate(divide="ignore", invalid="ignore"):
            below, value = self.below(means), self.at(means)
            slope = (self.numerator[:-1] - value[:, None] * self.denominator[:-1]) / below[:, None]
            variance = np.einsum("sm,smn,sn->s", slope, cov_of_means, slope)
            return value, np.sqrt(np.maximum(variance, 0.0))


@dataclass(frozen=True, eq=False)
class Ratio(Rows):
    """``sign·(quantity - limit) ≤ 0``, multiplied out. ``written`` is what the user called it."""

    quantity: Quantity
    sign: float
    limit: float
    written: str

    @classmethod
    def of(cls, label: str, quantity: Quantity, sign: float, limit: float, written: str) -> Self:
        row = sign * (quantity.numerator - limit * quantity.denominator)
        return cls((label,), row[None, :-1], -row[-1:], quantity, sign, limit, written)

    def moved(self, by: float) -> Self:
        """Return the constraint loosened by so much, in the quantity's own units."""
        limit = self.limit + self.sign * by
        return self.of(self.labels[0], self.quantity, self.sign, limit, self.written)

    def embedded(self, columns: Array, dim: int) -> Self:
        return replace(
            super().embedded(columns, dim), quantity=self.quantity.embedded(columns, dim)
        )
