"""Find the part of a region of one or two outputs that is worth showing, and draw it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._regions.region import Region
from feasopt.plots._style import BOUNDARY, REGION
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(ax: Axes, region: Region, view: Array, fill: bool = True) -> Any:
    """Draw the region within ``view``, (2, 2), and return a handle for the legend.

    With one output, it is a vertical band.
    """
    from matplotlib.patches import Patch

    count = 2001 if region.dim == 1 else 401 if region._body.algebraic else 101
    x, y = np.linspace(view[:, 0], view[:, 1], count).T
    y = y[[0, -1]] if region.dim == 1 else y
    g = np.array([_values(region, np.column_stack([x, np.full(count, at)])) for at in y[[0, -1]]])
    # Constraints in different units must be on one scale for their maximum to interpolate well.
    scale = np.where(np.isfinite(g), np.abs(g), 0.0).max(axis=(0, 1))
    scale[scale == 0] = 1.0
    rows = (_values(region, np.column_stack([x, np.full(count, at)])) / scale for at in y)
    worst = np.clip([row.max(axis=1) for row in rows], -1.0, 1.0)
    if fill and worst.min() < 0:
        ax.contourf(x, y, worst, levels=[-2, 0], colors=[REGION], zorder=0)
    if worst.min() < 0 < worst.max():
        ax.contour(x, y, worst, levels=[0], colors=[BOUNDARY], linewidths=1.2, zorder=2.5)
    ax.set(xlim=view[0], ylim=view[1])
    return Patch(facecolor=REGION if fill else "none", edgecolor=BOUNDARY, linewidth=1.2)


def lengths(sizes: Array, points: Array) -> Array:
    """Return a positive length for each output: its size, or failing that its magnitude."""
    magnitude = np.abs(points).max(axis=0)
    return np.where(sizes > 0, sizes, np.where(magnitude > 0, magnitude, 1.0))


def padded(points: Array, margin: Array | float = 0.0) -> Array:
    """Return limits, (m, 2), that hold the points with room to spare."""
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    room = 0.06 * lengths(high - low, points)
    return np.column_stack([low - room, high + room])


def landmarks(region: Region, unit: Array) -> Array:
    """Return boundary points that show the shape: the corners, or what rays from inside meet."""
    body = region._body
    if not body.curved and region.dim == 2 and len(corners := _corners(region, unit)):
        return corners
    angles = np.linspace(0, 2 * np.pi, 2 if region.dim == 1 else 128, endpoint=False)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)[:, : region.dim] * unit
    low, high = np.full(len(rays), -100.0), np.full(len(rays), 100.0)
    for _ in range(50):
        middle = (low + high) / 2
        inside = body.contains(body.anchor + 2 ** middle[:, None] * rays)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    reach, met = 2**low, high < 100
    if not met.any():
        return body.anchor[None]
    if body.curved and region.dim == 2:
        met &= reach <= 5 * np.median(reach[met])
    else:  # a half-space or a slab looks the same all along
        met &= np.arange(len(rays)) % (len(rays) // 2) == reach.argmin() % (len(rays) // 2)
    return body.anchor + reach[met, None] * rays[met]


def _corners(region: Region, unit: Array) -> Array:
    """Follow each row's line to the ends of the stretch that the other rows allow."""
    rows = region._body.rows
    norms = np.linalg.norm(rows.A * unit, axis=1)
    A, b = (rows.A * unit)[norms > 0] / norms[norms > 0, None], rows.b[norms > 0] / norms[norms > 0]
    feet, along = A * b[:, None], A[:, ::-1] * [1, -1]
    slope, slack = along @ A.T, b - feet @ A.T
    end = np.divide(slack, slope, out=np.full_like(slack, np.inf), where=slope > 1e-12).min(axis=1)
    ends = feet[end < np.inf] + end[end < np.inf, None] * along[end < np.inf]
    rounding = 1e-9 * (np.abs(ends) @ np.abs(A).T + np.abs(b))
    return ends[(ends @ A.T - b <= rounding).all(axis=1)] * unit


def _values(region: Region, points: Array) -> Array:
    return region._body.values(points[:, : region.dim])
