"""Dolan and Moré's performance profile."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._inputs import checks
from feasopt.plots import _style
from feasopt_solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")
_MEASURES = ("total_time", "solve_time", "build_time", "iterations")


def solver_profile(table: Any, ax: Axes | None = None, *, measure: str = "total_time") -> Axes:
    """Draw the share of instances that each solver solved within a factor of the best one's cost.

    ``table`` is from ``compare_solvers`` or ``replay``, and only its ``"optimal"`` rows count as
    solved. So a curve's left end is how often that solver was best, and its right end how often it
    succeeded.
    """
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    if not {"instance", "solver", "status"} <= set(getattr(table, "columns", ())):
        raise InputError(
            f"solver_profile needs the table of compare_solvers or replay; got {table!r:.80}."
        )
    ax, measure = _style.axes(ax), checks.choice("measure", measure, _MEASURES)
    cost = table[measure].where(table["status"] == "optimal").clip(lower=np.finfo(float).tiny)
    ratio = cost / cost.groupby(table["instance"]).transform("min")
    end, entries = 1.5 * np.nan_to_num(ratio.max(), nan=1.0), []
    for k, (solver, ratios) in enumerate(ratio.groupby(table["solver"], sort=False)):
        solved = np.sort(ratios.dropna())
        shares = np.arange(len(solved) + 1) / len(ratios)
        style: dict[str, Any] = {
            "color": _style.PALETTE[k % len(_style.PALETTE)],
            "linestyle": _DASHES[k % len(_DASHES)],
        }
        (line,) = ax.step([1, *solved, end], [*shares, shares[-1]], where="post", **style)
        entries.append((line, f"{_style.literal(solver)} ({len(solved)} of {len(ratios)})"))
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), ylabel="instances solved")
    ax.set_xlabel(f"{measure.replace('_', ' ')}, as a multiple of the best solver's")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
