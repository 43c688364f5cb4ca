"""The kinds of constraint that have algebraic form: linear rows and quadrics."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from feasopt._regions.frame import Frame
from feasopt_solvers.conic import factor
from feasopt_solvers.program import Array, Cone


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """One or more constraints g(x) ≤ 0 of one kind. Only linear blocks hold several."""

    kind: ClassVar[str]
    labels: tuple[str, ...]

    @property
    @abstractmethod
    def uses(self) -> Array:
        """Which outputs each constraint involves, (k, m)."""

    @abstractmethod
    def values(self, x: Array) -> Array:
        """Return g at a stack of points, (r, k)."""

    @abstractmethod
    def gradients(self, x: Array, sigma: Array) -> tuple[Array, Array | None]:
        """Return subgradients (r, k, m), and bounds on their errors if they are numerical."""

    @abstractmethod
    def widened(self, by: Array) -> Self:
        """Return the constraints g(x) ≤ by."""

    @abstractmethod
    def embedded(self, columns: Array, dim: int) -> Self:
        """Return the same constraints on those columns of a larger space."""

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Any:
        """Write a curved constraint in the u of one point's frame.

        It is ``g ≤ 0``, or with ``level = (offset, unit)``, ``g ≤ offset + unit·s``.
        Either way it is over the variables (u, s).
        """
        raise NotImplementedError

    @property
    def as_stated(self) -> Array:
        """Which of the user's constraints each of these belongs to, from zero."""
        return np.arange(len(self.labels))

    def loosened(self, epsilon: Array) -> tuple[Block, Block, Array]:
        """For a block with a ``lift``, whose tolerance is per output: see ``Zones``."""
        raise NotImplementedError

    @property
    def hint(self) -> Array | None:
        """A point that is likely to be inside, NaN where it says nothing."""
        return None

    @property
    def separable(self) -> bool:
        """Whether the worst vertex of a rectangle can be found one output at a time."""
        return False

    @property
    def floor(self) -> float:
        """A number that g is known never to go below."""
        return -np.inf


def embed(array: Array, columns: Array, dim: int) -> Array:
    """Return an array whose last axis is put in those columns of a longer one."""
    wide = np.zeros((*array.shape[:-1], dim))
    wide[..., columns] = array
    return wide


@dataclass(frozen=True, eq=False)
class Rows(Block):
    """``A x - b``."""

    kind = "linear"
    A: Array
    b: Array

    @property
    def uses(self) -> Array:
        return self.A != 0

    def values(self, x: Array) -> Array:
        return x @ self.A.T - self.b

    def gradients(self, x: Array, sigma: Array) -> tuple[Array, None]:
        return np.broadcast_to(self.A, (len(x), *self.A.shape)), None

    def widened(self, by: Array) -> Self:
        return replace(self, b=self.b + by)

    def embedded(self, columns: Array, dim: int) -> Self:
        return replace(self, A=embed(self.A, columns, dim))

    @property
    def hint(self) -> Array:
        """The middle of the limits that rows put on single outputs."""
        alone = self.uses & (self.uses.sum(axis=1, keepdims=True) == 1)
        with np.errstate(all="ignore"):
            limit = self.b[:, None] / self.A
            low = np.where(alone & (self.A < 0), limit, -np.inf).max(axis=0)
            high = np.where(alone & (self.A > 0), limit, np.inf).min(axis=0)
            middle = np.where(np.isinf(low), high - np.abs(high) / 2, low / 2 + high / 2)
            middle = np.where(np.isinf(high), low + np.abs(low) / 2, middle)
        return np.where(np.isfinite(middle), middle, np.nan)


@dataclass(frozen=True, eq=False)
class Quadric(Block):
    """A constraint whose feasible set is that of a convex quadratic with Hessian FᵀF."""

    kind = "quadric"
    origin: Array
    F: Array

    @abstractmethod
    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """Return that quadratic's values (r,) and gradients (r, m)."""

    def from_quadratic(self, value: Array) -> Array:
        """Return g, given the value of the quadratic."""
        return value

    @cached_property
    def curvatures(self) -> Array | None:
        """The Hessian's diagonal if it has nothing else, as a ball's has not."""
        hessian = self.F.T @ self.F
        diagonal = np.diagonal(hessian)
        return diagonal if np.count_nonzero(hessian) == np.count_nonzero(diagonal) else None

    @property
    def separable(self) -> bool:
        return self.curvatures is not None

    def expand(self, frame: Frame) -> tuple[Array, Array, Array]:
        """Return (H, g, c) such that the quadratic is ``½ uᵀH u + g·u + c``."""
        c, gradient = self.quadratic(frame.center)
        B = frame.pull(self.F)
        return np.swapaxes(B, 1, 2) @ B, frame.pull(gradient[:, None])[:, 0], c

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Cone:
        values, gradient = self.quadratic(frame.center)
        B, g = frame.pull(self.F)[0], frame.pull(gradient[:, None])[0, 0]
        offset, unit = level or (0.0, 0.0)
        c = values[0] - offset
        if level is None and c > 0:
            # From afar the expanded form cancels badly, so a ball-like set is written as a norm.
            f = np.linalg.lstsq(B.T, g)[0]
            squared_radius = f @ f - 2 * c
            if 0 < squared_radius < f @ f / 4 and np.allclose(B.T @ f, g, rtol=1e-12, atol=0):
                return _norm_cone(B, f, 0.0, np.sqrt(squared_radius))
        # ½‖B u‖² ≤ y is ‖(B u, y - ½)‖ ≤ y + ½. Nearby, this keeps every number near one.
        size = max(np.linalg.norm(g), abs(c), np.sum(B**2) / B.shape[1], unit) or 1.0
        y = np.append(-g, unit) / size
        F = np.vstack([np.column_stack([B / np.sqrt(size), np.zeros(len(B))]), y])
        return Cone(F, np.append(np.zeros(len(B)), -c / size - 0.5), y, -c / size + 0.5)


def _norm_cone(B: Array, f: Array, slope: float, radius: float) -> Cone:
    """Return ``‖B u + f‖ ≤ radius + slope·s``, with numbers near one."""
    size = max(np.linalg.norm(f), np.abs(B).max(), slope) or 1.0
    d = np.append(np.zeros(B.shape[1]), slope)
    return Cone(np.column_stack([B, np.zeros(len(B))]) / size, f / size, d / size, radius / size)


@dataclass(frozen=True, eq=False)
class NormBound(Quadric):
    """``‖F (x - origin) + f‖ - radius``."""

    f: Array
    radius: float

    @property
    def uses(self) -> Array:
        return np.atleast_2d(self.F.any(axis=0))

    def _residual(self, x: Array) -> tuple[Array, Array]:
        y = (x - self.origin) @ self.F.T + self.f
        return y, np.sqrt(np.einsum("ri,ri->r", y, y))

    def values(self, x: Array) -> Array:
        return self._residual(x)[1][:, None] - self.radius

    def gradients(self, x: Array, sigma: Array) -> tuple[Array, None]:
        y, length = self._residual(x)
        return (y @ self.F / np.where(length > 0, length, 1.0)[:, None])[:, None], None

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        y, length = self._residual(x)
        return (length - self.radius) * (length + self.radius) / 2, y @ self.F

    def from_quadratic(self, value: Array) -> Array:
        return 2 * value / (np.sqrt(np.maximum(self.radius**2 + 2 * value, 0.0)) + self.radius)

    def widened(self, by: Array) -> Self:
        return replace(self, radius=self.radius + float(by[0]))

    def embedded(self, columns: Array, dim: int) -> Self:
        return replace(self, origin=embed(self.origin, columns, dim), F=embed(self.F, columns, dim))

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Cone:
        if level is None:
            return super().in_program(frame, None)
        f = self._residual(frame.center)[0][0]
        return _norm_cone(frame.pull(self.F)[0], f, level[1], self.radius + level[0])

    @property
    def hint(self) -> Array:
        scale = np.where(self.uses[0], np.abs(self.F).max(axis=0), np.nan)
        return self.origin + np.linalg.lstsq(np.nan_to_num(self.F / scale), -self.f)[0] / scale

    @property
    def floor(self) -> float:
        return -self.radius


@dataclass(frozen=True, eq=False)
class QuadraticBound(Quadric):
    """``½ yᵀQ y + q·y - p`` with ``y = x - origin``. Values use Q itself, to stay exact."""

    Q: Array
    q: Array
    p: float

    @classmethod
    def of(cls, label: str, Q: Array, q: Array, p: float, origin: Array | None = None) -> Self:
        F = factor(Q)
        origin = np.zeros(len(q)) if origin is None else origin
        return cls((label,), origin, F[F.any(axis=1)], Q, q, p)

    @property
    def uses(self) -> Array:
        return (self.Q.any(axis=0) | (self.q != 0))[None]

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        y = x - self.origin
        bent = y @ self.Q
        return np.einsum("ri,ri->r", y, bent / 2 + self.q) - self.p, bent + self.q

    def values(self, x: Array) -> Array:
        return self.quadratic(x)[0][:, None]

    def gradients(self, x: Array, sigma: Array) -> tuple[Array, None]:
        return self.quadratic(x)[1][:, None], None

    def widened(self, by: Array) -> Self:
        return replace(self, p=self.p + float(by[0]))

    def embedded(self, columns: Array, dim: int) -> Self:
        origin, F, q, Q = (embed(a, columns, dim) for a in (self.origin, self.F, self.q, self.Q))
        return replace(self, origin=origin, F=F, q=q, Q=embed(Q.T, columns, dim))

    @property
    def hint(self) -> Array:
        scale = np.where(self.Q.any(axis=0), np.sqrt(np.diagonal(self.Q)), np.nan)
        unit = np.nan_to_num(self.Q / scale / scale[:, None])
        step = np.linalg.lstsq(unit, np.nan_to_num(-self.q / scale), rcond=1e-10)[0]
        return self.origin + step / scale
