"""A progress bar on standard error, for runs that turn out to be long."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any


class Progress:
    """``wanted=None`` shows it in a terminal or a notebook, once two seconds have passed.

    A thread draws it, so that it ticks during a long replication and costs the run nothing.
    """

    def __init__(self, wanted: bool | None, total: int | None, unit: str) -> None:
        self.count = 0
        self.remark: Callable[[], str] = str
        self._stop, self._thread = threading.Event(), None
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if watched if wanted is None else wanted:
            settings = {"total": total, "unit": f" {unit}", "file": sys.stderr, "leave": False}
            delay = 0.0 if wanted else 2.0
            self._thread = threading.Thread(target=self._draw, args=(delay, settings), daemon=True)
            self._thread.start()

    def _draw(self, delay: float, settings: dict[str, Any]) -> None:
        if delay and self._stop.wait(delay):
            return
        from tqdm import tqdm

        with tqdm(**settings, initial=self.count) as bar:
            stopping = False
            while not stopping:
                stopping, bar.n = self._stop.wait(0.2), self.count
                bar.set_postfix_str(self.remark())

    def close(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
