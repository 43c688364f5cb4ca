"""Where each rule would give a verdict."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from feasopt._inputs import checks
from feasopt._regions.frame import Frame
from feasopt._regions.region import Region, body_of, display_names
from feasopt._requirements.parsing import as_region
from feasopt.models._arguments import standardise
from feasopt.oracles._solver import SolverLike, resolve
from feasopt.plots import _region, _style
from feasopt.rules._rule import Rule
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES: tuple[Any, ...] = ("--", ":", "-.", (0, (7, 2, 1, 2, 1, 2)), (0, (9, 3)))
_COLORS = ("#000000", "#009E73", "#882255", "#0072B2", "#D55E00")
_FILLS = {"feasible": ("#BFDCEC", ".."), "infeasible": ("#FAE6D8", "//")}


def decision_map(
    region: Region,
    stderr: Any = None,
    rule: str | Sequence[str] = "best-hyperplane",
    *,
    cov: Any = None,
    confidence: float = 0.95,
    ax: Axes | None = None,
    limits: Any = None,
    solver: SolverLike = "auto",
) -> Axes:
    """Show where an estimate would be called feasible, infeasible or nothing.

    Parameters
    ----------
    region
        It has one or two outputs.
    stderr, cov
        The estimate's standard errors, or its covariance.
    rule
        One of those of ``feasopt.rules.confidence``, or several. The first is shaded, and each
        has its own line around the band in which it says nothing.
    limits
        ``(low, high)`` for each output. By default, the region's corners or outline.
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    body = body_of(region := as_region(region))
    if body.dim > 2:
        raise InputError(f"A decision map takes one or two outputs; this region has {body.dim}.")
    beta = 1 - checks.fraction("confidence", confidence, 0.95)
    frame = standardise(region, body.anchor, stderr, cov, label="stderr")[1]
    names: list[Any] = list(rule) if isinstance(rule, list | tuple) and rule else [rule]
    rules = [Rule(name, body, resolve(solver)) for name in names]
    view, level = _view(region, frame.sigma[0], beta, limits), np.sqrt(-2 * np.log(beta))
    ax, entries = _style.axes(ax), list[Any]()
    for k, (name, each) in enumerate(zip(names, rules, strict=True)):
        x, y, score = _refined(partial(_score, each, frame, beta), view, level)
        for sign, (verdict, (color, hatch)) in zip((1, -1), _FILLS.items(), strict=True):
            if k == 0:
                ink = _style.VERDICTS[verdict]["color"], 0.35
                entries.append((Patch(facecolor=color, edgecolor=ink, hatch=hatch), verdict))
                shade = ax.contourf(x, y, sign * score, [level, 99], colors=color, hatches=[hatch])
                shade.set(edgecolor=ink, linewidth=0, label=verdict)
        if k == 0:
            entries.append((Patch(facecolor="white", edgecolor="lightgrey"), "undecided"))
        line, color = _LINES[k % len(_LINES)], _COLORS[k % len(_COLORS)]
        if levels := [edge for edge in (-level, level) if score.min() < edge < score.max()]:
            ax.contour(x, y, score, levels, colors=color, linestyles=[line]).set_label(name)
        entries.append((Line2D([], [], color=color, linestyle=line), str(name)))
    entries.append((_region.draw(ax, region, view, fill=False), "region"))
    labels = [_style.literal(name) for name in display_names(region.names, body.dim)]
    ax.set_xlabel(labels[0])
    ax.set_ylabel(labels[1]) if body.dim == 2 else ax.set_yticks([])
    _style.legend(
        ax, entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3.5
    )
    return ax


def _view(region: Region, sigma: Array, beta: float, limits: Any) -> Array:
    if limits is None:
        unit = _region.lengths(sigma, region._body.anchor[None])
        view = _region.padded(
            _region.landmarks(region, unit), (2 - scipy.stats.norm.ppf(beta)) * unit
        )
    else:
        view = np.atleast_2d(checks.numeric("limits", limits))
        if view.shape != (region.dim, 2) or (view[:, 0] >= view[:, 1]).any():
            raise InputError("limits must be (low, high) for each output, with low below high.")
    return np.vstack([view, [0.0, 1.0]])[:2]


def _score(rule: Rule, frame: Frame, beta: float, points: Array) -> Array:
    """Return ±√(-2 log doubt), positive inside: nearly a distance, so that it interpolates well."""
    points, place = np.unique(points[:, : rule.body.dim], axis=0, return_inverse=True)
    axes = np.broadcast_to(frame.axes, (len(points), *frame.axes.shape[1:]))
    doubt = np.clip(1 - rule.confidence(Frame(points, axes), beta), 1e-300, 1.0)
    size = np.minimum(np.sqrt(-2 * np.log(doubt)), 9.0)
    return np.where(rule.body.contains(points), size, -size)[place.ravel()]


def _refined(
    score: Callable[[Array], Array], view: Array, level: float
) -> tuple[Array, Array, Array]:
    """Halve a grid's cells three times, and evaluate only in those that a verdict's edge nears."""
    values, wanted = np.zeros((17, 17)), np.ones((17, 17), dtype=bool)
    for halvings in itertools.count():
        x, y = np.linspace(view[:, 0], view[:, 1], len(values)).T
        if wanted.any():
            values[wanted] = score(np.stack(np.meshgrid(x, y), axis=-1)[wanted])
        if halvings == 3:
            break
        known = np.full((2 * len(values) - 1,) * 2, np.nan)
        known[::2, ::2] = values
        near = np.lib.stride_tricks.sliding_window_view(np.pad(known, 1, "edge"), (3, 3))
        low, high = np.nanmin(near, axis=(2, 3)), np.nanmax(near, axis=(2, 3))
        slack = 0.5 * 3.0**-halvings  # an edge may bulge between two points on one side of it
        crossed = [(low - slack < edge) & (edge < high + slack) for edge in (-level, level)]
        values, wanted = np.nanmean(near, axis=(2, 3)), np.isnan(known) & np.any(crossed, axis=0)
    return x, y, values
