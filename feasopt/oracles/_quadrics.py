"""Closed forms and one-dimensional searches for a single quadric, on a stack of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.constraints import Quadric
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array


def is_round(block: Quadric, frame: Frame) -> bool:
    """Say whether the quadric is a ball or an ellipsoid along the frame's own axes."""
    curvatures = block.curvatures
    return (
        frame.diagonal and curvatures is not None and (curvatures > 0)[block.uses[0]].all().item()
    )


def touch_round(block: Quadric, frame: Frame) -> tuple[Array, Array, Array]:
    """Return bounds on the touching rectangle, and its point, where ``is_round`` and σ > 0.

    With e the distances from the middle, ``‖(e - t w)₊‖ - radius`` is convex and falling in t,
    so Newton's steps rise to its zero.
    """
    assert block.curvatures is not None and block.hint is not None
    middle, root = np.nan_to_num(block.hint), np.sqrt(block.curvatures)[:, None]
    radius = np.sqrt(-2 * block.quadratic(middle[None])[0][0])
    offset = frame.center - middle
    e, w = np.abs(offset.T, order="C") * root, np.multiply(frame.axes.T, root, order="C")
    t, rest = np.zeros(len(frame)), np.empty_like(e)
    for _ in range(100):
        np.maximum(np.subtract(e, np.multiply(w, t, out=rest), out=rest), 0.0, out=rest)
        length = np.sqrt(np.einsum("mr,mr->r", rest, rest))
        slope = np.einsum("mr,mr->r", rest, w) / np.maximum(length, radius * EPS)
        step = np.divide(length - radius, slope, out=np.zeros_like(t), where=length > radius)
        t += step
        if (step <= 1e-9 * t).all():
            break
    rounding = 8 * EPS * (radius + np.abs(middle) @ root[:, 0])
    pad = np.divide(rounding, slope, out=np.zeros_like(t), where=t > 0) + 1e-14 * t
    upper = np.where(step <= 1e-9 * t, t + step + pad, np.inf)
    reach = frame.axes * t[:, None] * (root.T > 0)
    return np.maximum(t - pad, 0.0), upper, frame.center - np.clip(offset, -reach, reach)


def lowest_round(block: Quadric, frame: Frame) -> Array:
    """Return the u of the unit rectangle where g is least, where ``is_round``."""
    H, g, _ = block.expand(frame)
    h = np.diagonal(H, axis1=1, axis2=2)
    return np.clip(np.divide(-g, h, out=np.zeros_like(g), where=h > 0), -1.0, 1.0)


def project(block: Quadric, frame: Frame) -> Array:
    """Return the nearest u of the set to each centre outside it, by the secular equation."""
    h, g, c, turn = _diagonalised(block, frame)
    high = np.einsum("ri,ri->r", g, g) / c
    mu = _bisect(lambda mu: _value(-g / (mu[:, None] + h), h, g, c) > 0, high * 1e-18, high)
    return turn(-g / (mu[:, None] + h))


def depth(block: Quadric, frame: Frame) -> tuple[Array, Array]:
    """Return a lower bound on each inner centre's distance to the boundary, and its direction.

    The bound is the Lagrangian dual, which is exact here (the S-lemma) and valid for any μ.
    """
    h, g, c, turn = _diagonalised(block, frame)
    top, squared = h.max(axis=1), np.einsum("ri,ri->r", g, g)
    gaps = top[:, None] - h
    high = np.maximum((squared + np.sqrt(squared**2 - 2 * c * top * squared)) / (-2 * c), top * EPS)
    flat = high == 0
    high[flat] = 1.0
    mu = _bisect(lambda mu: _value(g / (mu[:, None] + gaps), h, g, c) < 0, high * 1e-18, high)
    u = g / (mu[:, None] + gaps)
    lower = np.sqrt(np.maximum(-2 * c - np.einsum("ri,ri->r", g, u), 0.0) / (mu + top))
    # In the hard case, the gradient has no part along the sharpest axis, which takes the rest.
    short = np.sqrt(np.maximum(lower**2 - np.einsum("ri,ri->r", u, u), 0.0))
    sharpest = (np.arange(len(u)), h.argmax(axis=1))
    u[sharpest] = np.copysign(np.hypot(u[sharpest], short), u[sharpest])
    return np.where(flat, np.inf, lower), turn(u)


def crossing(block: Quadric, center: Array, step: Array) -> Array:
    """Return the t at which ``center + t·step`` leaves the set, from a centre inside."""
    c, gradient = block.quadratic(center)
    a, b = ((step @ block.F.T) ** 2).sum(axis=1), np.einsum("ri,ri->r", gradient, step)
    root = np.sqrt(np.maximum(b**2 - 2 * a * c, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.where(b > 0, -2 * c / (b + root), (root - b) / a)
    return np.where(np.isnan(t), np.inf, np.maximum(t, 0.0))


def _diagonalised(block: Quadric, frame: Frame) -> tuple[Array, Array, Array, Any]:
    """Return the quadratic along its eigenvectors, and the map from those back to u."""
    c, gradient = block.quadratic(frame.center)
    if frame.diagonal and block.curvatures is not None:
        return block.curvatures * frame.axes**2, gradient * frame.axes, c, lambda y: y
    H, g, c = block.expand(frame)
    h, vectors = np.linalg.eigh(H)
    turned = np.einsum("ri,rij->rj", g, vectors)
    return np.maximum(h, 0.0), turned, c, lambda y: np.einsum("rij,rj->ri", vectors, y)


def _value(u: Array, h: Array, g: Array, c: Array) -> Array:
    return np.einsum("ri,ri->r", u, h * u / 2 + g) + c


def _bisect(too_high: Any, low: Array, high: Array) -> Array:
    """Halve the logarithm's range until the two ends agree to about 1e-11."""
    for _ in range(42):
        middle = np.sqrt(low) * np.sqrt(high)
        above = too_high(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
