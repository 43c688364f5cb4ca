"""Tell of a run that turns out to be long: by a bar in a terminal, and by plain lines in a log."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

# A bar comes after this many seconds, and a log's first line after this many. The pauses between
# lines then double, up to the longest.
_BEFORE_A_BAR, _BEFORE_A_LINE, _LONGEST_PAUSE = 2.0, 5.0, 300.0
# News is gathered at most this often, and never for more than about this share of the time.
_BETWEEN_NEWS, _SHARE_OF_THE_TIME = 0.5, 0.03


class Progress:
    """``wanted`` is None to be shown on long runs, True to be at once, or a function to be called.

    A thread shows it, so that it ticks during a long replication. The run itself gathers the news,
    between replications: its ``count``, a short ``remark``, and what it is ``waiting`` for.
    """

    def __init__(self, wanted: Any, total: int | None, unit: str) -> None:
        self.count, self.remark, self.waiting = 0, "", ""
        self.callback = wanted if callable(wanted) else None
        self._unit, self._due = unit, 0.0
        self._stop, self._thread = threading.Event(), None
        if self.callback is None and (wanted is None or wanted) and sys.stderr is not None:
            watched = "ipykernel" in sys.modules or sys.stderr.isatty()
            show = (
                (lambda: self._draw(bool(wanted), total))
                if watched
                else lambda: self._log(bool(wanted))
            )
            self._thread = threading.Thread(target=show, daemon=True)
            self._thread.start()
            self._due = 0.0 if wanted else time.monotonic() + _BEFORE_A_BAR / 2
        elif self.callback is None:
            self._due = float("inf")

    def gather(self, news: Callable[[], None]) -> None:
        """Call for news, if it is time."""
        if (started := time.monotonic()) >= self._due:
            news()
            now = time.monotonic()
            self._due = now + max(_BETWEEN_NEWS, (now - started) / _SHARE_OF_THE_TIME)

    def close(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()

    def _draw(self, at_once: bool, total: int | None) -> None:
        if not at_once and self._stop.wait(_BEFORE_A_BAR):
            return
        from tqdm import tqdm

        common = {"file": sys.stderr, "leave": False}
        with (
            tqdm(total=total, unit=f" {self._unit}", initial=self.count, **common) as bar,
            tqdm(bar_format="{desc}", position=1, **common) as first,
            tqdm(bar_format="{desc}", position=2, **common) as second,
        ):
            stopping = False
            while not stopping:
                stopping, bar.n = self._stop.wait(0.2), self.count
                bar.set_postfix_str(self.remark)
                width = shutil.get_terminal_size().columns - 1
                for line, text in zip(
                    (first, second), self.waiting.partition("\n")[::2], strict=True
                ):
                    line.set_description_str(text[:width])

    def _log(self, at_once: bool) -> None:
        started, pause, stopping = time.monotonic(), 1.0 if at_once else _BEFORE_A_LINE, False
        while not stopping:
            if (stopping := self._stop.wait(pause)) and not at_once:
                return
            parts = [
                f"{self.count:,} {self._unit} in {time.monotonic() - started:,.0f} s",
                self.remark,
            ]
            waiting = "" if stopping else self.waiting.replace("\n", " ")
            line = f"feasopt: {', '.join(filter(None, parts))}. {waiting}".strip()
            print(
                line.replace("±", "+/-").encode("ascii", "backslashreplace").decode(),
                file=sys.stderr,
                flush=True,
            )
            pause = min(2 * pause, _LONGEST_PAUSE)
