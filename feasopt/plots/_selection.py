"""The objective against the tightest margin, with the pick marked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._requirements.meaning import meaning_of
from feasopt._results import selection as roles
from feasopt._results.selection import Selection
from feasopt.plots import _style
from feasopt.plots._result import in_standard_errors
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAR = {"marker": "*", "markersize": 17, "markeredgecolor": "black", "zorder": 4}
_ROLES: dict[str, dict[str, Any]] = {
    roles.PICK: _STAR | {"color": "#E69F00"},
    roles.BEST_GUESS: _STAR | {"color": "white"},
    roles.IN_THE_RUNNING: _style.VERDICTS["undecided"] | {"zorder": 3},
    roles.SET_ASIDE: {"marker": "o", "markersize": 4, "color": "#777777"},
}
# The most systems that get a name, and that get bars.
_MOST_NAMED, _MOST_BARS = 12, 200
# Margins in standard deviations are drawn to a logarithmic scale beyond one, if any is this large.
_FAR = 5
_IN_DEVIATIONS = "margin to the tightest constraint (standard deviations)"


def selection(selection: Selection, ax: Axes | None = None) -> Axes:
    """Draw each simulated system's objective against its margin to the tightest constraint.

    The margin is in the constraint's own units if there is only one, and otherwise in standard
    deviations of one replication. Bars are two standard errors. With no region, or no objective,
    the replications take its place.
    """
    if not isinstance(selection, Selection):
        raise InputError(f"plots.selection needs what select returns; got {selection!r:.80}.")
    ax, shown = _style.axes(ax), np.flatnonzero(selection.n > 1)
    effort = selection.n[shown], np.zeros(len(shown)), "replications"
    x, x_error, x_label = _margins(selection, shown) if selection.region else effort
    y, y_error, y_label = effort
    if selection.objective is not None:
        (y, y_error), y_label = (part[shown] for part in selection._scores), selection.objective
    ax.set(xlabel=_style.literal(x_label, 70), ylabel=_style.literal(y_label))
    if not selection.region:
        ax.set_xscale("log")
    elif x_label == _IN_DEVIATIONS and np.abs(x).max(initial=0) > _FAR:
        ax.set_xscale("symlog", linthresh=1)

    if len(shown) <= _MOST_BARS:
        ax.errorbar(x, y, 2 * y_error, 2 * x_error, ls="", color="#BBBBBB", lw=0.8, zorder=1.8)
    entries: list[tuple[Any, str]] = []
    for role, style in _ROLES.items():
        if (chosen := selection.roles[shown] == role).any():
            (points,) = ax.plot(x[chosen], y[chosen], ls="", rasterized=len(shown) > 5000, **style)
            entries.append((points, role + f" ({chosen.sum():,})" * int(chosen.sum() > 1)))
    if selection.region:
        ax.axvline(0, color=_style.BOUNDARY, linewidth=1.2, zorder=1.5)
        left, right = ax.get_xlim()
        entries.append((ax.axvspan(0, max(right, 0), color=_style.REGION, zorder=0), "region"))
        ax.set_xlim(left, right)
    if missing := len(selection.names) - len(shown):
        entries.append((ax.plot([], [], ls="")[0], f"not simulated ({missing:,})"))
    _style.legend(ax, entries, loc="beside")
    ax.set_title(_style.literal(selection._answer(), 80), fontsize="medium")
    if 0 < len(shown) <= _MOST_NAMED:
        _style.name_points(ax, x, y, [selection.names[i] for i in shown])
    return ax


def _margins(selection: Selection, shown: Array) -> tuple[Array, Array, str]:
    """Return each system's margin, its standard error, and the axis's label."""
    assert selection.region is not None
    body, means, stderr = selection.region._body, selection.means[shown], selection.stderr[shown]
    if len(body.labels) == 1 and not body.curved:
        label, meaning = f"margin to the limit {body.labels[0]}", meaning_of(selection.region)
        if ratio := meaning.ratio_in(body.labels[0]):
            limit = meaning.requirements[body.labels[0]].tested
            value, error = (part[shown] for part in selection._quantities[ratio.text])
            return limit.sign * (float(limit.value) - value), error, label
        return -body.values(means)[:, 0], np.linalg.norm(stderr * body.rows.A, axis=1), label
    root = np.sqrt(selection.n[shown])
    margins = in_standard_errors(selection.region, means, stderr).min(axis=1) / root
    edge = 1.2 * np.abs(margins[np.isfinite(margins)]).max(initial=1.0)
    return np.clip(margins, -edge, edge), np.isfinite(margins) / root, _IN_DEVIATIONS
