"""What is known of each output's range: declared bounds, constants, and outputs that seem 0/1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch, Statistics
from feasopt._inputs import checks
from feasopt._regions.region import display_names
from feasopt._requirements.derived import Derived
from feasopt._requirements.meaning import meaning_of
from feasopt_solvers.errors import InputError, SimulationError, unknown
from feasopt_solvers.program import Array


class Ranges:
    """Masks over the outputs, (m,): ``declared`` bounds, and ``constant`` within each system.

    ``given`` has the user's own lowest and highest values, which are infinite where there are none.
    ``binary``, (r, m), marks the other outputs that have shown only 0 and 1. Of the declared ones,
    those that are ``counted`` say whether an event happened, so they have bounds of their own.
    """

    def __init__(self, statistics: Statistics, bounds: Any, constant: Any) -> None:
        region, self.statistics = statistics.region, statistics
        self.outputs, meaning = display_names(region.names, region.dim), meaning_of(region)
        self._origins = [meaning.origin(name) for name in self.outputs]
        self._pairs = np.array(meaning.pairs(region.names), dtype=int).reshape(-1, 2).T
        self.given = np.array(_declared_bounds(bounds, region.names or (), region.dim))
        self.promised = _declared_constants(constant, self.outputs)
        # What is said of an output holds for the baseline's too.
        own, its = self._pairs
        unsaid = np.isinf(self.given[0, its])
        self.given[:, its[unsaid]] = self.given[:, own[unsaid]]
        self.promised[its] |= self.promised[own]
        self.promised |= self.given[0] == self.given[1]
        self.constant, self.varied = self.promised.copy(), np.zeros(region.dim, dtype=bool)
        self._count(scalars=set())
        # A count of an array's entries is no indicator, though it may not yet have passed one.
        open_ = ~self.declared & [not origin.is_an_event for origin in self._origins]
        self._only_0_or_1 = np.tile(open_, (len(statistics.n), 1))
        self._any_0_or_1 = np.full(len(statistics.n), open_.any())

    @property
    def exact(self) -> Array:
        """The outputs that need no guard: those with bounds, and those that cannot vary."""
        sizes = np.array([origin.kind == "size" for origin in self._origins])
        return self.declared | self.promised | self.constant & sizes

    def observe(self, batch: Batch) -> None:
        systems = batch.systems
        if np.isfinite(self.given).any():
            self._refuse_outside(batch)
        if not self.varied.all():
            varies = ~self.statistics.still(systems) & (self.statistics.n[systems, None] > 1)
            self.varied |= varies.any(axis=0)
            self._refuse_varying(systems, varies & self.promised)
        if self._any_0_or_1[systems].any():
            # The first row rules out nearly every output, at a twentieth of the cost.
            self._keep_0_or_1(systems, batch.rows[batch.starts], np.arange(len(systems)))
            if self._any_0_or_1[systems].any():
                self._keep_0_or_1(systems, batch.rows, batch.starts)

    def review(self) -> Array:
        """Decide afresh what the data say of the outputs. Return those of which less is known."""
        was_constant, was_declared = self.constant, self.declared
        self.constant, scalars = self.promised.copy(), set()
        if not self.varied.all():
            means = self.statistics.mean(np.flatnonzero(self.statistics.n > 1))
            self.constant |= ~self.varied & tells_apart(means)
            own, its = self._pairs
            self.constant[its] |= self.constant[own] & ~self.varied[its]
            # An array's length may well be fixed. If it is always one, an event's count is 0 or 1.
            for j, origin in enumerate(self._origins):
                if origin.kind == "size" and not self.varied[j]:
                    self.constant[j] = means[:, j].all()
                    scalars |= {origin} if len(means) and (means[:, j] == 1).all() else set()
        if scalars or self.counted.any():
            self._count(scalars)
        return was_constant & ~self.constant | was_declared & ~self.declared

    def _count(self, scalars: set[Derived]) -> None:
        """Give bounds to the events of one entry. ``scalars`` are the sizes that are always one."""
        single = [o.is_an_event and (o.kind == "value" or o.size in scalars) for o in self._origins]
        self.counted = np.array(single) & np.isinf(self.given[0]) & ~self.promised
        self.low, self.high = np.where(self.counted, [[0.0], [1.0]], self.given)
        self.declared = np.isfinite(self.low) & ~self.promised

    def binary(self, systems: Array) -> Array:
        return self._only_0_or_1.take(systems, axis=0) & ~(self.constant | self.declared)

    def any_ranged(self, systems: Array) -> bool:
        return bool(self.declared.any() or self._any_0_or_1[systems].any())

    def room(self, systems: Array, mean: Array) -> tuple[Array, Array]:
        """Return how far each output can lie above and below its mean; zero if it has no range."""
        binary = self.binary(systems)
        high = np.where(self.declared, self.high, np.where(binary, 1.0, mean))
        low = np.where(self.declared, self.low, np.where(binary, 0.0, mean))
        return np.maximum(high - mean, 0.0), np.maximum(mean - low, 0.0)

    def _keep_0_or_1(self, systems: Array, rows: Array, starts: Array) -> None:
        self._only_0_or_1[systems] &= np.logical_and.reduceat((rows == 0) | (rows == 1), starts)
        self._any_0_or_1[systems] = self._only_0_or_1[systems].any(axis=1)

    def _refuse_outside(self, batch: Batch) -> None:
        slack = checks.ROUNDING * np.abs(batch.rows)
        outside = (batch.rows + slack < self.given[0]) | (batch.rows - slack > self.given[1])
        for row, j in np.argwhere(outside)[:1]:
            i = np.searchsorted(batch.starts, row, side="right") - 1
            system = batch.systems[i]
            replication = self.statistics.n[system] - batch.counts[i] + row - batch.starts[i]
            raise SimulationError(
                f"System {self.statistics.names[system]!r}, replication {replication}: "
                f"{self.outputs[j]} is {batch.rows[row, j]:g}, outside its declared bounds "
                f"({self.low[j]:g}, {self.high[j]:g}). Widen the bounds."
            )

    def _refuse_varying(self, systems: Array, broken: Array) -> None:
        for i, j in np.argwhere(broken)[:1]:
            raise SimulationError(
                f"System {self.statistics.names[systems[i]]!r}: {self.outputs[j]} was declared "
                "constant, but differs between replications. Leave it out of constant=."
            )


def tells_apart(means: Array) -> Array:
    """Which outputs, if they vary within no system, look like a property of the design.

    A cost differs between designs. An output that is zero or else one other value looks like an
    all-or-nothing outcome, whose next replication may differ.
    """
    largest = means.max(axis=0, where=means != 0, initial=-np.inf)
    least = means.min(axis=0, where=means != 0, initial=np.inf)
    return largest - least > checks.ROUNDING * np.abs(means).max(axis=0, initial=0.0)


def _declared_bounds(bounds: Any, names: Sequence[str], dim: int) -> tuple[Array, Array]:
    """Return each output's lowest and highest value; infinite unless both are declared."""
    if hasattr(bounds, "items"):
        for key in bounds:
            if key not in names:
                if any(mark in name for name in (str(key), *names) for mark in "(/"):
                    raise InputError(
                        f"Unknown output in bounds {key!r}. Bounds are on the numbers that come "
                        f"from one replication, and not on a ratio or on an array's entries. Here "
                        f"those are {', '.join(map(repr, names))}."
                    )
                raise InputError(unknown("output in bounds", key, names))
        bounds = [bounds.get(name) for name in names]
    if isinstance(bounds, list | tuple) and any(np.ndim(pair) for pair in bounds):
        bounds = [(-np.inf, np.inf) if pair is None else pair for pair in bounds]
    pairs = checks.numeric("bounds", (-np.inf, np.inf) if bounds is None else bounds, infinite=True)
    if pairs.shape not in ((2,), (dim, 2)) or (pairs[..., 0] > pairs[..., 1]).any():
        raise InputError(
            "bounds must be (low, high) with low < high, or equal for a constant: one pair for "
            "all outputs, a pair or None for each, or a mapping from names to pairs."
        )
    low, high = np.broadcast_to(pairs, (dim, 2)).T.copy()
    if (np.isfinite(low) != np.isfinite(high)).any():
        raise InputError("bounds need both ends finite. Leave out an output that has only one.")
    return low, high


def _declared_constants(constant: Any, outputs: Sequence[str]) -> Array:
    if isinstance(constant, bool) or constant is None:
        return np.full(len(outputs), bool(constant))
    listed = list(constant) if isinstance(constant, list | tuple | set) else [constant]
    for name in listed:
        if name not in outputs:
            raise InputError(unknown("output in constant", name, outputs))
    return np.array([name in listed for name in outputs])
