"""Systems' names as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


def label(name: Any) -> str:
    """Return a system's name as text, the same whether its numbers are Python's or NumPy's."""

    def plain(part: Any) -> Any:
        if type(part) is tuple:
            return tuple(map(plain, part))
        return part.item() if isinstance(part, np.generic) else part

    return str(plain(name))


def listing(names: Sequence[Any], systems: Sequence[int] | np.ndarray) -> str:
    """Name a few systems, for a note."""
    shown = ", ".join(repr(names[i]) for i in systems[:3])
    plural, more = "s" * (len(systems) > 1), ", …" * (len(systems) > 3)
    return f"{len(systems):,} system{plural} ({shown}{more})"
