"""What the pictures share. Colour is never the only cue, and the palette is Okabe and Ito's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from feasopt._results.names import shown_value
from feasopt_solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, VERMILION, REGION, BOUNDARY = "#0072B2", "#D55E00", "#DCE9F2", "#333333"
PALETTE = (BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MOST_NAMED, _LONGEST_NAME = 100, 24
VERDICTS: dict[str, dict[str, Any]] = {
    "feasible": {"marker": "o", "color": BLUE},
    "infeasible": {"marker": "x", "color": VERMILION},
    "undecided": {"marker": "^", "color": "black", "markerfacecolor": "white"},
}


def axes(ax: Axes | None) -> Axes:
    if ax is not None and not hasattr(ax, "contourf"):
        raise InputError(
            f"ax must be Matplotlib axes; got {ax!r}. To save, use .figure.savefig(...)."
        )
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(name: Any, longest: int = 40) -> str:
    """Return a user's name as text that Matplotlib will not read as mathematics."""
    text = str(name)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    if options.get("loc") == "beside":
        options |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    # Matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
    made = ax.legend(handles, blanks, fontsize="small", title_fontsize="small", **options)
    for text, (_, label) in zip(made.get_texts(), entries, strict=True):
        text.set_text(label)


def name_points(ax: Axes, x: Any, y: Any, names: Sequence[Any]) -> None:
    """Write each name clear of the rest and of the points, but for None. The axes must be final."""
    import textalloc

    figure: Any = ax.get_figure()
    named = [k for k, name in enumerate(names) if name is not None]
    size = 9 if len(names) <= 8 else 7.5
    figure.draw_without_rendering()  # so that the layout has given the axes their size
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    textalloc.allocate(
        ax,
        x[named],
        y[named],
        [literal(short(names[k]), _LONGEST_NAME) for k in named],
        x_scatter=x,
        y_scatter=y,
        textsize=size,
        margin=0.003,
        min_distance=0.01,
        max_distance=0.7,
        nbr_candidates=3000,
        linecolor="#444444",
        linewidth=0.5,
    )


def short(name: Any) -> Any:
    """A design's name that is too long keeps its values, which tell it from the others."""
    if len(str(name)) > _LONGEST_NAME and hasattr(name, "parameters"):
        return ", ".join(map(shown_value, name.parameters.values()))
    return name


def panels(ax: Axes, down: int, across: int, count: int) -> list[Axes]:
    """Share out the place of some axes among several."""
    if count == 1:
        return [ax]
    figure: Any = ax.get_figure()
    place: Any = ax.get_subplotspec()
    places = place.subgridspec(down, across)
    ax.remove()
    return [figure.add_subplot(places[k]) for k in range(count)]
