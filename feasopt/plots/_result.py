"""The verdicts of one run."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from feasopt import oracles
from feasopt._procedures.protocol import percent
from feasopt._regions.constraints import Rows
from feasopt._regions.region import Region, region_of
from feasopt._requirements.meaning import meaning_of
from feasopt._results.limits import that_matter
from feasopt._results.result import Result
from feasopt.plots import _region, _style
from feasopt.rules._heuristics import output_level
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most systems that get a name on an axis, and an interval or rectangle.
_LISTED, _OUTLINED = 30, 200
# The most that get a name in the plane.
_NAMED = 15


def result(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each system's estimate and verdict.

    With two outputs, the means lie in the plane with the region. With one, they are ranked
    against its limits. With more, systems are ranked by their margin to the tightest
    constraint: -g over the standard deviation of one replication's g, to first order and with
    the outputs taken as independent.

    Rectangles and intervals are Student's, for one system at the run's confidence. They show
    precision, and are not the method's own test. Above 200 systems they are left out. A system
    with too few replications to be placed is counted in the legend.
    """
    if not isinstance(result, Result):
        raise InputError(f"plots.result needs the Result of a run; got {result!r:.80}.")
    ax, stated = _style.axes(ax), _as_stated(result)
    if stated is None or stated.region.dim > 2:
        _margins(ax, stated or result)
    else:
        (_line if stated.region.dim == 1 else _plane)(ax, stated)
    return ax


def _as_stated(result: Result) -> Result | None:
    """Return the result over the quantities as they were written; None if a curve prevents it."""
    region, body = result.region, result.region._body
    meaning = meaning_of(region)
    if not meaning.ratios:
        return result
    if body.curved:
        return None
    ratios = list(map(meaning.ratio_in, body.labels))
    used = np.flatnonzero(body.uses[[ratio is None for ratio in ratios]].any(axis=0))
    stated = [ratio.text for ratio in meaning.ratios]
    names = [*stated, *(result.outputs[j] for j in used)]
    A, b = np.zeros((len(ratios), len(names))), body.rows.b.copy()
    for j, (label, ratio) in enumerate(zip(body.labels, ratios, strict=True)):
        if ratio is None:
            A[j, len(stated) :] = body.rows.A[j, used]
        else:
            limit = meaning.requirements[label].tested
            A[j, names.index(ratio.text)], b[j] = limit.sign, limit.sign * limit.value
    means, stderr = np.array([result._estimates()[name] for name in names]).transpose(1, 2, 0)
    return replace(
        result,
        region=region_of([Rows(body.labels, A, b)], len(names), names),
        outputs=tuple(names),
        means=means,
        stderr=stderr,
    )


def _plane(ax: Axes, result: Result) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    shown = np.flatnonzero(np.isfinite(result.means).all(axis=1))
    means, half = result.means[shown], _half_widths(result, shown)
    entries = [(_region.draw(ax, result.region, _view(result, shown)), "region")]
    if len(shown) <= _OUTLINED and half.any():
        corners = means[:, None] + half[:, None] * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        style: dict[str, Any] = {"facecolor": "none", "linewidth": 0.6, "alpha": 0.6}
        colors = [_style.VERDICTS[verdict]["color"] for verdict in result.verdicts[shown]]
        ax.add_collection(PolyCollection(list(corners), edgecolor=colors, **style), autolim=False)
        entries += [(Patch(edgecolor="black", **style), f"{percent(result.confidence)} rectangle")]
    ax.set(xlabel=_style.literal(result.outputs[0]), ylabel=_style.literal(result.outputs[1]))
    # Finding the best place for a legend is slow among many points.
    loc = "best" if len(shown) <= 2000 else "upper right"
    named = 0 < len(shown) <= _style.MOST_NAMED
    _mark(ax, result, shown, means[:, 0], means[:, 1], entries, "beside" if named else loc)
    if named:
        # In a crowd, only those that matter most get a name.
        chosen = np.isin(shown, (ranked := that_matter(result))[np.isin(ranked, shown)][:_NAMED])
        names = [
            result.names[i] if is_chosen else None
            for i, is_chosen in zip(shown, chosen, strict=True)
        ]
        _style.name_points(ax, means[:, 0], means[:, 1], names)


def _line(ax: Axes, result: Result) -> None:
    shown = np.flatnonzero(np.isfinite(result.means[:, 0]))
    shown = shown[np.argsort(result.means[shown, 0], kind="stable")]
    view = np.vstack([_view(result, shown), _rank_limits(len(shown))])
    entries = [(_region.draw(ax, result.region, view), "region")]
    ax.set_xlabel(_style.literal(result.outputs[0]))
    _ranked(ax, result, shown, result.means[shown, 0], _half_widths(result, shown)[:, 0], entries)


def _margins(ax: Axes, result: Result) -> None:
    shown = np.flatnonzero(np.isfinite(result.means + result.stderr).all(axis=1))
    margins = in_standard_errors(result.region, result.means[shown], result.stderr[shown])
    root = np.sqrt(result.n[shown])
    order = np.argsort(margins.min(axis=1) / root, kind="stable")
    shown, margins, root = shown[order], margins[order], root[order]
    x, half = margins.min(axis=1) / root, _quantile(result, shown, 1) / root
    finite = np.isfinite(x)
    edge = 1.3 * (np.abs(x[finite]) + np.minimum(half, 4 / root)[finite]).max(initial=0.0) or 1.0
    if edge > 30:
        ax.set_xscale("symlog", linthresh=1)
    x, half = np.clip(x, -edge, edge), np.where(finite, half, 0.0)
    ax.set_xlim(-1.1 * edge, 1.1 * edge)
    entries = [(ax.axvspan(0, 1.1 * edge, color=_style.REGION, zorder=0), "region")]
    ax.axvline(0, color=_style.BOUNDARY, linewidth=1.2, zorder=1.5)
    note = "" if finite.all() else ";\ninfinite margins are drawn at the edge"
    ax.set_xlabel(f"margin to the tightest constraint (standard deviations){note}")
    if 0 < len(shown) <= _LISTED:
        labels = [_style.literal(result.region._body.labels[k], 28) for k in margins.argmin(axis=1)]
        ax.secondary_yaxis("right").set_yticks(np.arange(len(shown)) + 1, labels, fontsize="small")
    _ranked(ax, result, shown, x, half, entries)


def in_standard_errors(region: Region, means: Array, stderr: Array) -> Array:
    """Return -g over its standard error, (r, k), with slopes from steps of one standard error."""
    g = region._body.values(means)
    noise = np.zeros_like(g)
    with np.errstate(all="ignore"):
        for unit in np.eye(region.dim):
            moves = np.abs([region._body.values(means + s * unit * stderr) - g for s in (-1, 1)])
            noise = np.hypot(noise, np.where(np.isfinite(moves), moves, 0.0).max(axis=0))
        # A constant that sits on its limit is feasible, and no noise can move it out.
        return np.where(noise > 0, -g / noise, np.where(g <= 0, np.inf, -np.inf))


def _ranked(
    ax: Axes, result: Result, shown: Array, x: Array, half: Array, entries: list[Any]
) -> None:
    y = np.arange(len(shown)) + 1
    if len(shown) <= _OUTLINED and half.any():
        bars = ax.hlines(y, x - half, x + half, color="grey", linewidth=0.8)
        entries += [(bars, f"{percent(result.confidence)} interval")]
    if len(shown) <= _LISTED:
        ax.set_yticks(y, [_style.literal(result.names[i]) for i in shown], fontsize="small")
    else:
        ax.set_ylabel("systems, in rank order")
    ax.set_ylim(*_rank_limits(len(shown)))
    _mark(ax, result, shown, x, y, entries, "best" if len(shown) <= 2000 else "upper left")


def _rank_limits(count: int) -> tuple[float, float]:
    return 0.4 - 0.02 * count, 0.6 + 1.02 * count


def _mark(
    ax: Axes, result: Result, shown: Array, x: Array, y: Array, entries: list[Any], loc: str
) -> None:
    from matplotlib.lines import Line2D

    size, keys = float(np.clip(13 * max(len(shown), 1) ** -0.2, 1.5, 6)), []
    options: dict[str, Any] = {
        "markersize": size,
        "markeredgewidth": size / 5,
        "rasterized": len(shown) > 5000,
    }
    for verdict, style in _style.VERDICTS.items():
        if (chosen := result.verdicts[shown] == verdict).any():
            depth = 1.9 if verdict == "undecided" else 2
            ax.plot(x[chosen], y[chosen], ls="", label=verdict, zorder=depth, **style, **options)
            keys.append((Line2D([], [], linestyle="", **style), f"{verdict} ({chosen.sum():,})"))
    missing = len(result.names) - len(shown)
    title = f"{missing:,} not drawn: too few replications" if missing else None
    _style.legend(ax, keys + entries, loc=loc, title=title)


def _quantile(result: Result, shown: Array, m: int) -> Array:
    counts, place = np.unique(result.n[shown], return_inverse=True)
    return -scipy.special.stdtrit(counts - 1, output_level(1 - result.confidence, m) / 2)[place]


def _half_widths(result: Result, shown: Array) -> Array:
    half = _quantile(result, shown, result.region.dim)[:, None] * result.stderr[shown]
    return np.where(np.isfinite(half), half, 0.0)


def _view(result: Result, shown: Array) -> Array:
    """Return limits that hold the means, most of their error, and some of the boundary."""
    region, means = result.region, result.means[shown]
    if not len(shown):
        unit = _region.lengths(np.zeros(region.dim), region._body.anchor[None])
        return _region.padded(_region.landmarks(region, unit), unit / 2)
    half = np.fmin(_half_widths(result, shown), 4 * result.stderr[shown])
    points, inside = np.vstack([means - half, means + half]), region.contains(means)
    if inside.all() or not inside.any():
        nearest = oracles.inscribed_rectangle if inside.all() else oracles.touching_rectangle
        unit = _region.lengths(np.ptp(points, axis=0), points)
        points = np.vstack([points, nearest(region, means[0], unit).point])
    return _region.padded(points[np.isfinite(points).all(axis=1)])
