"""A convex set as the oracles see it: blocks of constraints, and a point inside."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from feasopt._inputs.checks import EPS, ROUNDING
from feasopt._regions.callables import General
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Cuts:
    """Linear under-estimates ``G u + c`` of the constraints, for each point of a frame.

    ``normals`` are the same slopes in x. Each holds up to ``error + doubt·‖u‖∞``, which
    covers numerical differentiation. ``owner`` is the place of its constraint. Shapes are
    (r, k, m) and (r, k).
    """

    G: Array
    c: Array
    normals: Array
    error: Array
    doubt: Array
    owner: Array

    def __getitem__(self, index: Any) -> Cuts:
        return Cuts(*(getattr(self, part.name)[index] for part in fields(self)))

    def __add__(self, other: Cuts) -> Cuts:
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return Cuts(*(np.concatenate(pair, axis=1) for pair in pairs))

    def combined(self, weights: Array) -> Cuts:
        """Return the one cut that is the sum of these, by non-negative weights (r, k).

        It has no one owner, so a ``Bracket`` must be given the weights instead.
        """
        parts = (self.G, self.c, self.normals, self.error, self.doubt, 0 * self.owner)
        return Cuts(*(np.einsum("rk,rk...->r...", weights, part)[:, None] for part in parts))

    def at(self, u: Array) -> Array:
        return np.einsum("rkm,rm->rk", self.G, u) + self.c

    def scaled(self, factor: Array) -> Cuts:
        """Return the cuts of the frame that is stretched by one factor for each point."""
        by = factor[:, None]
        return replace(self, G=self.G * by[..., None], doubt=self.doubt * by)

    @cached_property
    def norms(self) -> Array:
        return np.sqrt(np.einsum("rkm,rkm->rk", self.G, self.G))


@dataclass(frozen=True, eq=False)
class Body:
    """The set where every constraint of every block holds. ``anchor`` is strictly inside."""

    blocks: tuple[Block, ...]
    anchor: Array

    @property
    def dim(self) -> int:
        return len(self.anchor)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for block in self.blocks for label in block.labels)

    @cached_property
    def linear(self) -> Array:
        """Which constraints are linear."""
        return np.array([b.kind == "linear" for b in self.blocks for _ in b.labels])

    @cached_property
    def uses(self) -> Array:
        return np.concatenate([block.uses for block in self.blocks])

    @cached_property
    def curved(self) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.kind != "linear")

    @cached_property
    def rows(self) -> Rows:
        """All the linear constraints, in order, as one block."""
        parts = [cast(Rows, block) for block in self.blocks if block.kind == "linear"]
        return Rows(
            tuple(label for part in parts for label in part.labels),
            np.concatenate([np.zeros((0, self.dim)), *(part.A for part in parts)]),
            np.concatenate([np.zeros(0), *(part.b for part in parts)]),
        )

    @cached_property
    def stated(self) -> Array:
        """Which of the user's constraints each of these belongs to. Some have many pieces."""
        counts = np.cumsum([0, *(block.as_stated.max(initial=-1) + 1 for block in self.blocks)])
        return np.concatenate([b.as_stated + k for b, k in zip(self.blocks, counts, strict=False)])

    @cached_property
    def lifted(self) -> tuple[Block, ...]:
        """The blocks that have a model with further variables."""
        return tuple(block for block in self.blocks if hasattr(block, "lift"))

    @cached_property
    def axis_aligned(self) -> bool:
        """Whether this is a box: every constraint is a limit on one output."""
        return not self.curved and bool((self.uses.sum(axis=1) <= 1).all())

    @property
    def algebraic(self) -> bool:
        return all(block.kind != "general" for block in self.blocks)

    def placed(self) -> Iterator[tuple[slice, Block]]:
        """Yield each block with its place among all the constraints."""
        first = 0
        for block in self.blocks:
            yield slice(first, first + len(block.labels)), block
            first += len(block.labels)

    def values(self, x: Array) -> Array:
        parts = [block.values(x) for block in self.blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def contains(self, x: Array) -> Array:
        return self.values(x).max(axis=1) <= 0

    def forgiven(self, x: Array, still: Array) -> Array:
        """Move inside the points that only rounding, in outputs that are ``still``, keeps out.

        So a deterministic 0.1 + 0.2 meets a limit of 0.3.
        """
        g = self.values(x)
        broken = (g > 0) & ~(~still @ self.uses.T)
        if not len(index := np.flatnonzero(broken.any(axis=1))):
            return x
        x, near = x.copy(), x[index]
        normals = np.abs(self.tangents(Frame(near, np.abs(near))).normals)
        rounding = ROUNDING * np.einsum("rkm,rm->rk", normals, np.abs(near))
        close = broken[index] & (g[index] <= rounding)
        # By convexity, this share of the way to the anchor lowers g by the rounding.
        depth = np.maximum(-self.values(self.anchor[None]), np.finfo(float).tiny)
        share = np.divide(rounding, depth, out=np.zeros(close.shape), where=close).max(axis=1)
        x[index] += share[:, None] * (self.anchor - near) * (close @ self.uses)
        return x

    def widened(self, by: Array) -> Self:
        """Return ``g ≤ by``. The anchor stays inside only if ``by`` is not negative."""
        blocks = tuple(block.widened(by[place]) for place, block in self.placed())
        return type(self)(blocks, self.anchor)

    def tangents(self, frame: Frame, u: Array | None = None) -> Cuts:
        """Linearise every constraint at u, or at the centre."""
        x = frame.center if u is None else frame.point(u)
        found = [_TANGENTS[block.kind](block, frame, x, self.anchor) for block in self.blocks]
        normal, value, error, doubt = (
            parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
            for parts in zip(*found, strict=True)
        )
        G = frame.pull(normal)
        if not frame.diagonal:
            # Along a direction in which nothing varies, what is left of a slope is rounding.
            size = np.einsum("rkm,rm->rk", np.abs(normal), frame.sigma)
            G[np.abs(G).max(axis=2) < 1e-12 * size] = 0.0
        owner = np.broadcast_to(np.arange(len(self.labels)), value.shape)
        return Cuts(G, value, normal, error, doubt, owner)

    def rounding(self, x: Array, normals: Array | None = None) -> Array:
        """Estimate how far rounding alone can move each constraint's value near x.

        A polyhedron needs no ``normals``.
        """
        if normals is None:
            return 4 * EPS * (np.abs(x) @ np.abs(self.rows.A).T)
        return 4 * EPS * np.einsum("rkm,rm->rk", np.abs(normals), np.abs(x))


def _linear(block: Block, frame: Frame, x: Array, _: Array) -> tuple[Array, ...]:
    c = block.values(frame.center)
    return block.gradients(x, x)[0], c, np.zeros(c.shape), np.zeros(c.shape)


def _smooth(block: Block, frame: Frame, x: Array, _: Array) -> tuple[Array, ...]:
    normal = block.gradients(x, x)[0]
    c = block.values(x) + np.einsum("rkm,rm->rk", normal, frame.center - x)
    return normal, c, np.zeros(c.shape), np.zeros(c.shape)


def _general(block: General, frame: Frame, x: Array, anchor: Array) -> tuple[Array, ...]:
    sigma = frame.sigma
    at, value, slope, error = block.tangents(x, sigma)
    for i in np.flatnonzero(~np.isfinite(value)):
        for nearer in (_just_outside(block, anchor, x[i]), anchor):
            if not np.isfinite(value[i]):
                at[i], value[i], slope[i], error[i] = block.tangent(nearer, sigma[i])
    way, reach = frame.center - at, sigma if frame.diagonal else np.abs(frame.axes).sum(axis=2)
    c, offset, doubt = value + (slope * way).sum(axis=1), error * np.abs(way), error * reach
    return slope[:, None], c[:, None], offset.sum(axis=1)[:, None], doubt.sum(axis=1)[:, None]


def _just_outside(block: Block, inside: Array, beyond: Array) -> Array:
    """Move a point from beyond g's domain back to where g is finite, and hardly positive."""
    for _ in range(50):
        middle = (inside + beyond) / 2
        if block.values(middle[None])[0, 0] <= 0:
            inside = middle
        else:
            beyond = middle
    return inside


_TANGENTS: dict[str, Any] = {"linear": _linear, "quadric": _smooth, "general": _general}
