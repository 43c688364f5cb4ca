"""A convex set given with further variables: Γ = {x : some y meets the constraints}."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from feasopt._regions.frame import Frame
from feasopt_solvers.backend import Status
from feasopt_solvers.backends.clarabel import cones_of, solve_standard
from feasopt_solvers.conic import Shape, conic_form, sparse
from feasopt_solvers.errors import RegionError, SolverError
from feasopt_solvers.program import Array, Program

# A set that is thinner than this, beside the size of its numbers, cannot be told from a flat one.
_FLAT = 1e-7
_TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# The share by which an answer may be off, for each status that has one.
_DOUBT = {Status.OPTIMAL: 1e-8, Status.INACCURATE: 1e-3}


@dataclass(frozen=True, eq=False)
class Extension:
    """Constraints for a model: ``F z + Y y + f`` lies in the cones, for new variables y."""

    shape: Shape
    F: Array
    Y: Array
    f: Array


@dataclass(frozen=True, eq=False)
class Lift:
    """x is in Γ if, for some y, ``X (x - anchor) + Y y + h`` lies in the cones.

    The anchor is strictly inside. The gauge of x is the least t ≥ 0 that puts the anchor plus
    ``(x - anchor) / t`` in Γ. So it is convex, free of units, and one on the boundary. Answers hold
    to the solver's tolerance, about 1e-9 of the set's size.
    """

    shape: Shape
    X: Array
    Y: Array
    h: Array
    anchor: Array

    @classmethod
    def of(cls, shape: Shape, X: Array, Y: Array, h: Array) -> Lift:
        """Balance the rows of ``X x + Y y + h``, and find an anchor, or refuse the set."""
        m = X.shape[1]
        rows, columns = balanced(np.column_stack([X, Y, h]), shape.sizes)
        table = np.column_stack([X, Y, h]) * rows[:, None] * columns
        inner = _inner_point(shape, table[:, :-1], table[:, -1], m)
        h = table[:, :-1] @ inner + table[:, -1]
        h[: shape.zeros] = 0.0  # what is left there is the solver's error
        return cls(shape, table[:, :m] / columns[:m], table[:, m:-1], h, inner[:m] * columns[:m])

    @cached_property
    def used(self) -> Array:
        return np.asarray(self.X.any(axis=0))

    @cached_property
    def lengths(self) -> Array:
        """A natural length for each output."""
        return 1 / np.where(self.used, np.abs(self.X).max(axis=0), 1.0)

    def g(self, x: Array) -> float:
        """Return the gauge less one."""
        return _gauge(self, (x - self.anchor).tobytes())[0] - 1.0

    def slope(self, x: Array) -> Array:
        """Return a subgradient of the gauge, which the program's multipliers give."""
        return _gauge(self, (x - self.anchor).tobytes())[1]

    def embedded(self, columns: Array, dim: int) -> Lift:
        X, anchor = np.zeros((len(self.h), dim)), np.zeros(dim)
        X[:, columns], anchor[columns] = self.X, self.anchor
        return replace(self, X=X, anchor=anchor)

    def loosened(self, epsilon: Array) -> Lift:
        """Return the points that are within ε of Γ in each output."""
        moves, (zeros, width) = (
            (self.X * epsilon)[:, epsilon > 0],
            (self.shape.zeros, self.Y.shape[1]),
        )
        count = moves.shape[1]
        box = np.column_stack(
            [np.zeros((2 * count, width)), np.vstack([np.eye(count), -np.eye(count)])]
        )
        at = [zeros] * (2 * count)
        return Lift(
            replace(self.shape, linear=self.shape.linear + 2 * count),
            np.insert(self.X, at, 0.0, axis=0),
            np.insert(np.column_stack([self.Y, moves]), at, box, axis=0),
            np.insert(self.h, at, 1.0),
            self.anchor,
        )

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Extension:
        """Write ``g ≤ offset + unit·s`` over (u, s), in units that make u's effect near one."""
        offset, unit = level or (0.0, 0.0)
        F = np.column_stack([self.X @ frame.matrix[0], unit * self.h])
        f = self.X @ (frame.center[0] - self.anchor) + (1 + offset) * self.h
        size = float(np.abs(F).max(initial=0.0)) or 1.0
        # Far finer than the set itself, y would have to be huge, and solvers take that worse.
        size = max(size, 1e-3 * np.abs(f).max())
        return Extension(self.shape, F / size, self.Y, f / size)

    def reach(self, center: Array, step: Array, level: float) -> float:
        """Return the greatest t at which ``center + t·step`` still has g ≤ level."""
        cones, G, pull = self._gauge_program
        if not (size := np.abs(column := pull @ step).max()):
            return np.inf
        side = pull @ (center - self.anchor) - (1 + level) * G[:, 0].toarray()[:, 0]
        along = scipy.sparse.hstack([sparse(-column[:, None] / size), G[:, 1:]], format="csc")
        status, answer = _solve(-np.eye(1, G.shape[1])[0], along, side, cones)
        if status is Status.UNBOUNDED:
            return np.inf
        if status not in _DOUBT:
            raise _unsolved(center, answer)
        return float(max(answer.x[0], 0.0) / size)

    def ball_within(self, center: Array, T: Array) -> float:
        """Return a radius in u that surely fits, for a polyhedral set, by one cone program.

        If y is affine in the displacement, each row holds on the whole ball when its slack at the
        centre is at least the length of its slope. That is often exact, and never too large.
        """
        from scipy.sparse import bmat, csc_matrix, eye, kron

        m, zeros, slack = T.shape[1], self.shape.zeros, self.X @ (center - self.anchor) + self.h
        size = np.abs(slopes := self.X @ T).max() or 1.0
        slopes, Y, unit = slopes / size, csc_matrix(self.Y), np.eye(m + 1)
        # Each row has m + 1 entries: its slack, and its slope. The variables are r and y's map.
        rise = csc_matrix(np.column_stack([np.zeros(len(slack)), slopes]).reshape(-1, 1))
        G = csc_matrix(-bmat([[rise, kron(Y, eye(m + 1))]]))
        cones = cones_of(zeros * (m + 1), 0, [m + 1] * self.shape.linear, ())
        goal = -np.eye(1, G.shape[1])[0]
        status, answer = _solve(goal, G, np.kron(slack, unit[0]), cones)
        return max(answer.x[0] * (1 - _DOUBT[status]), 0.0) / size if status in _DOUBT else 0.0

    @cached_property
    def _gauge_program(self) -> tuple[Any, Any, Array]:
        """Return the cones, the matrix over (t, y), and the map from x to the right-hand side."""
        width = 1 + self.Y.shape[1]
        parts = self.shape.constraints(np.column_stack([self.h, self.Y, self.X]), 0 * self.h)
        lower = np.append(0.0, np.full(width - 1 + len(self.anchor), -np.inf))
        G, _, cones = _standard(Program([""] * len(lower), lower=lower, **parts))
        return cones, sparse(G[:, :width]), -G[:, width:]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_gauge_program"}


@lru_cache(maxsize=4096)
def _gauge(lift: Lift, packed: bytes) -> tuple[float, Array]:
    way, (cones, G, pull) = np.frombuffer(packed), lift._gauge_program
    side = pull @ way
    if not (size := np.abs(side).max()):
        return 0.0, np.zeros(len(way))
    if not np.isfinite(size):
        return np.inf, np.full(len(way), np.nan)
    status, answer = _solve(np.eye(1, G.shape[1])[0], G, side / size, cones)
    if status not in _DOUBT:
        raise _unsolved(lift.anchor + way, answer)
    return float(max(answer.x[0], 0.0) * size), -np.array(answer.z) @ pull


def _unsolved(x: Array, answer: Any) -> SolverError:
    return SolverError(
        f"Clarabel could not place the point {x} in the region's model ({answer.status}). "
        "Rescale the model, or bound its further variables."
    )


def _standard(program: Program) -> tuple[Array, Array, list[Any]]:
    form = conic_form(program, "upper")
    cones = cones_of(len(program.b_eq), form.linear, form.cones, form.conics)
    return np.concatenate([program.A_eq, form.G]), np.concatenate([program.b_eq, form.h]), cones


def _solve(c: Array, G: Any, h: Array, cones: list[Any]) -> tuple[Status, Any]:
    P = _no_curvature(len(c))
    for options in (_TIGHT, {}, {"equilibrate_enable": False, "max_step_fraction": 0.9}):
        status, answer = solve_standard(P, c, G, h, cones, options)
        if status not in (Status.FAILED, Status.LIMIT):
            break
    return status, answer


@lru_cache(maxsize=64)
def _no_curvature(n: int) -> Any:
    return scipy.sparse.csc_matrix((n, n))


def balanced(table: Array, sizes: list[int]) -> tuple[Array, Array]:
    """Return factors for the rows and columns that bring the entries near one, whatever the units.

    They fit the entries' logarithms by least squares. The last column's factor is one.
    """
    owner, (i, j) = np.repeat(np.arange(len(sizes)), sizes), np.nonzero(table)
    places = (np.tile(np.arange(len(i)), 2), np.concatenate([owner[i], len(sizes) + j]))
    shape = (len(i), len(sizes) + table.shape[1])
    design = scipy.sparse.csr_matrix((np.ones(2 * len(i)), places), shape=shape)[:, :-1]
    logs = scipy.sparse.linalg.lsqr(design, -np.log(np.abs(table[i, j])), atol=1e-12, btol=1e-12)[0]
    factors = np.exp(np.append(logs, 0.0))
    return factors[owner], factors[len(sizes) :]


def _inner_point(shape: Shape, F: Array, h: Array, m: int) -> Array:
    """Average points of the set, found along one new direction after another until they span it."""
    names, parts = [""] * F.shape[1], shape.constraints(F, h)
    G, side, cones = _standard(Program(names, **parts))
    nearest = sparse(np.diag(np.where(np.arange(len(names)) < m, 1.0, 1e-6)))
    status, answer = solve_standard(nearest, np.zeros(len(names)), sparse(G), side, cones, {})
    if status not in _DOUBT:
        fault = "is empty" if status is Status.INFEASIBLE else "is empty, or badly scaled"
        raise RegionError(f"The region {fault}: no point meets its constraints. Loosen a limit.")
    start = np.array(answer.x)
    reach = np.where(np.arange(len(names)) < m, 1.0, 1e4) * max(1.0, 2 * np.abs(start).max())
    G, side, cones = _standard(Program(names, lower=start - reach, upper=start + reach, **parts))
    points, spans = [], np.zeros((0, m))
    for _ in range(m):
        way = np.append(
            scipy.linalg.null_space(spans)[:, 0] if len(spans) else np.eye(m)[0], 0 * start[m:]
        )
        found = [_solve(sign * way, sparse(G), side, cones) for sign in (1, -1)]
        low, high = (np.array(answer.x) for _, answer in found)
        if (
            any(status not in _DOUBT for status, _ in found)
            or way @ (high - low) < _FLAT * reach[0]
        ):
            raise RegionError(
                "The region has no interior: its constraints tie the outputs to an equation. A "
                "noisy mean cannot be shown to meet an equality; allow a range."
            )
        points += [low, high]
        spans = np.vstack([spans, (high - low)[:m] / np.linalg.norm((high - low)[:m])])
    return np.mean(points, axis=0)
