"""Regions with one curved constraint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feasopt._inputs import checks
from feasopt._regions.callables import General
from feasopt._regions.constraints import Block, NormBound, QuadraticBound, Rows
from feasopt._regions.region import Region, output_names
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

Names = Sequence[str] | None


class Ball(Region):
    """The points within ``radius`` of ``center``: g = ‖x - center‖ - radius.

    Examples
    --------
    >>> Ball([0, 0], 5).contains([[3, 4], [4, 4]])
    array([ True, False])
    """

    def __init__(self, center: Any, radius: float, *, names: Names = None) -> None:
        center, names = _vector("center", center, names)
        radius, dim = _scalar("radius", radius), len(center)
        if radius <= 0:
            fault = "is empty" if radius < 0 else "has no interior"
            raise RegionError(f"A ball of radius {radius} {fault}. Give a positive radius.")
        label = f"distance from the centre <= {radius:.12g}"
        self._define([NormBound((label,), center, np.eye(dim), np.zeros(dim), radius)], dim, names)


class Ellipsoid(Region):
    """The region with g = √((x - center)ᵀ shape⁻¹ (x - center)) - 1.

    ``shape`` is positive definite; its eigenvalues are the squares of the semi-axes.
    """

    def __init__(self, center: Any, shape: ArrayLike, *, names: Names = None) -> None:
        center, names = _vector("center", center, _first(names, center, shape))
        dim = len(center)
        shape = _square("shape", shape, dim, names)
        scale, unit = checks.correlation(shape)
        if not checks.is_semidefinite(shape) or np.linalg.eigvalsh(unit)[0] < 1e-15:
            raise RegionError(
                "shape must be symmetric and positive definite: otherwise the ellipsoid is "
                "not convex or has no interior. Its eigenvalues are the squared semi-axes."
            )
        F = np.linalg.inv(np.linalg.cholesky(unit)) / scale
        self._define([NormBound(("the ellipsoid",), center, F, np.zeros(dim), 1.0)], dim, names)


class Quadratic(Region):
    """The region with g = ½ xᵀQ x + q·x - p, for positive semidefinite Q."""

    def __init__(self, Q: ArrayLike, q: Any, p: float, *, names: Names = None) -> None:
        q, names = _vector("q", q, _first(names, q, Q))
        block = quadratic_block("the quadratic", _square("Q", Q, len(q), names), q, _scalar("p", p))
        self._define([block], len(q), names)


class Convex(Region):
    """The region g(x) ≤ 0, for any convex callable of an array of ``dim`` outputs.

    Parameters
    ----------
    g
        It need not be smooth. Outside its domain it returns inf or NaN.
    grad
        Returns a subgradient. Without it, finite differences with error bounds are used.
    inside
        A point of the region, needed only if g's domain is too small to be found.

    Notes
    -----
    Convexity is spot-checked, which can refute it but not prove it.
    """

    def __init__(
        self,
        g: Callable[[Array], float],
        dim: int,
        grad: Callable[[Array], ArrayLike] | None = None,
        *,
        names: Names = None,
        inside: ArrayLike | None = None,
    ) -> None:
        dim = checks.whole("dim", dim, 1)
        self._define([_general(g, dim, names, inside, grad=grad)], dim, names)


class Separable(Region):
    """The region Σ gⱼ(xⱼ) ≤ 0, for convex functions of one number each.

    Its maximum over a rectangle takes 2m calls, where a general function's takes 2^m.
    """

    def __init__(
        self,
        functions: Sequence[Callable[[float], float]],
        *,
        names: Names = None,
        inside: ArrayLike | None = None,
    ) -> None:
        terms = () if callable(functions) else tuple(functions)
        if not terms or not all(map(callable, terms)):
            raise RegionError("functions must be a list with one callable for each output.")

        def separable(x: Array) -> float:
            return sum(term(value) for term, value in zip(terms, x, strict=True))

        self._define(
            [_general(separable, len(terms), names, inside, terms=terms)], len(terms), names
        )


def quadratic_block(label: str, Q: Array, q: Array, p: float, origin: Array | None = None) -> Block:
    """Return ``½ yᵀQ y + q·y ≤ p`` with ``y = x - origin``, refusing it if it is not convex."""
    if not Q.any():
        return Rows((label,), q[None], np.array([p]))
    Q = (Q + Q.T) / 2
    if not checks.is_semidefinite(Q):
        raise RegionError(
            f"As written, the region is not convex: {label} curves the wrong way (its matrix "
            "is not positive semidefinite). A sum of squares may be limited from above only."
        )
    return QuadraticBound.of(label, Q, q, p, origin)


def _general(g: Any, dim: int, names: Names, inside: Any, **parts: Any) -> General:
    if not callable(g) or not (parts.get("grad") is None or callable(parts["grad"])):
        raise RegionError("g, and grad if it is given, must be functions of an array of outputs.")
    names = output_names(names, dim)
    if inside is not None:
        inside = checks.points("inside", inside, dim, names)[0][0]
    label = getattr(g, "__name__", "g").replace("<lambda>", "g")
    return General((label,), g, dim, np.arange(dim), inside=inside, **parts)


def _vector(name: str, value: Any, names: Names) -> tuple[Array, Names]:
    names = output_names(checks.labels_of(value) if names is None else names)
    vector = np.array(checks.numeric(name, checks.by_name(name, value, names)), ndmin=1)
    if vector.ndim != 1:
        raise RegionError(f"{name} has shape {vector.shape}; give one number for each output.")
    return vector, output_names(names, len(vector))


def _scalar(name: str, value: Any) -> float:
    if checks.numeric(name, value).ndim:
        raise RegionError(f"{name} must be one number; got {value!r:.80}.")
    return float(value)


def _first(names: Names, vector: Any, matrix: Any) -> Names:
    return names if names is not None else checks.labels_of(vector) or checks.labels_of(matrix)


def _square(name: str, value: Any, dim: int, names: Names) -> Array:
    matrix = np.array(checks.numeric(name, checks.square_by_name(name, value, names)), ndmin=2)
    if matrix.shape != (dim, dim):
        raise RegionError(f"{name} has shape {matrix.shape}; {dim} output(s) need {(dim, dim)}.")
    return matrix
