"""What a page says, and the one file that it is written to. Users' text is always escaped."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from feasopt._report.figures import Figure
from feasopt._results.tables import Table
from feasopt_solvers.errors import InputError

# A row of cells that are kept on one line must fit in about this many characters.
_CHARACTERS_ACROSS = 110


@dataclass(frozen=True)
class Page:
    """The parts of a report, in the order in which they are read."""

    title: str
    answer: str
    table: Table
    settings: Mapping[str, str]
    summary: Sequence[str] = ()
    asked: Sequence[str] = ()
    attention: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    guarantee: str = ""
    assumptions: Sequence[str] = ()

    def write(self, path: str | os.PathLike[str]) -> None:
        import jinja2

        source = resources.files("feasopt._report").joinpath("page.html").read_text("utf-8")
        settings: dict[str, Any] = {"trim_blocks": True, "undefined": jinja2.StrictUndefined}
        template = jinja2.Environment(autoescape=True, **settings).from_string(source)
        columns, cells = zip(*self.table._cells(None), strict=True)
        _, *rows = zip(*cells, strict=True)
        short = _CHARACTERS_ACROSS // len(columns)
        text = template.render(page=self, columns=columns, rows=rows, short=short)
        try:
            Path(path).expanduser().write_text(text, encoding="utf-8", errors="backslashreplace")
        except OSError as error:
            raise InputError(f"Cannot write {str(path)!r}: {error.strerror}.") from error


def check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'to_html needs a file\'s path, such as "report.html"; got {path!r:.80}.')
