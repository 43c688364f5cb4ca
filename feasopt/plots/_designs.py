"""Verdicts over a grid's parameters."""

from __future__ import annotations

import contextlib
import itertools
import math
import string
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._results.names import parameters_of, shown_value
from feasopt._results.result import Result
from feasopt.plots import _style
from feasopt_solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS: dict[str, dict[str, Any]] = {
    "feasible": {"facecolor": "#9CCBE8"},
    "infeasible": {"facecolor": "#F2BE96"},
    "undecided": {"facecolor": "white", "hatch": "///"},
}
_INFERRED: dict[str, dict[str, Any]] = {
    "feasible": {"facecolor": "#E1EFF8"},
    "infeasible": {"facecolor": "#FDF4EC"},
}
_MOST_PANELS, _MOST_TICKS = 64, 20
# Labels side by side need more room: about this many characters fit along a map.
_ACROSS = 40


def design_map(result: Result, ax: Axes | None = None) -> Axes:
    """Draw a grid's verdicts: a strip for one parameter, a map for two, and several maps beyond.

    A feasible design has a tick. An infeasible one has the letter of the constraint that it failed,
    and an undecided one is hatched, with a question mark. A verdict that was inferred from a
    declared order is pale, with a dot or a small letter. Several maps share out the place of
    ``ax``, and the first is returned.
    """
    if not isinstance(result, Result) or not (columns := parameters_of(result.names)):
        raise InputError("design_map needs the Result of a run on systems from fo.grid.")
    on_grid = [
        i
        for i, name in enumerate(result.names)
        if len(getattr(name, "parameters", ())) == len(columns)
    ]
    cells = {key: [shown_value(column[i]) for i in on_grid] for key, column in columns.items()}
    levels = {key: _levels([columns[key][i] for i in on_grid]) for key in cells}
    varying = [key for key in levels if len(levels[key]) > 1] or list(levels)[:1]
    across, up, rest = varying[0], varying[1:2], varying[2:]
    panels = list(itertools.product(*(levels[key] for key in rest)))
    if len(panels) > _MOST_PANELS:
        raise InputError(f"That would be {len(panels)} maps. Fix a parameter, or use to_frame().")

    failed = set(result.reasons[result.verdicts != "feasible"])
    letters = dict(
        zip((c for c in result.region.constraints if c in failed), _letters(), strict=False)
    )
    axes = _panels(ax, [len(levels[key]) for key in rest], tall=bool(up))
    for panel, values in zip(axes, panels, strict=True):
        here = [k for k in range(len(on_grid)) if tuple(cells[key][k] for key in rest) == values]
        size = 12 if len(panels) * len(here) <= 150 else 8 if len(panels) * len(here) <= 600 else 5
        for k in here:
            x, y = (levels[key].index(cells[key][k]) if key else 0 for key in (across, "".join(up)))
            _cell(panel, x, y, result, on_grid[k], letters, size)
        _label(panel.xaxis, across, levels[across])
        _label(panel.yaxis, "".join(up), levels[up[0]] if up else [""])
        panel.set(
            xlim=(-0.5, len(levels[across]) - 0.5),
            ylim=(-0.5, len(levels[up[0]]) - 0.5 if up else 0.5),
        )
        title = ", ".join(f"{key}={value}" for key, value in zip(rest, values, strict=True))
        panel.set_title(_style.literal(title), fontsize="small")
        if len(panels) > 1:
            panel.label_outer()
    _legend(axes, result, letters, len(result.names) - len(on_grid))
    return axes[0]


def _levels(values: list[Any]) -> list[str]:
    with contextlib.suppress(TypeError, ValueError):  # Words stay in the order given.
        values = sorted(values, key=float)
    return list(dict.fromkeys(map(shown_value, values)))


def _letters() -> Any:
    return (
        "".join(word)
        for k in (1, 2, 3)
        for word in itertools.product(string.ascii_uppercase, repeat=k)
    )


def _panels(ax: Axes | None, counts: list[int], tall: bool) -> list[Axes]:
    count = math.prod(counts)
    across = counts[-1] if len(counts) > 1 else min(count, 4)
    down, own = math.ceil(count / across), ax is None
    ax = _style.axes(ax)
    figure: Any = ax.get_figure()
    if own:
        figure.set_size_inches(max(8, 3 + 2.6 * across), max(4.8 if tall else 2.2, 2.6 * down))
    return _style.panels(ax, down, across, count)


def _cell(
    ax: Axes, x: int, y: int, result: Result, i: int, letters: dict[str, str], size: int
) -> None:
    from matplotlib.patches import Rectangle

    verdict, letter = result.verdicts[i], letters.get(result.reasons[i], "")
    inferred = result.inferred[i] is not None
    style = _INFERRED[verdict] if inferred else _CELLS[verdict]
    ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, edgecolor="#999999", lw=0.5, **style))
    text = {"feasible": "✓", "infeasible": letter, "undecided": f"{letter}?"}[verdict]
    if inferred:
        text = {"feasible": "·", "infeasible": letter.lower()}[verdict]
    behind = (
        {"facecolor": "white", "edgecolor": "none", "pad": 1} if verdict == "undecided" else None
    )
    ax.text(
        x,
        y,
        text,
        ha="center",
        va="center",
        fontsize=size,
        bbox=behind,
        alpha=0.55 if inferred else 1,
    )
    if result.baseline is not None and result.names[i] == result.baseline:
        ax.add_patch(Rectangle((x - 0.46, y - 0.46), 0.92, 0.92, fill=False, lw=2, zorder=3))


def _label(axis: Any, name: str, levels: list[str]) -> None:
    across = _ACROSS // (min(max(map(len, levels)), 14) + 1) if axis.axis_name == "x" else math.inf
    every = math.ceil(len(levels) / min(_MOST_TICKS, max(across, 8)))
    axis.set_ticks(
        np.arange(len(levels))[::every], [_style.literal(v, 14) for v in levels[::every]]
    )
    axis.set_label_text(_style.literal(name))
    axis.set_tick_params(length=0)


def _legend(axes: list[Axes], result: Result, letters: dict[str, str], others: int) -> None:
    from matplotlib.patches import Patch

    def key(verdict: str) -> Any:
        return Patch(edgecolor="#999999", **_CELLS[verdict])

    entries = [(key("feasible"), "✓: feasible")]
    entries += [
        (key("infeasible"), f"{k}: fails {_style.literal(c, 44)}") for c, k in letters.items()
    ]
    if any(name is not None for name in result.inferred):
        pale = {
            verdict: Patch(edgecolor="#999999", **style) for verdict, style in _INFERRED.items()
        }
        entries.append((pale["feasible"], "·: feasible, inferred from the order"))
        entries += [(pale["infeasible"], "small letter: fails, inferred from the order")] * bool(
            letters
        )
    if result.undecided:
        entries.append((key("undecided"), "?: undecided, and nearest that limit"))
    if hasattr(result.baseline, "parameters"):
        entries.append((Patch(fill=False, lw=2), "the baseline"))
    remarks = ["A letter is the clearest failure only."] * (len(letters) > 1)
    title = "\n".join(remarks + [f"{others} not on the grid."] * bool(others)) or None
    rightmost = max(axes, key=lambda ax: (round(ax.get_position().x1, 6), ax.get_position().y1))
    _style.legend(
        rightmost, entries, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, title=title
    )
