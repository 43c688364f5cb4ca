"""Text files: the encoding, the delimiter and the rows."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import itemgetter

from feasopt._recorded.documents import is_json, read_json
from feasopt._recorded.layout import SAMPLE_ROWS, Line, Wanted, find_header
from feasopt._recorded.numerals import is_number
from feasopt._recorded.spaced import spaced_rows, words
from feasopt._recorded.summaries import skip_comments
from feasopt._recorded.table import Table, tabulate
from feasopt._recorded.vocabulary import COMMENT, OMNET_RECORDS
from feasopt_solvers.errors import DataError

# Commas and spaces come last because they also occur inside numbers and names.
_DELIMITERS = "\t;|, "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# The little-endian mark of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A spreadsheet that opens a file as one column saves each row like this.
_WHOLE_ROW = re.compile(r'"((?:[^"]|"")*+)"[;,\s]*')
# What comes along when text is copied: a terminal's colours, and Markdown's fences.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|^```\w*(?=\r?$)", re.MULTILINE)
_REMARKS = re.compile(r"(\s*(//|#).*\n)+")
_NAME_IT = "pass its encoding, such as encoding='cp1250' (--encoding cp1250)"


def read_delimited(source: str, raw: bytes, wanted: Wanted) -> Table:
    """Read the bytes of a CSV, TSV, JSON or similar file."""
    notes, delimiter, encoding = list[str](), wanted.delimiter, wanted.encoding
    content = _decode(source, raw, encoding, notes).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in content or len(re.findall("[\x01-\x08\x0e-\x1a]", content[:1000])) > 10:
        raise DataError(
            f"{source} is neither text nor an xlsx workbook. If it is text, {_NAME_IT}."
        )
    pasted = "\x1b" in content or "```" in content
    content = _DECORATION.sub("", content) if pasted else content
    first = content.partition("\n")[0]
    if "\xa0\xa0" in first and not set(_DELIMITERS.strip(" ")) & set(first):
        content = content.replace("\xa0", " ")  # A web page keeps its columns aligned with these.
    remarks = _REMARKS.match(content)
    start = remarks.end() if remarks else 0
    if delimiter is None and is_json(content[start:]):
        table = read_json(source, "\n" * content.count("\n", 0, start) + content[start:], wanted)
        table.notes[:0] = notes
        return table
    # Python's csv module writes \r\r\n on Windows unless told otherwise.
    lines = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    candidates = (
        _DELIMITERS if delimiter is None else [_SPELLED.get(delimiter, delimiter)[:1] or ","]
    )
    fit, best = max(((_fit(lines, mark, wanted), mark) for mark in candidates), key=itemgetter(0))
    if not fit[1] and any(map(_WHOLE_ROW.fullmatch, lines[:SAMPLE_ROWS])):
        inner = [_unwrapped(line) for line in lines]
        better = max(((_fit(inner, mark, wanted), mark) for mark in candidates), key=itemgetter(0))
        if better[0][1] and better[0] > fit:
            lines, best = inner, better[1]
            notes.append("Each row was quoted as one cell, and was read from inside its quotes.")
    delimiter = delimiter or best
    delimiter = _SPELLED.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"delimiter (--delimiter) must be one character or 'tab': {delimiter!r}.")
    spans: list[str] = []
    if delimiter == " ":
        top = None if wanted.line == 0 else find_header(_sample(lines, " ", wanted), wanted)
        rows = spaced_rows(lines, top, wanted)
        wanted = wanted if top is None else replace(wanted, line=top + 1)
    else:
        rows = _rows(source, _headed(lines, delimiter), delimiter, spans)
    table = tabulate(source, rows, wanted, "line", delimiter, lines)
    size = len(table)
    skip_comments(table)
    whole = len(table) == size
    if spans:
        notes.append(f"Read as one row, since quotes join them: lines {', '.join(spans[:20])}.")
    table.notes[:0] = notes
    table.plain = (
        not notes
        and whole
        and not pasted
        and (encoding or _evident_encoding(raw)) in (None, "utf-8", "utf8")
    )
    return table


def _unwrapped(line: str) -> str:
    whole = _WHOLE_ROW.fullmatch(line)
    return whole[1].replace('""', '"') if whole else line


def _decode(source: str, raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _evident_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r} for {source}; {_NAME_IT}.") from None
    # In a file that is partly UTF-8, cp1252 would spell one label in two ways.
    if encoding is None and raw.decode("utf-8", "ignore").isascii():
        with suppress(UnicodeDecodeError):
            content = raw.decode("cp1252")
            notes.append(f"The file is not UTF-8 and was read as cp1252; if wrong, {_NAME_IT}.")
            return content
    raise DataError(
        f"{source}, line {line}: this is not {encoding or 'UTF-8'} text. "
        f"Save the file as UTF-8 CSV or as xlsx, or {_NAME_IT}."
    )


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero as every other byte.
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _headed(lines: list[str], delimiter: str) -> list[str]:
    """Put the delimiter into a header such as "# wait queue", as given to NumPy's savetxt."""
    top = next((i for i, line in enumerate(lines) if not COMMENT.match(line)), 0)
    if not top or delimiter in lines[top - 1]:
        return lines
    names, cells = COMMENT.sub("", lines[top - 1]).split(), lines[top].split(delimiter)
    if len(names) != len(cells) or len(cells) < 2 or not all(map(is_number, cells)):
        return lines
    return [*lines[: top - 1], delimiter.join(names), *lines[top:]]


def _sample(lines: list[str], delimiter: str, wanted: Wanted) -> list[Line]:
    size = SAMPLE_ROWS + (wanted.line or 0)
    if delimiter == " ":
        return [(i, words(line, wanted.names)) for i, line in enumerate(lines[:size], 1)]
    sample: list[Line] = []
    with suppress(DataError, TypeError, ValueError):
        sample.extend(islice(_rows("", _headed(lines, delimiter), delimiter, []), size))
    return sample


def _fit(lines: list[str], delimiter: str, wanted: Wanted) -> tuple[int, bool]:
    """Rank a delimiter by the names it reveals, then by whether it splits header and rows."""
    sample = _sample(lines, delimiter, wanted)
    top = find_header(sample, wanted)
    widths = [len(row) for _, row in sample[top:] if row]
    # A last line that happens to hold the mark is no header, unless it is the only line.
    has_rows = len(widths) > 1 or (bool(widths) and not top)
    splits = has_rows and widths[0] > 1 and 2 * widths.count(1) < len(widths)
    if widths[:1] == [1] and widths[-1] > 1:
        # One column, with row names that are quoted or stand well apart.
        last = lines[next(line for line, row in reversed(sample) if row) - 1]
        splits = last.startswith('"') or (delimiter == " " and "  " in last.strip())
    names = () if top is None else sample[top][1]
    return wanted.found_in(names) + ({*OMNET_RECORDS} <= {*names}), splits


def _rows(source: str, lines: list[str], delimiter: str, spans: list[str]) -> Iterator[Line]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start:
                # A stray quote would swallow the rows below it, so here the quoting must be exact.
                span = lines[start - 1 : reader.line_num]
                list(csv.reader(span, reader.dialect, strict=True))
                spans.append(f"{start}–{reader.line_num}")
            yield start, tuple(row)
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{source}, line {start}: a quotation mark is not closed, "
            f"or a cell has more than {csv.field_size_limit():,} characters."
        ) from None
