"""Ctrl-C during a solve by SCS or ECOS, which put their own handler in Python's place."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
# Two threads that each swap the handler and swap it back can leave the wrong one in place.
_LOCK = threading.RLock()


def interruptible(solve: Callable[[], T], interrupted: Callable[[T], bool], brief: bool) -> T:
    """Return the answer, having passed on to Python any Ctrl-C that the solver took.

    A ``brief`` solve can end before the solver looks at its flag, so the signal is held back for
    it.
    """
    hold = brief and hasattr(signal, "pthread_sigmask")
    while True:
        with _LOCK:
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if hold else set()
            try:
                answer = solve()
            finally:
                if hold:
                    signal.pthread_sigmask(signal.SIG_SETMASK, before)
            if not interrupted(answer):
                return answer
            signal.raise_signal(signal.SIGINT)  # If that is ignored, the solve is made again.
