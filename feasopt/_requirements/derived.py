"""The numbers that a quantity takes from one replication, such as a count and a length."""

from __future__ import annotations

import hashlib
import operator
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from feasopt_solvers.program import Array

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}
# A step is ("number", 0.3), ("output", "x"), ("negate", None) or ("apply", "/").
Step = tuple[str, Any]


@dataclass(frozen=True)
class Formula:
    """Arithmetic on a simulator's outputs, entry by entry, with its steps in postfix order.

    The steps are those of the text. So ``x / 10 > 0.3`` is false at x = 3, as it is in Python,
    though ``0.1 * x > 0.3`` is true.
    """

    steps: tuple[Step, ...]

    @classmethod
    def output(cls, name: str) -> Formula:
        return cls((("output", name),))

    @classmethod
    def number(cls, value: float) -> Formula:
        return cls((("number", value),))

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(value for kind, value in self.steps if kind == "output")

    def of(self, outputs: Mapping[str, Array]) -> Any:
        stack: list[Any] = []
        for kind, value in self.steps:
            if kind == "apply":
                right = stack.pop()
                stack[-1] = _ARITHMETIC[value](stack[-1], right)
            elif kind == "negate":
                stack[-1] = -stack[-1]
            else:
                stack.append(outputs[value] if kind == "output" else value)
        return stack[0]


@dataclass(frozen=True)
class Derived:
    """How one of a run's outputs comes from a replication. Equal ones are the same number.

    Attributes
    ----------
    kind
        ``"value"``: the one entry of a scalar. ``"sum"``: the sum of an array's entries.
        ``"size"``: their number. ``"entries"``: the entries themselves, by a ``Cloakroom``.
    formulas, relations
        An entry is the one formula's value, or else whether each relation holds between its two.
    of_baseline
        Whether it is taken from the baseline's replication of the same number.
    """

    kind: str
    formulas: tuple[Formula, ...]
    relations: tuple[str, ...] = ()
    of_baseline: bool = False

    @classmethod
    def plain(cls, name: str) -> Derived:
        return cls("value", (Formula.output(name),))

    @classmethod
    def of(cls, kind: str, formulas: tuple[Formula, ...], relations: tuple[str, ...]) -> Derived:
        """``10 < x`` is made the same as ``x > 10``."""
        if len(relations) == 1 and not formulas[0].sources:
            return cls(kind, formulas[::-1], (_MIRRORED[relations[0]],))
        return cls(kind, formulas, relations)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for formula in self.formulas for name in formula.sources))

    @property
    def is_an_event(self) -> bool:
        return bool(self.relations)

    @property
    def own(self) -> Derived:
        """The same number, from the system's own replication."""
        return replace(self, of_baseline=False)

    @property
    def size(self) -> Derived:
        """The number of entries that this one is pooled over."""
        return Derived("size", tuple(map(Formula.output, self.sources)))

    def entries(self, outputs: Mapping[str, Array]) -> Array:
        values = [formula.of(outputs) for formula in self.formulas]
        if self.kind == "size":
            return np.ones(np.broadcast_shapes(*map(np.shape, values)))
        if not self.relations:
            return np.asarray(values[0], dtype=float)
        pairs = zip(self.relations, pairwise(values), strict=True)
        holds = reduce(np.logical_and, (COMPARISONS[how](*pair) for how, pair in pairs))
        return np.asarray(holds, dtype=float)


class Cloakroom:
    """Holds a replication's array while its row, which has room for a number, carries a ticket.

    An array of one entry needs no ticket, and stands for itself. Equal arrays get equal tickets, so
    that a replication which was recorded twice can still be seen to be.
    """

    def __init__(self) -> None:
        self._arrays: dict[float, Array] = {}
        self._copies: Counter[float] = Counter()

    def check_in(self, entries: Array) -> Array:
        """Return a ticket for each array along the last axis."""
        if entries.shape[-1] <= 1:
            return entries.sum(axis=-1)
        tickets = []
        for array in entries.reshape(-1, entries.shape[-1]):
            # Six bytes fit a float exactly.
            digest = hashlib.blake2b(array.tobytes(), digest_size=6).digest()
            tickets.append(float(int.from_bytes(digest)))
            self._arrays[tickets[-1]] = array
        self._copies.update(tickets)
        return np.reshape(tickets, entries.shape[:-1])

    def collect(self, tickets: Array, sizes: Array) -> Array:
        """Hand back these replications' entries, one after another."""
        entries, ends = np.repeat(tickets, sizes), np.cumsum(sizes)
        for k in np.flatnonzero(sizes > 1):
            entries[ends[k] - sizes[k] : ends[k]] = self._arrays[ticket := tickets[k]]
            self._copies[ticket] -= 1
            if not self._copies[ticket]:
                del self._arrays[ticket], self._copies[ticket]
        return entries
