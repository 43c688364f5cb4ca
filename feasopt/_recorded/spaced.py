"""Text whose cells are set apart by spaces, which also occur inside names and labels.

A name is given to a column only if the file proves that they belong together. In order:

1. The columns are aligned, and the name stands above its cells.
2. The header has as many words as a row has cells, apart from a comment mark.
3. It has as many names, taking those that the user asked for, or that wide gaps set apart, as one.

Otherwise the words stay as they are, and ``widths`` refuses the table.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from feasopt._recorded.layout import SAMPLE_ROWS, Line, Wanted
from feasopt._recorded.numerals import is_number
from feasopt._recorded.vocabulary import COMMENT

_WORD = re.compile(r"[^ ]+")
_QUOTED_OR_WORD = re.compile(r'"((?:[^"\\]|""|\\.)*+)"(?= |$)|([^ ]+)')
# A line that only underlines the header, as database shells print, or gives a frame's size.
_RULE = re.compile(r"(?=.*[-=]{2})[-=+ ]+|\[\d+ rows x \d+ columns\]")
# Below a blank line, so few lines as this may be remarks, which need not keep to the columns.
_FOOTER_LINES = 2

_Cut = Callable[[str], tuple[str, ...]]


@dataclass
class _Column:
    """The stretch of characters that a column takes, and that of its name and of its cells."""

    start: int
    end: int
    name: tuple[int, int] | None
    cells: tuple[int, int] | None

    def joined(self, right: _Column) -> _Column:
        name, cells = _span(self.name, right.name), _span(self.cells, right.cells)
        return _Column(self.start, right.end, name, cells)

    def flush(self, side: int) -> bool:
        """Tell whether name and cells share their left edge (0) or their right (1)."""
        return bool(self.name and self.cells and self.name[side] == self.cells[side])


def words(line: str, names: Sequence[str] = ()) -> tuple[str, ...]:
    """Split a line at its spaces, except those in quotes or in one of these names."""
    for name in sorted((name for name in names if " " in name), key=len, reverse=True):
        spelled = " +".join(map(re.escape, name.split()))
        line = re.sub(rf"(?<![^ ]){spelled}(?![^ ])", r'"\g<0>"', line, flags=re.IGNORECASE)
    if '"' not in line:
        return tuple(_WORD.findall(line))
    found = _QUOTED_OR_WORD.findall(line)
    return tuple(word or re.sub(r'["\\]"', '"', quoted) for quoted, word in found)


def spaced_rows(lines: Sequence[str], top: int | None, wanted: Wanted) -> Iterator[Line]:
    """Split the lines into cells. ``top`` is the index of the header, if there is one."""
    if top is None:
        yield from ((i, _cells(line.expandtabs())) for i, line in enumerate(lines, 1))
        return
    yield from ((i, (line,)) for i, line in enumerate(lines[:top], 1))
    title, *below = (line.expandtabs().rstrip() for line in lines[top:])
    below = ["" if _RULE.fullmatch(line) else line for line in below]
    indent = len(title) - len(title.lstrip())
    if below and 0 < len(below[0]) < indent and not any(map(is_number, below[0].split())):
        # pandas prints the name of an index on a line of its own.
        title, below[0] = below[0] + title[len(below[0]) :], ""
    header, cut = _reading(title, _body(title, below), wanted)
    yield top + 1, header
    heading = title.split()
    for i, line in enumerate(below, top + 2):
        yield i, header if line.split() == heading else _cells(line, cut)


def _reading(title: str, body: list[str], wanted: Wanted) -> tuple[tuple[str, ...], _Cut]:
    """Return the header's names, and how to cut a line into the cells that go with them."""
    sample, bare = body[:SAMPLE_ROWS], COMMENT.sub("", title.strip())
    widths = Counter(len(words(line)) for line in sample)
    header = _counted(bare, max(widths, key=widths.__getitem__, default=0), wanted)
    columns = _aligned(title, sample)
    if columns and set(widths) == {len(header)} and _sliced(title, columns) == header:
        return header, words
    if columns and (columns := _aligned(title, body)):
        return _sliced(title, columns), partial(_sliced, columns=columns)
    # A label of two words and a name of two words would make the counts agree by chance.
    if any(_has_two_words(line) for line in sample):
        apart = {len(_at_wide_gaps(line)) for line in sample}
        together = any(_ran_together(cell) for line in sample for cell in _at_wide_gaps(line))
        if len(apart) == 1 and apart != {1} and not together:
            return _counted(bare, apart.pop(), wanted), _at_wide_gaps
        if len(_at_wide_gaps(bare)) > 1:
            return _at_wide_gaps(bare), words
    return header, words


def _at_wide_gaps(line: str) -> tuple[str, ...]:
    return tuple(re.split(" {2,}", line.strip())) if line else ()


def _has_two_words(line: str) -> bool:
    cells = () if '"' in line else _at_wide_gaps(line)
    pairs = (pair for cell in cells for pair in pairwise(cell.split()))
    return any(not is_number(left) and not is_number(right) for left, right in pairs)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("# ")


def _cells(line: str, cut: _Cut = words) -> tuple[str, ...]:
    return (line.strip(),) if _is_comment(line) else cut(line)


def _body(title: str, below: list[str]) -> list[str]:
    """Return the lines that show where the columns are."""
    end = max((i + 1 for i, line in enumerate(below) if line), default=0)
    gap = max((i for i in range(end) if not below[i]), default=0)
    if end - gap - 1 <= _FOOTER_LINES < gap:
        end = gap
    heading = title.split()
    return [
        line for line in below[:end] if line and not _is_comment(line) and line.split() != heading
    ]


def _counted(bare: str, width: int, wanted: Wanted) -> tuple[str, ...]:
    """Return the first reading of the header that has ``width`` names, or else its words."""
    readings = [words(bare, wanted.names), _at_wide_gaps(bare), words(bare)]
    return next((names for names in readings if len(names) == width), readings[0])


def _aligned(title: str, body: list[str]) -> list[_Column] | None:
    """Return the columns, if the names and the cells are laid out one above the other."""
    padded = any("  " in f" {line}" for line in (title, *body[:SAMPLE_ROWS]))
    if not padded or not body or '"' in title:
        return None
    columns = _joined(_stretches(title, body), body)
    filled = [column for column in columns or () if column.name and column.cells]
    if not columns or not filled or len(columns) < 2:
        return None
    names = [column.name for column in columns if column.name]
    apart = all(right[0] - left[1] > 1 for left, right in pairwise(names))
    flush = all(column.flush(0) or column.flush(1) for column in filled)
    if not flush and not (apart and len(filled) == len(names) > 1):
        return None
    cells = {cell for line in body[:SAMPLE_ROWS] for cell in _sliced(line, columns)}
    if any("  " in name for name in _sliced(title, columns)) or any(map(_ran_together, cells)):
        return None
    return columns


def _ran_together(cell: str) -> bool:
    """Tell two columns' cells, which happen to have no common gap, from a label with spaces."""
    numbers = [is_number(word) for word in cell.split()]
    return "  " in cell or any(left and right for left, right in pairwise(numbers))


def _stretches(title: str, body: list[str]) -> list[_Column]:
    """Cut wherever every line has a space."""
    shapes = {_WORD.sub(lambda word: "x" * len(word[0]), line) for line in body}
    taken = {i for shape in shapes for i, mark in enumerate(shape) if mark != " "}
    named = {i for i, mark in enumerate(title) if mark != " "}
    both = taken | named
    outline = "".join("x" if i in both else " " for i in range(max(both) + 1))

    def extent(places: set[int], start: int, end: int) -> tuple[int, int] | None:
        inside = places.intersection(range(start, end))
        return (min(inside), max(inside) + 1) if inside else None

    spans = (word.span() for word in _WORD.finditer(outline))
    return [_Column(*span, extent(named, *span), extent(taken, *span)) for span in spans]


def _joined(pieces: list[_Column], body: list[str]) -> list[_Column] | None:
    """Join each spare word of a name or a label to its column, which is one space away."""
    whole = [piece for piece in pieces if piece.name and piece.cells]
    to_the_left = sum(piece.flush(0) - piece.flush(1) for piece in whole) > 0
    columns = [pieces.pop(0)] if _holds_row_names(pieces, body) else []
    first = len(columns)
    while pieces:
        piece = pieces.pop(0)
        left = len(columns) > first and piece.start - columns[-1].end == 1
        right = bool(pieces) and pieces[0].start - piece.end == 1
        if piece.name and piece.cells:
            columns.append(piece)
        elif left and (to_the_left or not right):
            columns[-1] = columns[-1].joined(piece)
        elif right:
            pieces[0] = piece.joined(pieces[0])
        elif piece.name or not any(column.name for column in columns):
            columns.append(piece)  # An empty column, or a further level of the row names.
        else:
            return None
    return columns


def _holds_row_names(pieces: list[_Column], body: list[str]) -> bool:
    """Tell row names from the first word of cells such as "Plan A" and "0 days 00:04:49"."""
    if len(pieces) < 2 or pieces[0].name:
        return False
    first, second = pieces[:2]
    cells = [line[: first.end].strip() for line in body]
    return (
        second.start - first.end > 1
        or len(set(cells)) == len(cells)
        or not all(cells)
        or (second.name is not None and all(map(str.isdigit, cells)))
    )


def _sliced(line: str, columns: list[_Column]) -> tuple[str, ...]:
    """Cut a line into its cells. One that does not keep to the columns is one cell."""
    cells = tuple(line[column.start : column.end].strip() for column in columns)
    fits = " ".join(cells).split() == line.split()
    return cells if fits else (line.strip(),)


def _span(left: tuple[int, int] | None, right: tuple[int, int] | None) -> tuple[int, int] | None:
    return (left[0], right[1]) if left and right else left or right
