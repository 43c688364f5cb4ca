"""Systems' names as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Number
from typing import Any

import numpy as np


def label(name: Any) -> str:
    """Return a system's name as text, the same in every process, and for NumPy's numbers."""
    if isinstance(name, str):
        return str(name)
    name = _plain(name)
    text = str(name)
    for unordered in _sets_in(name) if "frozenset({" in text else ():
        text = text.replace(repr(unordered), _in_order(unordered))
    return text


def is_an_address(text: str) -> bool:
    """Tell whether a label holds an object's place in memory, which differs between processes."""
    return " at 0x" in text


def _plain(part: Any) -> Any:
    if type(part) is tuple:
        return tuple(map(_plain, part))
    return part.item() if isinstance(part, np.generic) else part


def _sets_in(name: Any) -> Iterator[frozenset[Any]]:
    """Yield the sets whose order differs between processes. Numbers hash the same in all."""
    if isinstance(name, frozenset) and not all(map(_numeric, name)):
        yield name
    fields = [getattr(name, field) for field in getattr(name, "__dataclass_fields__", ())]
    for part in name if isinstance(name, tuple) else fields:
        yield from _sets_in(part)


def _numeric(part: Any) -> bool:
    return (
        all(map(_numeric, part))
        if isinstance(part, tuple | frozenset)
        else isinstance(part, Number)
    )


def _in_order(unordered: frozenset[Any]) -> str:
    parts = (repr(str(part)) if isinstance(part, str) else label(part) for part in unordered)
    return f"frozenset({{{', '.join(sorted(parts))}}})"


def listing(names: Sequence[Any], systems: Sequence[int] | np.ndarray) -> str:
    """Name a few systems, for a note."""
    shown = ", ".join(repr(names[i]) for i in systems[:3])
    plural, more = "s" * (len(systems) > 1), ", …" * (len(systems) > 3)
    return f"{len(systems):,} system{plural} ({shown}{more})"
