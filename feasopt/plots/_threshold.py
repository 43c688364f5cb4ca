"""A threshold's probes, with its limit and its bracket."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._results.limits import against_limits
from feasopt._results.names import shown_value
from feasopt._results.threshold import Threshold
from feasopt.plots import _style
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORDS = {
    "feasible": "proved feasible",
    "infeasible": "proved infeasible",
    "undecided": "for aiming",
}
# The close view reaches this many of the bracket's widths to each side. It is drawn only if that is
# under this share of the whole range.
_CLOSE, _WORTH_A_CLOSE_VIEW = 3.0, 0.4


def threshold(threshold: Threshold, ax: Axes | None = None) -> Axes:
    """Draw the limited quantity at each value that was tried, with its limit and the bracket.

    Of several requirements, the one that fails at the bracket is drawn. Bars are two standard
    errors. If the bracket is narrow, a close view of it goes beside the whole range. The two share
    out the place of ``ax``, and the first is returned.
    """
    if not isinstance(threshold, Threshold):
        raise InputError(f"plots.threshold needs what threshold returns; got {threshold!r:.80}.")
    probes, own, ax = threshold.probes, ax is None, _style.axes(ax)
    values = [name.parameters[threshold.parameter] for name in probes.names]
    numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values if numeric else range(len(values)), dtype=float)
    proved = (threshold.feasible_at, threshold.infeasible_at)
    ends = [values.index(value) for value in proved if value is not None]
    limits = against_limits(probes)
    failing = probes.reasons[ends[-1]] if ends else None
    limit = next((each for each in limits if each.label == failing), limits[0])

    views = [np.ones(len(x), dtype=bool)]
    if len(ends) == 2 and (1 + 2 * _CLOSE) * np.ptp(x[ends]) < _WORTH_A_CLOSE_VIEW * np.ptp(x):
        views.append(np.abs(x - x[ends].mean()) <= (0.5 + _CLOSE) * np.ptp(x[ends]))
    figure: Any = ax.get_figure()
    if own:
        figure.set_size_inches(4.5 + 2.8 * len(views), 4.2)
    axes = _style.panels(ax, 1, len(views), len(views))
    entries: list[tuple[Any, str]] = []
    for panel, shown, title in zip(axes, views, ("the whole range", "close up"), strict=False):
        y, stderr = (part[shown] for part in limit.estimate)
        drawn = _probes(panel, x[shown], y, stderr, probes.verdicts[shown])
        drawn.append((panel.axhline(limit.values[0], color=_style.BOUNDARY, lw=1.2), "the limit"))
        if len(ends) == 2:
            bracket = " to ".join(shown_value(values[i]) for i in sorted(ends))
            drawn.append((panel.axvspan(*x[ends], color="#E69F00", alpha=0.3, zorder=0), bracket))
        entries = entries or drawn
        panel.set(xlabel=_style.literal(threshold.parameter))
        panel.set_title(title if len(views) > 1 else "", fontsize="small")
        panel.locator_params(axis="x", nbins=5, integer=all(type(v) is int for v in values))
    if not numeric:
        axes[0].set_xticks(x, [_style.literal(shown_value(value), 14) for value in values])
    axes[0].set_ylabel(_style.literal(limit.name))
    _style.legend(axes[-1], entries, loc="beside")
    return axes[0]


def _probes(ax: Axes, x: Array, y: Array, stderr: Array, verdicts: Array) -> list[tuple[Any, str]]:
    ax.errorbar(x, y, 2 * np.nan_to_num(stderr), color="#BBBBBB", lw=0.8, zorder=1)
    entries = []
    for verdict, style in _style.VERDICTS.items():
        if (chosen := verdicts == verdict).any():
            size = 4 if verdict == "undecided" else 7
            (points,) = ax.plot(x[chosen], y[chosen], ls="", markersize=size, **style)
            entries.append((points, _WORDS[verdict]))
    return entries
