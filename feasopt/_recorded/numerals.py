"""Numbers as people write them: either decimal mark, grouped digits, percent and currency."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real

import numpy as np
from numpy.typing import NDArray

_SPACES = " \u00a0\u202f\u2009"
_PADDING = _SPACES + "\t\r\n"
_CURRENCIES = "$€£¥₹"
_OTHER = {".": ",", ",": "."}
# Only a zero can change how digits are read, so a million cells have few distinct shapes.
_SHAPE = str.maketrans("23456789", "1" * 8)


def _grammar(mark: str) -> re.Pattern[str]:
    groups = "|".join(rf"(?:[{gap}]\d{{3}})+" for gap in (_OTHER[mark], "'’", _SPACES))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{groups}){lakhs})"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)"
    gap, sign = f"[{_SPACES}]*", "[-+−–]?"
    money = f"[{_CURRENCIES}]{gap}"
    amount = f"(?:{money})?{digits}|{digits}{gap}[%{_CURRENCIES}]"
    power = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)e{sign}\d+"
    forms = rf"{sign}(?:{amount}|{power})|(?:{money})?\((?:{amount})\)"
    return re.compile(f"{forms}|{money}{sign}{digits}|true|false", re.ASCII | re.IGNORECASE)


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


@lru_cache(maxsize=4096)
def readings(text: str) -> str:
    """Return the decimal marks under which ``text`` is a number: "", ".", "," or ".,"."""
    text = text.strip(_PADDING)
    return "".join(mark for mark, form in _GRAMMARS.items() if form.fullmatch(text))


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return bool(readings(cell))
    # NumPy counts a timedelta as an integer, whatever its unit.
    return isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64)


def is_ambiguous(cell: object) -> bool:
    """Tell whether the value depends on the decimal mark, as that of ``1,234`` does."""
    return isinstance(cell, str) and readings(cell) == ".," and ("." in cell or "," in cell)


def shapes(cells: Iterable[object]) -> Counter[str]:
    """Count the text cells by shape, which is the text with each nonzero digit written as 1."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    return Counter(_joined(texts).translate(_SHAPE).split("\0") if texts else ())


def votes(counted: Counter[str]) -> Counter[str]:
    """Count, for each decimal mark, the cells that are numbers under that mark alone."""
    tally: Counter[str] = Counter()
    for shape, count in counted.items():
        if (marks := readings(shape)) in _OTHER:
            tally[marks] += count
    return tally


def to_floats(cells: Sequence[object], counted: Counter[str], mark: str) -> NDArray[np.float64]:
    """Convert cells, whose `shapes` are ``counted``. What is no number becomes NaN."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if bad := {shape for shape in counted if mark not in readings(shape)}:
        texts = ["nan" if "\0" in text or text.translate(_SHAPE) in bad else text for text in texts]
    plain = str.maketrans(f"{mark}−–(", ".---", f"{_OTHER[mark]}'’){_PADDING}{_CURRENCIES}")
    joined = _joined(texts).lower().translate(plain)
    # An exponent, unlike a division, makes 7.1% the very same float as 0.071.
    joined = joined.replace("%", "e-2").replace("true", "1").replace("false", "0")
    parsed = map(float, joined.split("\0"))
    if len(texts) < len(cells):
        mixed = [next(parsed) if isinstance(cell, str) else _native(cell) for cell in cells]
        return np.array(mixed, dtype=np.float64)
    return np.fromiter(parsed, np.float64, len(cells))


def _native(cell: object) -> float:
    try:
        return float(cell) if is_number(cell) else np.nan  # type: ignore[arg-type]
    except (OverflowError, TypeError, ValueError):
        return np.nan


def _joined(texts: list[str]) -> str:
    """Join cells so that one call of a string method treats them all."""
    joined = "\0".join(texts)
    if joined.count("\0") >= len(texts):
        return "\0".join(text.replace("\0", "?") for text in texts)
    return joined
