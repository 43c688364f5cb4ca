"""A progress bar on standard error, for runs that turn out to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any


class Progress:
    """``wanted=None`` shows it in a terminal or a notebook, once two seconds have passed."""

    def __init__(self, wanted: bool | None, total: int | None, unit: str) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._due = time.monotonic() + (0.0 if wanted else 2.0)
        self._on = watched if wanted is None else wanted
        self._settings, self._bar = {"total": total, "unit": f" {unit}"}, list[Any]()

    def show(self, count: int, remark: Callable[[], str] = str) -> None:
        if not self._on or time.monotonic() < self._due:
            return
        if not self._bar:
            from tqdm import tqdm

            self._bar.append(tqdm(**self._settings, initial=count, file=sys.stderr, leave=False))
        self._bar[0].n, self._due = count, time.monotonic() + 0.2
        self._bar[0].set_postfix_str(remark())

    def close(self) -> None:
        for bar in self._bar:
            bar.close()
