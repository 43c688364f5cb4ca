"""Text that the console can print, whatever its encoding."""

from __future__ import annotations

import sys

_PLAINLY = {"±": "+/-", "≤": "<=", "≥": ">=", "…": "...", "×": "x", "·": "*", "−": "-", "½": "1/2"}
_PLAINLY |= {"²": "^2", "‖": "||", "ᵀ": "'", "∈": "in", "√": "sqrt", "∞": "inf", "–": "-"}


def printable(text: str) -> str:
    """Spell out what standard output cannot encode, as under ``ascii`` or in a Windows pipe."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(character: str) -> str:
        escaped = character.encode(encoding, "backslashreplace").decode(encoding)
        return character if escaped == character else _PLAINLY.get(character, escaped)

    return text.translate({ord(character): spelled(character) for character in set(text)})
