"""Our plots as SVG that can stand inside a page."""

from __future__ import annotations

import io
import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from feasopt_solvers.errors import FeasoptError

# Narrow enough, in inches, that its text can still be read on a phone.
WIDTH = 6.8
_WHOLE = re.compile(r'<svg[^>]*viewBox="([^"]*)"[^>]*>(.*)</svg>', re.DOTALL)
_TAG = re.compile(r"<[^>]*>")
_NAMES_AN_ID = re.compile(r'( id="|href="#|="url\(#)')


class Figure(NamedTuple):
    """``svg`` is Matplotlib's own markup, in which it has escaped all text. It may be empty."""

    description: str
    svg: str = ""
    box: str = ""


def drawn(
    plot: Callable[[Any], object], description: str, height: float = 4.2, width: float = WIDTH
) -> Figure:
    """Draw on fresh axes. A picture that cannot be drawn becomes a line, and spoils nothing."""
    import matplotlib
    import matplotlib.figure
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = matplotlib.figure.Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    # Text stays text, so the reader's own fonts show whatever ours lack.
    style: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "feasopt",
        "svg.image_inline": True,
        "text.usetex": False,
    }
    try:
        with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
            plot(figure.subplots())
            nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(text := io.StringIO(), format="svg", metadata=nothing)
    except (FeasoptError, ValueError) as error:
        return Figure(f"A picture could not be drawn: {error}")
    match = _WHOLE.search(text.getvalue())
    assert match is not None
    # The figures share one page, so each needs ids of its own.
    prefix = f"f{zlib.crc32(description.encode(errors='replace')):x}-"
    svg = _TAG.sub(lambda tag: _NAMES_AN_ID.sub(rf"\g<1>{prefix}", tag[0]), match[2])
    return Figure(description, re.sub(r">\s+<", "><", svg), match[1])
