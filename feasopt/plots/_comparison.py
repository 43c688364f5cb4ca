"""Errors against replications."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt.plots import _style
from feasopt_solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from feasopt._experiments.methods import Comparison

_MARKERS = "osD^vP<>Xph*"


def comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each method's errors against its mean replications, with one standard error.

    A filled marker is the share of runs with a wrong verdict. A hollow one above it also counts
    the runs that left a system undecided outside the tolerance: it is 1 - ``pcd``. Without the
    truth, the marker is the share of best guesses that differ from the majority's.
    """
    from matplotlib.lines import Line2D
    from matplotlib.ticker import LogLocator, PercentFormatter, StrMethodFormatter

    if not hasattr(comparison, "summary"):
        raise InputError(f"plots.comparison needs what compare returns; got {comparison!r:.80}.")
    ax, table, entries = _style.axes(ax), comparison.summary.fillna(0.0), list[Any]()
    known = "pcd" in table
    x = table["mean_replications"].to_numpy()
    y = (table["any_wrong"] if known else 1 - table["agreement"]).to_numpy()
    errors = table[["any_wrong_se" if known else "agreement_se", "mean_replications_se"]].to_numpy()
    unsettled = 1 - table["pcd"].to_numpy() if known else y
    for k, label in enumerate(table.index):
        style: dict[str, Any] = {
            "marker": _MARKERS[k % len(_MARKERS)],
            "color": _style.PALETTE[k % len(_style.PALETTE)],
            "linestyle": "",
        }
        ax.errorbar(x[k], y[k], *errors[k], elinewidth=0.8, **style)
        if unsettled[k] > y[k] + 1e-12:
            ax.vlines(x[k], y[k], unsettled[k], style["color"], "dotted", linewidth=0.8)
            ax.plot(x[k], unsettled[k], markerfacecolor="white", **style)
        entries.append((Line2D([], [], **style), textwrap.fill(_style.literal(label, 160), 32)))
    if (unsettled > y + 1e-12).any():
        hollow = Line2D([], [], marker="o", linestyle="", color="grey", markerfacecolor="white")
        entries.append((hollow, "wrong or undecided"))
    if x.max() > 10 * x.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x.max() < 300 * x.min() else (1,)))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    top = 1.08 * np.maximum(y + errors[:, 0], unsettled).max() or 0.05
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="mean replications", ylim=(-0.04 * top, top))
    ax.set_ylabel("runs with a wrong verdict" if known else "best guesses against the majority")
    _style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
