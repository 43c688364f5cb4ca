"""Tables for people: text for a terminal, HTML for a notebook."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt_solvers.console import printable
from feasopt_solvers.program import Array

_ROWS_AT_EACH_END, _OUTPUTS_SHOWN, _REQUIREMENTS_SHOWN = 10, 6, 8


@dataclass(frozen=True)
class Column:
    """A heading, and the cell of each row. Words are set to the left, and numbers to the right."""

    heading: str
    cell: Callable[[int], str]
    words: bool = False


@dataclass(frozen=True)
class Table:
    """Columns over ``count`` rows, and the sentences below them. An empty column is left out.

    If ``rows`` are given, just those are shown.
    """

    columns: Sequence[Column]
    count: int
    sentences: Sequence[str]
    rows: Sequence[int] | None = None

    def as_text(self, limit: int | None) -> str:
        padded = [
            [
                (str.ljust if column.words else str.rjust)(cell, max(map(len, cells)))
                for cell in cells
            ]
            for column, found in self._cells(limit)
            for cells in [[*map(printable, found)]]
        ]
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n".join([*lines, "", *(printable(_harmless(s)) for s in self.sentences)])

    def as_html(self, limit: int | None) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = zip(*(cells for _, cells in self._cells(limit)), strict=True)
        rows = "".join(row(cells, "td") for cells in body)
        table = f"<table><thead>{row(head, 'th')}</thead><tbody>{rows}</tbody></table>"
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self.sentences)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{text}</div>'

    def _cells(self, limit: int | None) -> list[tuple[Column, list[str]]]:
        rows: Sequence[int | None] = self.rows or range(self.count)
        if limit is not None and len(rows) > limit:
            rows = [*rows[:_ROWS_AT_EACH_END], None, *rows[-_ROWS_AT_EACH_END:]]
        found: list[tuple[Column, list[str]]] = []
        for column in self.columns:
            cells = ["…" if i is None else column.cell(i) for i in rows]
            if not found or any(cell for i, cell in zip(rows, cells, strict=True) if i is not None):
                found.append((column, [*map(_harmless, [column.heading, *cells])]))
        return found


def estimate_columns(
    estimates: Mapping[str, tuple[Array, Array]], reported: int = 0
) -> list[Column]:
    """Return a column for each of the first few means, and for the last ``reported``."""

    def column(name: str, means: Array, stderr: Array) -> Column:
        return Column(name, lambda i: estimate(means[i], stderr[i]))

    columns = [column(name, *pair) for name, pair in estimates.items()]
    limited = len(columns) - reported
    if limited > _OUTPUTS_SHOWN:
        columns[_OUTPUTS_SHOWN:limited] = [Column("…", lambda _: "…")]
    return columns


def estimate(mean: float, error: float) -> str:
    """Write a mean to the digits that its standard error supports."""
    if not error > 1e-13 * abs(mean):
        return "" if np.isnan(mean) else f"{mean:.6g}"
    places = 1 - int(np.floor(np.log10(error)))
    if -6 <= places <= 7:
        return f"{mean:,.{max(places, 0)}f} ± {error:,.{max(places, 0)}f}"
    digits = int(np.clip(np.log10(max(abs(mean), error) / error) + 2, 2, 15))
    return f"{mean:.{digits}g} ± {error:.2g}"


def requirements(labels: Sequence[str], tolerance: Any) -> str:
    """Say what was asked of the means, and what the table's ± stands for."""
    rest = len(labels) - _REQUIREMENTS_SHOWN
    listed = "; ".join([*labels[:_REQUIREMENTS_SHOWN], *[f"and {rest:,} more"] * (rest > 0)])
    required = f"Required of the means: {listed}. " * bool(labels)
    return f"{required}{tolerances(tolerance)}In the table, ± is one standard error."


def plain(tolerance: Any) -> Any:
    """Return a tolerance as a number, a list or a dict."""
    if hasattr(tolerance, "items"):
        return {str(key): float(value) for key, value in tolerance.items() if value}
    return np.asarray(tolerance, dtype=float).tolist()


def tolerances(given: Any) -> str:
    if isinstance(given := plain(given), dict):
        shown = [f"{value:g} for {key}" for key, value in given.items()]
    else:
        shown = [f"{value:g}" for value in np.ravel(given)] if np.any(given) else []
    shown[_REQUIREMENTS_SHOWN:] = ["…"] * (len(shown) > _REQUIREMENTS_SHOWN)
    return f"Tolerance: {', '.join(shown)}. " * bool(shown)


def _harmless(text: str) -> str:
    """A name must not be able to move the terminal's cursor."""
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    return character if character.isprintable() else repr(character)[1:-1]


def any_of(tolerance: Any) -> bool:
    return bool(tolerances(tolerance))
