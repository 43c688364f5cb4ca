"""Check a user's function for convexity where an oracle works with it.

An oracle's bounds rest on every tangent lying below g. A region is tried when it is made, but only
near its inner point. So while an oracle runs, each tangent and each value is noted, and at the end
they are set against each other. A numerical tangent only raises suspicion: the proof is a chord.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.body import Body
from feasopt._regions.callables import General
from feasopt._regions.constraints import Block
from feasopt._regions.frame import Frame
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

# Beyond these numbers an even sample is kept, so that comparing all pairs takes milliseconds.
_MOST_TANGENTS, _MOST_POINTS = 500, 4_000
# g may be this much of its own size above a chord: enough for single precision.
_NOISE = 1e-6
# A given gradient may itself be numerical, and so be off by this share.
_GRADIENT_NOISE = 1e-3
# The worst few suspects are tried, each at these shares of the way along its chord.
_SUSPECTS, _SHARES = 4, 0.5 ** np.arange(1, 11)
# Probes beside an answer lie at these multiples of its distance.
_RADII = np.array([1.0, -1.0, 0.1, -0.1])


class Sample:
    """Keeps every row that it is given, or if there are too many, every 2ᵏ-th."""

    def __init__(self, most: int) -> None:
        self.most, self.stride, self.given, self.kept = most, 1, 0, 0
        self.parts: list[Array] = []

    def add(self, *columns: Array) -> None:
        due = slice(-self.given % self.stride, None, self.stride)
        self.given += len(columns[0])
        self.parts.append(np.column_stack([column[due] for column in columns]))
        self.kept += len(self.parts[-1])
        while self.kept > self.most:
            self.parts = [np.concatenate(self.parts)[::2]]
            self.stride, self.kept = 2 * self.stride, len(self.parts[0])

    def finite_rows(self) -> Array:
        rows = np.concatenate(self.parts) if self.parts else np.zeros((0, 1))
        return rows[np.isfinite(rows).all(axis=1)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Watched(General):
    """A callable that notes what is asked of it."""

    points: Sample = field(default_factory=lambda: Sample(_MOST_POINTS))
    cuts: Sample = field(default_factory=lambda: Sample(_MOST_TANGENTS))

    def values(self, x: Array) -> Array:
        found = super().values(x)
        self.points.add(x, found)
        return found

    def tangents(self, x: Array, sigma: Array) -> tuple[Array, Array, Array, Array]:
        at, value, slope, error = super().tangents(x, sigma)
        self.cuts.add(at, slope, error, value)
        self.points.add(at, value)
        return at, value, slope, error

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Any:
        """A program may outlive the oracle, so it is given the plain function."""
        return General(**_fields_of(self)).in_program(frame, level)

    def check(self) -> None:
        """Look for a point at which g is below one of its tangents."""
        cuts, points = self.cuts.finite_rows(), self.points.finite_rows()
        if not (len(cuts) and len(points)):
            return
        (a, slope, error), at_a = np.split(cuts[:, :-1], 3, axis=1), cuts[:, -1]
        b, at_b = points[:, :-1], points[:, -1]
        # For each tangent, take the point that it overshoots most.
        worst = (slope @ (b - b[0]).T - at_b).argmax(axis=1)
        b, at_b = b[worst], at_b[worst]
        excess = at_a + (slope * (b - a) - error * np.abs(b - a)).sum(axis=1) - at_b
        slack = self._slack(a, b, at_a, at_b, slope)
        for i in np.argsort(slack - excess)[:_SUSPECTS]:
            if excess[i] <= slack[i]:
                return
            self._try_chord(a[i], b[i], _SHARES, slack[i])
            doubt = _GRADIENT_NOISE * np.abs(slope[i]) @ np.abs(b[i] - a[i])
            if self.grad is not None and excess[i] > slack[i] + doubt:
                raise false_gradient(self, a[i], b[i])

    def probe(self, frame: Frame, u: Array, normal: Array, radius: Array) -> None:
        """Try chords through each answer, along its hyperplane, where a dent would matter most.

        A search that starts on a line of symmetry may never leave that line by itself.
        """
        r, m = u.shape
        across = frame.pull(normal[:, None])
        across = across / np.maximum(np.linalg.norm(across, axis=2, keepdims=True), 1e-300)
        ways = _directions(m) - (across @ _directions(m).T).reshape(r, m, 1) * across
        steps = radius[:, None, None] * ways @ np.swapaxes(frame.matrix, 1, 2)
        x = frame.point(u)
        ends = x[:, None, None] + _RADII[:, None, None] * steps[:, None]
        at_ends = self.values(ends.reshape(-1, m)).reshape(r, len(_RADII), m)
        a, b, at_a, at_b = ends[:, ::2], ends[:, 1::2], at_ends[:, ::2], at_ends[:, 1::2]
        slack = self._slack(a, b, at_a, at_b, normal[:, None, None])
        with np.errstate(invalid="ignore"):
            dents = self.values(x)[..., None] > (at_a + at_b) / 2 + slack
        for i in map(tuple, np.argwhere(dents)[:_SUSPECTS]):
            self._try_chord(a[i], b[i], _SHARES[:1], slack[i])

    def _slack(self, a: Array, b: Array, at_a: Array, at_b: Array, slope: Array) -> Array:
        rounding = 64 * EPS * (np.abs(slope) * (np.abs(a) + np.abs(b))).sum(axis=-1)
        return _NOISE * (np.abs(at_a) + np.abs(at_b) + abs(self.shift) + self.size) + rounding

    def _try_chord(self, a: Array, b: Array, shares: Array, slack: float) -> None:
        x = np.vstack([a, b, a + shares[:, None] * (b - a)])
        at_a, at_b, *between = self.values(x)[:, 0]
        for point, value, share in zip(x[2:], between, shares, strict=True):
            if value > (chord := at_a + share * (at_b - at_a)) + slack:
                raise RegionError(
                    f"The constraint {self.labels[0]} is not convex: at {point}, on the way from "
                    f"{a} to {b}, it is {value + self.shift:.6g}, above the chord's "
                    f"{chord + self.shift:.6g}. Give a convex g, which returns inf outside its "
                    "domain."
                )


def false_gradient(block: Block, a: Array, b: Array) -> RegionError:
    return RegionError(
        f"grad is not a subgradient of {block.labels[0]} at {a}: its tangent "
        f"passes above g at {b}. Mend grad, or leave it out."
    )


@contextmanager
def watching(body: Body) -> Iterator[Body]:
    """Yield a body whose callables are watched, and afterwards refuse one that is not convex."""
    blocks = tuple(Watched(**_fields_of(b)) if _is_unproved(b) else b for b in body.blocks)
    watched = body if blocks == body.blocks else replace(body, blocks=blocks)
    yield watched
    for block in watched_in(watched):
        block.check()


def watched_in(body: Body) -> list[Watched]:
    return [block for block in body.curved if isinstance(block, Watched)]


def _is_unproved(block: Block) -> bool:
    """CVXPY's rules prove its functions convex, and a lift is convex by construction."""
    return type(block) is General and "cvxpy" not in block.native


def _fields_of(block: Block) -> dict[str, Any]:
    return {part.name: getattr(block, part.name) for part in fields(General)}


@lru_cache(maxsize=8)
def _directions(m: int) -> Array:
    """Return orthogonal directions off the axes, along which a product of outputs is linear."""
    return np.linalg.qr(np.random.default_rng(0).standard_normal((m, m)))[0]
