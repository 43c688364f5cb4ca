"""Which systems survive as each limit tightens."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._procedures.protocol import FEASIBLE, INFEASIBLE, UNDECIDED
from feasopt._requirements.limits import Listed
from feasopt._results.sweep import Sweep
from feasopt.plots import _style
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Dark, middling and white, so that they differ in grey too.
_SHADES = {FEASIBLE: _style.BLUE, UNDECIDED: "#F0C060", INFEASIBLE: "white"}
_WORDS = {FEASIBLE: "meets the limit", UNDECIDED: "? not settled", INFEASIBLE: "fails it"}
_MOST_LIMITS_LABELLED = 12


def sweep(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """Draw a panel for each quantity, with its limits from the loosest to the tightest.

    Each system's bar runs for as long as it meets them, and the number that do is at the top. The
    systems are in one order in all panels, which share out the place of ``ax``. The first is
    returned.
    """
    from matplotlib.patches import Patch

    if not isinstance(sweep, Sweep):
        raise InputError(f"plots.sweep needs what sweep returns; got {sweep!r:.80}.")
    ladders, count, own = sweep._ladders(), len(sweep.names), ax is None
    ax, named = _style.axes(ax), count <= _style.MOST_NAMED
    figure: Any = ax.get_figure()
    if own:
        figure.set_size_inches(3.5 + 2.6 * len(ladders), max(3.5, 1.5 + 0.11 * count * named))
    axes = _style.panels(ax, 1, len(ladders), len(ladders))
    order = np.lexsort([-(verdicts == FEASIBLE).sum(axis=0) for _, verdicts in ladders[::-1]])
    for panel, (ladder, verdicts) in zip(axes, ladders, strict=True):
        _survivors(panel, ladder, verdicts[:, order].T, named)
    if named:
        size = np.clip(0.7 * 72 * (figure.get_figheight() - 1.2) / count, 3, 9)
        names = [_style.literal(sweep.names[i], 30) for i in order]
        axes[0].set_yticks(np.arange(count), names, fontsize=size)
    else:
        axes[0].set_ylabel(f"{count:,} systems")
    present = [v for v in _SHADES if v != UNDECIDED or (sweep.verdicts == "undecided").any()]
    entries = [(Patch(facecolor=_SHADES[v], edgecolor="#999999"), _WORDS[v]) for v in present]
    _style.legend(axes[-1], entries, loc="beside")
    return axes[0]


def _survivors(ax: Axes, ladder: list[Listed], verdicts: Array, named: bool) -> None:
    from matplotlib.colors import to_rgb

    colours = np.array([to_rgb(_SHADES[verdict]) for verdict in sorted(_SHADES)])
    ax.imshow(colours[verdicts], aspect="auto", interpolation="nearest")
    ax.vlines(np.arange(len(ladder)) - 0.5, -0.5, len(verdicts) - 0.5, color="#DDDDDD", lw=2.5)
    if named:
        ax.hlines(np.arange(len(verdicts)) - 0.5, -0.5, len(ladder) - 0.5, color="#DDDDDD", lw=0.6)
        for i, k in np.argwhere(verdicts == UNDECIDED):
            ax.text(k, i, "?", ha="center", va="center", fontsize="x-small")
    ticks = np.arange(0, len(ladder), math.ceil(len(ladder) / _MOST_LIMITS_LABELLED))
    ax.set_xticks(ticks, [f"{ladder[k].written:.6g}" for k in ticks], fontsize="small")
    ax.set_xlabel(f"{_style.literal(ladder[0].key)} {ladder[0].relation}   (tighter →)")
    ax.set(yticks=[], xlim=(-0.5, len(ladder) - 0.5), ylim=(len(verdicts) - 0.5, -0.5))
    top, counts = ax.secondary_xaxis("top"), (verdicts == FEASIBLE).sum(axis=0)
    top.set_xticks(ticks, [f"{counts[k]:,}" for k in ticks], fontsize="small")
    top.set_xlabel("systems that meet it", fontsize="small")
