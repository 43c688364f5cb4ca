"""Constraints known only by calling them, and their numerical subgradients."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.constraints import Block
from feasopt._regions.frame import Frame
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array, Function

# How to difference: the step, and how far to move off the point first, as multiples of the usual
# step. Moving along a rough gradient stays on the point's own side of a kink; at random, on some.
_ATTEMPTS = (
    (1.0, 0, "still"),
    (1.0, 0, "still"),
    (1.0, 10, "uphill"),
    (0.03, 0, "still"),
    (30.0, 0, "still"),
    (1.0, 100, "uphill"),
    (1e-3, 0, "still"),
    (1.0, 30, "random"),
    (1.0, 1000, "random"),
)


# A slope whose error is this small beside it needs no further attempt.
_SMOOTH = 3e-7


class Lock:
    """Guards a modelling language's objects, whose values are set to evaluate them.

    A copy of a region that is sent to a worker gets a lock of its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


@dataclass(frozen=True, eq=False)
class General(Block):
    """``g(x[columns]) - shift`` for a convex callable, which is +inf outside its domain.

    ``terms`` are the gⱼ if g is separable. ``native`` writes g in a modelling language.
    ``size`` is a typical magnitude of g, which tells how much rounding its values carry.
    ``formula`` is g written out in x, if that is known.
    """

    kind = "general"
    g: Callable[[Array], Any]
    dim: int
    columns: Array
    grad: Callable[[Array], Any] | None = None
    terms: tuple[Callable[[float], Any], ...] = ()
    native: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    inside: Array | None = None
    shift: float = 0.0
    size: float = 0.0
    formula: str = ""

    @property
    def uses(self) -> Array:
        return np.isin(np.arange(self.dim), self.columns)[None]

    @property
    def separable(self) -> bool:
        return bool(self.terms)

    @property
    def hint(self) -> Array | None:
        if self.inside is None:
            return None
        point = np.full(self.dim, np.nan)
        point[self.columns] = self.inside
        return point

    def call(self, function: Callable[[Any], Any], arguments: Any) -> Array:
        """Call the user's function on each argument. NaN or a domain error counts as +inf."""
        found = np.empty(len(arguments))
        with np.errstate(all="ignore"):
            for i, argument in enumerate(arguments):
                try:
                    value = function(argument)
                    found[i] = value if isinstance(value, float) else np.reshape(value, ()) + 0.0
                except Exception as error:
                    if not (isinstance(error, ArithmeticError) or _is_domain_error(error)):
                        raise RegionError(
                            f"The constraint {self.labels[0]} failed at {argument} with "
                            f"{error!r}. It must take {len(self.columns)} output(s) and "
                            "return one number."
                        ) from error
                    found[i] = np.inf
        return np.where(np.isnan(found), np.inf, found)

    def values(self, x: Array) -> Array:
        return self.call(self.g, x[:, self.columns])[:, None] - self.shift

    def gradients(self, x: Array, sigma: Array) -> tuple[Array, Array]:
        _, _, slopes, errors = self.tangents(x, sigma)
        return slopes[:, None], errors[:, None]

    def tangents(self, x: Array, sigma: Array) -> tuple[Array, Array, Array, Array]:
        """Return ``tangent`` for a stack of points. Where g is smooth, they are done at once."""
        at, value, (slope, error) = x.copy(), np.zeros(len(x)), np.zeros((2, *x.shape))
        rest = np.arange(len(x))
        step, weight = _first_step(x, sigma)
        for _ in range(2 if self.grad is None else 0):
            found = self._differences(x[rest], step[rest])
            value[rest], slope[rest], error[rest], noise = found
            step[rest] = _clear_of_rounding(step[rest], weight[rest], slope[rest], noise)
            if not len(rest := rest[~(_doubt(slope[rest], error[rest], weight[rest]) < _SMOOTH)]):
                break
        for i in rest:
            at[i], value[i], slope[i], error[i] = self.tangent(x[i], sigma[i])
        return at, value, slope, error

    def tangent(self, x: Array, sigma: Array) -> tuple[Array, float, Array, Array]:
        """Return a point at or beside x, g there, a subgradient, and bounds on its errors.

        Every subgradient of a convex function lies between its backward and forward
        differences, so half their gap bounds the error. A wide gap means a kink.
        """
        slope, error = np.zeros((2, self.dim))
        if self.grad is not None:
            slope[self.columns] = self._given_gradient(x)
            if np.isfinite(slope).all():
                return x, float(self.values(x[None])[0, 0]), slope, error

        step, weight = _first_step(x, sigma)
        best, found = np.inf, (x, np.inf, error, error)
        for attempt, (shrink, moved, way) in enumerate(_ATTEMPTS):
            at = x + moved * self._direction(x, step, weight, way) if moved else x
            value, slope, error, noise = (a[0] for a in self._differences(at[None], shrink * step))
            if (doubt := float(_doubt(slope, error, weight))) < best:
                best, found = doubt, (at, value, slope, error)
            if best < _SMOOTH or (best < 1e-5 and attempt >= 3):
                break
            if attempt == 0:
                step = _clear_of_rounding(step, weight, slope, noise)
        return found

    def _direction(self, x: Array, step: Array, weight: Array, way: str) -> Array:
        """Return a move that is about one step long in every output."""
        if way == "random":
            return step * np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, self.dim)
        rough = self._differences(x[None], step * 1e-5)[1][0] * weight
        varies = np.abs(rough) > 1e-9 * np.abs(rough).max()
        longest = (step[varies] / weight[varies]).max(initial=0.0)
        return rough / (np.abs(rough).max() or 1.0) * weight * longest

    def _given_gradient(self, x: Array) -> Array:
        assert self.grad is not None
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self.grad(x[self.columns]), float).reshape(len(self.columns))
        except ArithmeticError:
            return np.full(len(self.columns), np.nan)
        except Exception as error:
            raise RegionError(
                f"grad of {self.labels[0]} failed at {x[self.columns]} with {error!r}. "
                f"It must return {len(self.columns)} number(s)."
            ) from error

    def _differences(self, x: Array, step: Array) -> tuple[Array, Array, Array, Array]:
        """Return g, its central differences, bounds on their errors, and g's own rounding."""
        used, count = self.columns, len(self.columns)
        step = ((np.abs(x) + np.maximum(step, 4 * EPS * np.abs(x))) - np.abs(x))[:, used]
        moves = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]) * step[:, None]
        points = (x[:, None, used] + moves).reshape(-1, count)
        values = self.call(self.g, points).reshape(len(x), 2 * count + 1) - self.shift
        here, (slope, error) = values[:, 0], np.zeros((2, *x.shape))
        with np.errstate(invalid="ignore"):
            forward = (values[:, 1 : count + 1] - here[:, None]) / step
            backward = (here[:, None] - values[:, count + 1 :]) / step
            slope[:, used] = (forward + backward) / 2
            noise = EPS * (
                np.abs(here) + abs(self.shift) + self.size + np.abs(slope * x).sum(axis=1)
            )
            error[:, used] = np.abs(forward - backward) / 2 + noise[:, None] / step
        lost = ~np.isfinite(values).all(axis=1)
        slope[lost], error[lost], noise[lost] = 1.0, np.inf, np.inf
        return here, slope, error, noise

    def widened(self, by: Array) -> Self:
        return replace(self, shift=self.shift + float(by[0]))

    def embedded(self, columns: Array, dim: int) -> Self:
        return replace(self, dim=dim, columns=columns[self.columns])

    def in_program(self, frame: Frame, level: tuple[float, float] | None) -> Function:
        center, T, sigma = frame.center[0], frame.matrix[0], frame.sigma[0]
        offset, unit = level or (0.0, 0.0)
        _, at_center, slope, _ = self.tangent(center, sigma)
        size = max(float(np.linalg.norm(slope @ T)), abs(at_center - offset), unit)
        size = size if 0 < size < np.inf else self.size or 1.0

        def value(z: Array) -> float:
            g = self.values((center + T @ z[:-1])[None])[0, 0]
            return min((g - offset - unit * z[-1]) / size, 1e30)

        def gradient(z: Array) -> Array:
            return np.append(self.tangent(center + T @ z[:-1], sigma)[2] @ T, -unit) / size

        def write(language: str, z: Any) -> Any:
            x = [
                sum((float(t) * z[j] for j, t in enumerate(T[i]) if t), float(center[i]))
                for i in self.columns
            ]
            return (self.native[language](x) - self.shift - offset - unit * z[-1]) / size

        text = f"{self.labels[0]}(center + T u)"
        if self.formula:
            text = f"({self.formula} at x = center + T u)"
        if level is not None:
            text += f" - ({offset:.6g} + {unit:.6g} s)"
        return Function(value, gradient, text, {key: partial(write, key) for key in self.native})


def _first_step(x: Array, sigma: Array) -> tuple[Array, Array]:
    """Return the usual step in each output, and how much that output's slope matters."""
    length = np.maximum(np.abs(x), sigma)
    return 5e-8 * np.where(length > 0, length, 1.0), np.where(sigma > 0, sigma, length * EPS)


def _doubt(slope: Array, error: Array, weight: Array) -> Array:
    """Return a slope's error beside its size."""
    with np.errstate(divide="ignore", invalid="ignore"):
        strength = (np.abs(slope) * weight).sum(axis=-1)
        return np.where(strength > 0, (error * weight).sum(axis=-1) / strength, error.any(axis=-1))


def _clear_of_rounding(step: Array, weight: Array, slope: Array, noise: Any) -> Array:
    """An output near zero needs a step that stands clear of g's own rounding."""
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = 3e7 * (noise / np.abs(slope * weight).max(axis=-1))[..., None] * weight
    return np.maximum(step, np.nan_to_num(needed, posinf=0.0))


def _is_domain_error(error: Exception) -> bool:
    """Recognise what ``math.log(-1)`` and ``(-1) ** 0.5`` lead to, across Python versions."""
    words = ("math domain", "expected a positive", "expected a nonnegative", "complex")
    return isinstance(error, ValueError | TypeError) and any(w in str(error) for w in words)
