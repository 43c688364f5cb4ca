"""What the pictures share. Colour is never the only cue, and the palette is Okabe and Ito's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from feasopt_solvers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, VERMILION, REGION, BOUNDARY = "#0072B2", "#D55E00", "#DCE9F2", "#333333"
PALETTE = (BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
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
    # Matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
    made = ax.legend(handles, blanks, fontsize="small", title_fontsize="small", **options)
    for text, (_, label) in zip(made.get_texts(), entries, strict=True):
        text.set_text(label)
