"""Names for a program's variables in other languages, which are stricter than ours."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence


def distinct(names: Sequence[str]) -> list[str]:
    """Keep the names if no two are the same and none is blank. Otherwise number them all."""
    if all(names) and len(set(names)) == len(names):
        return list(names)
    return [f"{name}_{j}" if name else f"x_{j}" for j, name in enumerate(names)]


def in_ascii(names: Sequence[str]) -> list[str]:
    """Spell the names as a file's reader needs them: γ is gamma, and w̃ is wtilde."""
    return distinct([re.sub(r"[^A-Za-z0-9_]", _spelled, name) for name in names])


def _spelled(match: re.Match[str]) -> str:
    words = [] if match[0].isascii() else re.findall(r"\w+", unicodedata.name(match[0], ""))
    return words[-1].lower() if words else "_"
