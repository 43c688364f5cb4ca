"""Where each system lies among the parameters' values."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from feasopt_solvers.program import Array


class Designs:
    """Systems that are all listed. A design is the ``ranks`` of its values, from zero.

    ``parameters`` says of each whether its values have an order. The ranks have one more column
    than that, for the design's family: systems that have different parameters are never compared.
    The first ``count`` systems are in use, out of ``size`` designs in all.
    """

    def __init__(self, parameters: Mapping[str, bool], ranks: Array) -> None:
        self.parameters, self.ranks = parameters, ranks
        self.count = self.size = len(ranks)
        self.top = ranks.max(axis=0)

    @classmethod
    def of(cls, names: Sequence[Any]) -> Designs:
        values = [getattr(name, "parameters", {}) for name in names]
        keys = list(dict.fromkeys(key for each in values for key in each))
        parameters, columns = {}, []
        for key in keys:
            column = [each.get(key) for each in values]
            parameters[key] = all(is_a_number(each[key]) for each in values if key in each)
            if parameters[key]:
                known = np.array([0.0 if value is None else value for value in column], dtype=float)
                columns.append(np.unique(known, return_inverse=True)[1])
            else:
                columns.append(_numbered(map(repr, column)))
        families = (frozenset(each) or i for i, each in enumerate(values))
        return cls(parameters, np.column_stack([*columns, _numbered(families)]))

    def allows(self, ranks: Array) -> bool:
        return ranks.tobytes() in self._systems

    def system_at(self, ranks: Array) -> int | None:
        """Return the system of a design; None if there is no such design, or no room for it."""
        return self._systems.get(ranks.tobytes())

    def some(self) -> Array:
        """Return the ranks of enough designs to find the far corners among."""
        return self.ranks

    @cached_property
    def _systems(self) -> dict[bytes, int]:
        return {ranks.tobytes(): i for i, ranks in enumerate(self.ranks[: self.count])}


def no_better(these: Array, those: Array, signs: Array) -> Array:
    """Tell whether, by the order, a quantity is as large at ``these`` ranks as at ``those``."""
    found = np.ones(np.broadcast_shapes(these.shape, those.shape)[:-1], dtype=bool)
    for p, sign in enumerate(signs):
        compare = np.greater_equal if sign > 0 else np.less_equal if sign < 0 else np.equal
        found &= compare(these[..., p], those[..., p])
    return found


def is_a_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value == value


def _numbered(values: Any) -> Array:
    seen: dict[Any, int] = {}
    return np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.int64)
