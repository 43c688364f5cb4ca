"""A program's outputs, from what it prints."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from feasopt._simulation.outputs import Unusable

_NAME = r"[^\W\d][^=:\n]{0,80}?"
_LINE = re.compile(rf"\s*({_NAME})\s*[=:]\s*(\S.*?)\s*")
# Several on a line, as in "wait=3.2, cost=7", have plain names and no spaces in their values.
_PAIR = r"([^\W\d][\w.]*)\s*=\s*([^\s,;=]+)"
_PAIRS = re.compile(rf"\s*{_PAIR}(?:[\s,;]+{_PAIR})+[\s,;]*")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_OBJECT = re.compile(r'\{\s*"')


def outputs_in(text: str) -> dict[str, Any]:
    """Return the last JSON object, or else the lines of ``name=value`` or ``name: value``."""
    decoder, found, end = json.JSONDecoder(), None, 0
    while match := _OBJECT.search(text, end):
        try:
            found, end = decoder.raw_decode(text, match.start())
        except (ValueError, RecursionError) as error:
            # An object that is cut short must not be replaced by an earlier one, or a part of it.
            found, end = None, max(getattr(error, "pos", len(text)), match.end())
    if found is not None:
        # Lines that come after it are the program's last word.
        return _flattened(found) | _lines(text[end:], numbers_only=True)
    return _lines(text, numbers_only=False)


def _flattened(found: dict[str, Any]) -> dict[str, Any]:
    """A nested object's members are named by their path, as in ``latency_p95``."""
    flat: dict[str, Any] = {}
    for name, value in found.items():
        inner = _flattened(value) if isinstance(value, dict) else {}
        flat |= {f"{name}_{key}": member for key, member in inner.items()}
    return flat | {name: value for name, value in found.items() if not isinstance(value, dict)}


def _lines(text: str, numbers_only: bool) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for line in text.splitlines():
        if _PAIRS.fullmatch(line):
            pairs = re.findall(_PAIR, line)
        else:
            pairs = [match.groups()] if (match := _LINE.fullmatch(line)) else []
        for name, written in pairs:
            value = _value(written)
            if name in found and found[name] != value:
                value = Unusable(
                    "was printed more than once, with different values. Print it once; or for an "
                    "array, as a JSON list; or choose among them with parse="
                )
            if not (numbers_only and isinstance(value, Unusable)):
                found[name] = value
    return found


def _value(written: str) -> Any:
    """Anything after a number may be its unit, which could change from run to run."""
    if _NUMBER.fullmatch(written):
        return float(written.lower().replace("d", "e"))
    if written.lower() in ("true", "false"):
        return float(written.lower() == "true")
    with suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(written), list):
            return listed
    return Unusable(
        f"was printed as {written[:40]!r}, which is not a plain number. Print it with no unit and "
        "no separators, or read it with parse="
    )
