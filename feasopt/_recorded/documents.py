"""JSON and JSON Lines as a table: a row for each record that holds the outputs.

The standard library parses it, since pandas would turn a label such as "007" into a number.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from feasopt._recorded.columns import fold
from feasopt._recorded.layout import Wanted, check_size
from feasopt._recorded.table import Table, tabulate
from feasopt_solvers.errors import DataError

# A header such as "[run number]" or "{x}" begins with a bracket too, but not as these do.
_BEGINS = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{\]]|-?\d[\d.eE+-]*\s*,))')
_BETWEEN = re.compile(r"\s*")
_TWICE = "<a key that occurs twice>"
# The column for the keys of an object such as {"old": {...}, "new": {...}}.
KEY = "key"

# A record's values, each under the keys that lead to it.
Fields = dict[tuple[str, ...], Any]


def is_json(start: str) -> bool:
    return _BEGINS.match(start) is not None


def read_json(source: str, content: str, wanted: Wanted) -> Table:
    """Read one document, or several in a row."""
    try:
        documents = list(_documents(content))
        top = _unwrapped(documents[0], wanted) if len(documents) == 1 else documents
        if isinstance(top, list) and not any(isinstance(entry, dict) for entry in top):
            rows = (tuple(entry) if isinstance(entry, list) else (entry,) for entry in top)
            return tabulate(source, enumerate(rows, 1), wanted, "record")
        records = list(_records(top, wanted, outermost=True))
    except json.JSONDecodeError as error:
        raise DataError(
            f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). Mend the line, "
            "or remove it if it was cut short."
        ) from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{source} is nested too deeply, or has too long a number.") from None
    paths = list(dict.fromkeys(chain.from_iterable(records)))
    check_size(source, len(records), len(paths))
    cells = [tuple(map(record.get, paths)) for record in records]
    lines: list[object] = [*range(1, len(cells) + 1)]
    return Table(source, _headings(paths, wanted), cells, lines, "record", decimal=wanted.decimal)


def _documents(content: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(object_pairs_hook=_object), 0
    while (gap := _BETWEEN.match(content, at)) and gap.end() < len(content):
        document, at = decoder.raw_decode(content, gap.end())
        yield document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        found |= {key: _TWICE for key, n in Counter(key for key, _ in pairs).items() if n > 1}
    return found


def _unwrapped(top: Any, wanted: Wanted) -> Any:
    """Turn the layouts in which keys are data, as pandas writes them, into records."""
    if not isinstance(top, dict) or not top:
        return top
    columns, data = top.get("columns", ""), top.get("data", "")
    split = isinstance(columns, list) and isinstance(data, list)
    if split and all(isinstance(row, list) and len(row) == len(columns) for row in data):
        return [_object([*zip(map(str, columns), row, strict=True)]) for row in data]
    values = list(top.values())
    if _wants([(key,) for key in top], wanted.outputs) or not wanted.outputs:
        if all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
            return [{name: top[name][row] for name in top} for row in values[0]]
    elif len(holders := [key for key in top if _holds({key: top[key]}, wanted)]) > 1 and all(
        _holds(top[key], wanted) for key in holders
    ):
        return [{KEY: key, "": top[key]} for key in holders]
    return top


def _records(node: Any, wanted: Wanted, outermost: bool = False) -> Iterator[Fields]:
    """Go down to the records that hold the outputs. Each keeps the fields of those around it.

    An innermost list of records becomes lists in its owner's row, since it may hold a run's steps
    as well as a system's runs.
    """
    if isinstance(node, list):
        for entry in node:
            yield from _records(entry, wanted)
        return
    fields = dict(_fields(node))
    nested = {path: value for path, value in fields.items() if _are_records(value)}
    own = {path: value for path, value in fields.items() if path not in nested}
    inner = [path for path in nested if _holds(nested[path], wanted, path)]
    if not inner and outermost and nested and not _wants(list(own), wanted.outputs):
        inner = [max(nested, key=lambda path: len(nested[path]))]
    if len(inner) != 1:
        yield own | dict.fromkeys(nested, "<a list of records>")
        return
    (path,) = inner
    children = [{path + k: v for k, v in each.items()} for each in _records(nested[path], wanted)]
    keys = list(dict.fromkeys(chain.from_iterable(children)))
    lists = [key for key in keys if any(isinstance(child.get(key), list) for child in children)]
    if outermost or _wants(lists, wanted.outputs):
        # One number for all of them is no replication of each.
        shared = {
            key: value
            for key, value in own.items()
            if _wants([key], wanted.labels) or not (outermost or _wants([key], wanted.outputs))
        }
        yield from (shared | child for child in children)
    else:
        yield own | {key: [child.get(key) for child in children] for key in keys}


def _fields(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(node, dict):
        yield path, node
        return
    for key, value in node.items():
        yield from _fields(value, (*path, key) if key else path)


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _holds(node: Any, wanted: Wanted, above: tuple[str, ...] = ()) -> bool:
    """Tell whether an output is anywhere in here, as a key or as a long table's metric."""
    if isinstance(node, list):
        return any(_holds(entry, wanted, above) for entry in node if isinstance(entry, dict))
    return any(
        _wants([path], wanted.outputs) or (isinstance(value, list) and _holds(value, wanted, path))
        for path, value in _fields(node, above)
    )


def _endings(path: tuple[str, ...]) -> list[str]:
    """Return the names that a field goes by, shortest first: ``data``, then ``stats.data``."""
    return [".".join(path[k:]) for k in reversed(range(len(path)))] or [""]


def _wants(paths: Sequence[tuple[str, ...]], names: Sequence[str]) -> bool:
    return not {*map(fold, names)}.isdisjoint(fold(end) for p in paths for end in _endings(p))


def _headings(paths: list[tuple[str, ...]], wanted: Wanted) -> list[str]:
    """Call each field as the user does if that is its name alone, and otherwise briefly."""
    times = Counter(fold(ending) for path in paths for ending in _endings(path))
    asked, headings = set(map(fold, wanted.names)), []
    for path in paths:
        *shorter, full = _endings(path)
        own = [*(ending for ending in shorter if times[fold(ending)] == 1), full]
        headings.append(next((ending for ending in own if fold(ending) in asked), own[0]))
    return headings
