"""A result as a table for people: text for a terminal, HTML for a notebook."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

from feasopt._results.names import label

if TYPE_CHECKING:
    from feasopt._results.result import Result

_OUTPUTS_SHOWN = 6


def as_text(result: Result, limit: int | None) -> str:
    rows = _cells(result, limit)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if j < 2 else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, "", *_sentences(result)])


def as_html(result: Result, limit: int | None) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head, *body = _cells(result, limit)
    table = f"<thead>{row(head, 'th')}</thead><tbody>{''.join(row(r, 'td') for r in body)}</tbody>"
    text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in _sentences(result))
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{text}</div>'


def _cells(result: Result, limit: int | None) -> list[list[str]]:
    count, shown = len(result.names), result.outputs[:_OUTPUTS_SHOWN]
    long = limit is not None and count > limit
    rest = ["…"] * (len(result.outputs) > len(shown))
    rows = [["system", "verdict", "n", *["more"] * (result.more is not None), *shown, *rest]]
    for i in [*range(10), -1, *range(count - 10, count)] if long else range(count):
        if i < 0:
            rows.append(["…"] * len(rows[0]))
            continue
        verdict = str(result.verdicts[i])
        if verdict == "undecided" and result.n[i]:
            verdict += " (leans in)" if result.best_guess[i] else " (leans out)"
        more = [] if result.more is None else [f"{result.more[i]:,}" if result.more[i] else ""]
        estimates = map(_estimate, result.means[i, : len(shown)], result.stderr[i])
        rows.append([label(result.names[i]), verdict, f"{result.n[i]:,}", *more, *estimates, *rest])
    # A name must not be able to move the terminal's cursor.
    return [[cell if cell.isprintable() else repr(cell)[1:-1] for cell in row] for row in rows]


def _estimate(mean: float, error: float) -> str:
    """Write a mean to the digits that its standard error supports."""
    if not error > 0:
        return "" if np.isnan(mean) else f"{mean:.6g}"
    places = 1 - int(np.floor(np.log10(error)))
    if -6 <= places <= 7:
        return f"{mean:,.{max(places, 0)}f} ± {error:,.{max(places, 0)}f}"
    digits = int(np.clip(np.log10(max(abs(mean), error) / error) + 2, 2, 15))
    return f"{mean:.{digits}g} ± {error:.2g}"


def _sentences(result: Result) -> list[str]:
    counts = ", ".join(
        f"{np.count_nonzero(result.verdicts == verdict):,} {verdict}"
        for verdict in ("feasible", "infeasible", "undecided")
    )
    seed = "" if result.seed is None else f"; seed {result.seed}"
    summary = f"{counts}; {result.n.sum():,} replications{seed}."
    return [summary, result.guarantee, *(f"Note: {note}" for note in result.notes)]
