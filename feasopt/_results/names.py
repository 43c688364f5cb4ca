"""Systems' names as text."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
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
    plural, more = "s" * (len(systems) > 1), ", ..." * (len(systems) > 3)
    return f"{len(systems):,} system{plural} ({shown}{more})"


class Design(str):
    """A system's name that remembers the parameters that it was made from."""

    parameters: dict[str, Any]
    _between: str

    def __new__(cls, parameters: dict[str, Any], between: str = ", ") -> Design:
        text = between.join(f"{key}={shown_value(value)}" for key, value in parameters.items())
        design = super().__new__(cls, text)
        design.parameters, design._between = parameters, between
        return design

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parameters, self._between


class AsTyped(float):
    """A number that keeps its spelling. To a program, 3.10 may be a version that 3.1 is not."""

    text: str

    def __new__(cls, text: str) -> AsTyped:
        made = super().__new__(cls, text)
        made.text = str(text)
        return made


def shown_value(value: Any) -> str:
    """Write a parameter's value: a number without its rounding, and a function by its name."""
    if isinstance(value, AsTyped):
        return value.text
    if isinstance(value, float):
        return repr(float(f"{value:.12g}"))
    return str(getattr(value, "__name__", None) or label(value))


def parameters_of(names: Sequence[Any]) -> dict[str, list[Any]]:
    """Return a column for each parameter of the designs among these; None for other systems."""
    keys = {key: None for name in names if isinstance(name, Design) for key in name.parameters}
    return {key: [getattr(name, "parameters", {}).get(key) for name in names] for key in keys}


def parameter_columns(names: Sequence[Any], taken: Collection[str]) -> dict[str, np.ndarray]:
    """Return those columns for a frame, under headings that are not ``taken``."""
    return {
        f"parameter_{key}" if key in taken else key: np.fromiter(values, object, len(values))
        for key, values in parameters_of(names).items()
    }


def as_plain_data(name: Any) -> dict[str, Any]:
    """Return a system's name, and its parameters if it has any, as JSON can hold them."""

    def plain(value: Any) -> Any:
        finite = isinstance(value, float) and np.isfinite(value)
        return value if finite or isinstance(value, int | str | None) else shown_value(value)

    given = {key: plain(value) for key, value in getattr(name, "parameters", {}).items()}
    return {"name": label(name)} | ({"parameters": given} if given else {})
