"""Constraints that come from a model with further variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from feasopt._regions.callables import General
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.frame import Frame
from feasopt._regions.lift import Extension, Lift
from feasopt._regions.projection import facets
from feasopt_solvers.program import Array

MODEL = "the model's constraints"


@dataclass(frozen=True, eq=False)
class Pieces(Rows):
    """One constraint whose g is the largest of some rows. The oracles see the rows."""

    @property
    def as_stated(self) -> Array:
        return np.zeros(len(self.labels), dtype=int)


@dataclass(frozen=True, eq=False)
class Facets(Pieces):
    """A polyhedral lift whose facets are known. The largest row is its gauge, less one."""

    lift: Lift

    @classmethod
    def of(cls, label: str, lift: Lift, rows: Array) -> Facets:
        return cls((label,) * len(rows), rows, 1 + rows @ lift.anchor, lift)

    def embedded(self, columns: Array, dim: int) -> Self:
        return replace(super().embedded(columns, dim), lift=self.lift.embedded(columns, dim))

    def widened(self, by: Array) -> Any:
        return Pieces(self.labels, self.A, self.b + by) if by.any() else self

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Extension:
        return self.lift.in_program(frame, level)

    def loosened(self, epsilon: Array) -> tuple[Block, Block, Array]:
        """Each row moves as far as the outputs' tolerances can move it.

        At a sharp corner that would reach farther than they do, so rows are added that cut it off.
        """
        block: Rows = self
        one_way = ((self.A >= 0).all(axis=0) | (self.A <= 0).all(axis=0)).all()
        if not one_way and (rows := facets(self.lift.loosened(epsilon))) is not None:
            limits = 1 + rows @ self.lift.anchor - np.abs(rows) @ epsilon
            block = Pieces(self.labels[:1] * len(rows), rows, limits)
        return block, block, np.abs(block.A) @ epsilon


@dataclass(frozen=True, eq=False, kw_only=True)
class Lifted(General):
    """Any other lift. Each value of g takes a small conic program, which gives its slope too."""

    lift: Lift

    @classmethod
    def of(cls, label: str, lift: Lift) -> Lifted:
        dim = len(lift.anchor)
        return cls((label,), lift.g, dim, np.arange(dim), lift.slope, inside=lift.anchor, lift=lift)

    @property
    def uses(self) -> Array:
        return self.lift.used[None]

    @property
    def hint(self) -> Array:
        return np.where(self.lift.used, self.lift.anchor, np.nan)

    @property
    def floor(self) -> float:
        return -1.0 - self.shift

    def call(self, function: Any, arguments: Any) -> Array:
        return np.array([function(argument) for argument in arguments], dtype=float)

    def embedded(self, columns: Array, dim: int) -> Any:
        return Lifted.of(self.labels[0], self.lift.embedded(columns, dim))

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Any:
        offset, unit = level or (0.0, 0.0)
        return self.lift.in_program(frame, (offset + self.shift, unit))

    def loosened(self, epsilon: Array) -> tuple[Block, Block, Array]:
        """The set is widened, and is not narrowed, which is always valid."""
        return Lifted.of(self.labels[0], self.lift.loosened(epsilon)), self, np.zeros(1)


def lifted_blocks(label: str, lift: Lift) -> list[Block]:
    """Return a lift's constraint, or none if it limits no output."""
    if (rows := facets(lift)) is None:
        return [Lifted.of(label, lift)]
    return [Facets.of(label, lift, rows)] if len(rows) else []
