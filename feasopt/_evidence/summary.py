"""What is known of each system along each of several directions in the space of outputs."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from feasopt_solvers.program import Array

# What a summary holds where there is nothing to say. They broadcast, and cost no time.
NOTHING, NOWHERE = np.zeros((1, 1)), np.zeros((1, 1), dtype=bool)


@dataclass(frozen=True, eq=False)
class Tail:
    """What may lie on one side of the data.

    Attributes
    ----------
    jump
        The size of a rare jump that the system may be hiding; zero if there is no sign of one.
    guess
        The size to allow for while the data have hardly varied; infinite if nothing tells.
    room
        The distance from the mean to the end of the outputs' range, where they have one.
    """

    jump: Array
    guess: Array
    room: Array


@dataclass(frozen=True, eq=False)
class Summary:
    """Arrays are (directions, systems), or broadcast to that. Nothing changes a summary.

    ``declared`` marks the directions whose outputs all have declared bounds, and ``binary`` those
    whose outputs all have a range only because some have shown nothing but 0 and 1. Of the
    declared ones, ``counted`` marks those whose bounds are an event's own, and not the user's.
    """

    n: Array
    mean: Array
    sd: Array
    skewness: Array
    declared: Array
    binary: Array
    above: Tail
    below: Tail
    counted: Array = field(default_factory=lambda: NOWHERE)

    @cached_property
    def stderr(self) -> Array:
        return self.sd / np.sqrt(self.n)

    def mirrored(self) -> Self:
        """Return the summary of -y. A lower bound on y is an upper bound on that."""
        return replace(
            self, mean=-self.mean, skewness=-self.skewness, above=self.below, below=self.above
        )

    def combined(self, weights: Array, sd: Array) -> Summary:
        """Return the summary of a weighted sum of the directions, whose ``sd`` is given.

        Its skewness is taken to be their average, and their jumps to come together.
        """

        def total(values: Array) -> Array:
            return (weights * np.where(weights > 0, values, 0.0)).sum(axis=0, keepdims=True)

        def tail(side: Tail) -> Tail:
            jump = np.maximum(side.jump, side.room * (self.declared | self.binary))
            return Tail(total(jump), total(side.guess), NOTHING)

        skewness = total(self.sd * self.skewness) / np.maximum(total(self.sd), np.finfo(float).tiny)
        tails = tail(self.above), tail(self.below)
        return Summary(self.n, total(self.mean), sd[None], skewness, NOWHERE, NOWHERE, *tails)

    def take(self, index: Array) -> Self:
        """Return the summary of some of the systems."""
        return _taken(self, index, len(self.n))


def _taken(part: Any, index: Array, count: int) -> Any:
    if isinstance(part, np.ndarray):
        return part.take(index, axis=-1) if part.shape[-1] == count else part
    return type(part)(*(_taken(getattr(part, f.name), index, count) for f in fields(part)))
