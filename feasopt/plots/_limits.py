"""Each design's estimate and interval against each limit, in the quantity's own units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._results.limits import AgainstALimit, against_limits, that_matter
from feasopt._results.report import Report
from feasopt._results.selection import BEST_GUESS, PICK, Selection
from feasopt.plots import _style
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DRAWN, _MOST_PANELS = 30, 6
_MARKS: dict[str, dict[str, Any]] = _style.VERDICTS | {
    PICK: {"marker": "*", "color": "#E69F00", "markersize": 12, "markeredgecolor": "black"},
    BEST_GUESS: {"marker": "*", "color": "white", "markersize": 12, "markeredgecolor": "black"},
    "estimate": {"marker": "o", "color": "#555555", "markersize": 4},
}
# The view reaches this many times as far from the limit as most designs lie. Any further off is
# drawn at the edge, so that it does not squeeze the close cases together.
_REACH = 3.0


def limits(result: Report, ax: Axes | None = None) -> Axes:
    """Draw a panel for each requirement, with each design's estimate against its limit.

    It takes a ``Result``, a ``Selection`` or a ``Sweep``. Bars are two standard errors, and a mark
    shows the design's verdict on all requirements together. Of many designs, the 30 that matter
    most are drawn. The panels share out the place of ``ax``, and the first is returned.
    """
    if not isinstance(result, Report) or not (found := against_limits(result)[:_MOST_PANELS]):
        raise InputError(
            f"plots.limits needs the result of a run that has limits; got {result!r:.80}."
        )
    own, ax = ax is None, _style.axes(ax)
    figure: Any = ax.get_figure()
    if own:
        figure.set_size_inches(7, len(found) * (1.3 + 0.19 * min(len(result.names), MOST_DRAWN)))
    axes = _style.panels(ax, len(found), 1, len(found))
    for panel, limit in zip(axes, found, strict=True):
        against_one(panel, result, limit)
    return axes[0]


def against_one(ax: Axes, report: Report, limit: AgainstALimit) -> None:
    value, stderr = limit.estimate
    ranked = that_matter(report)
    shown = ranked[np.isfinite(value[ranked])][:MOST_DRAWN]
    shown = shown[np.argsort(limit.sign * value[shown], kind="stable")]
    x, half, y = value[shown], 2 * np.nan_to_num(stderr[shown]), np.arange(len(shown))
    left, right = _view(x, half, np.array(limit.values))
    ax.errorbar(x, y, xerr=half, ls="", color="#777777", lw=1.2, zorder=2)

    kinds, entries = _kinds(report)[shown], list[tuple[Any, str]]()
    edge = 0.015 * (right - left)
    for kind, style in _MARKS.items():
        if (chosen := kinds == kind).any():
            (marks,) = ax.plot(
                x[chosen].clip(left + edge, right - edge), y[chosen], ls="", zorder=3, **style
            )
            entries.append((marks, kind))
    for k in np.flatnonzero((x < left) | (x > right)):
        high = x[k] > right
        text, place = (
            (f"{x[k]:.3g} →", right - 3 * edge) if high else (f"← {x[k]:.3g}", left + 3 * edge)
        )
        ax.text(place, y[k], text, ha="right" if high else "left", va="center", fontsize="x-small")
    lines = [ax.axvline(each, color=_style.BOUNDARY, lw=1.2, zorder=1.5) for each in limit.values]
    tightest = min(limit.values, key=lambda each: limit.sign * each)
    ax.axvspan(left if limit.sign > 0 else right, tightest, color=_style.REGION, zorder=0)
    ax.set_yticks(
        y, [_style.literal(_style.short(report.names[i]), 28) for i in shown], fontsize="small"
    )
    ax.set(
        xlim=(left, right),
        ylim=(max(len(shown), 1) - 0.4, -0.6),
        xlabel=_style.literal(limit.name, 60),
    )
    ax.set_title(_style.literal(limit.label, 60), fontsize="medium")
    ax.locator_params(axis="x", nbins=6)
    _style.legend(ax, [*entries, (lines[0], "limit")], loc="beside")


def _kinds(report: Report) -> Array:
    if isinstance(report, Selection):
        return np.where(np.isin(report.roles, [PICK, BEST_GUESS]), report.roles, "estimate")
    verdicts = getattr(report, "verdicts", np.zeros(()))
    return verdicts if verdicts.ndim == 1 else np.full(len(report.names), "estimate")


def _view(x: Array, half: Array, values: Array) -> tuple[float, float]:
    astray = np.abs(x[:, None] - values).min(axis=1) + half
    reach = _REACH * np.quantile(astray, 0.7) if len(x) else 0.0
    low = max((x - half).min(initial=values.min()), values.min() - reach)
    high = min((x + half).max(initial=values.max()), values.max() + reach)
    room = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
    return low - room, high + room
