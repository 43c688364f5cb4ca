"""End a run in good order on Ctrl-C, or when the process is told to terminate."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def tidy_termination() -> Iterator[Callable[[], None]]:
    """Yield a function that raises ``KeyboardInterrupt`` if there has been one.

    Python drops an exception that is raised in a finaliser, and a simulator may swallow one. So the
    signal is remembered too.

    SIGTERM is treated as Ctrl-C within the block, and then the process dies of it, as the sender
    expects. So workers and the programs that they started are stopped, and the store is committed.
    A program with its own handler for either keeps it.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        if number == signal.SIGTERM:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise KeyboardInterrupt

    def heed() -> None:
        if received:
            raise KeyboardInterrupt

    def unless_ours(unraisable: Any) -> None:
        if not (received and isinstance(unraisable.exc_value, KeyboardInterrupt)):
            hook(unraisable)

    usual: dict[int, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    main, hook = threading.current_thread() is threading.main_thread(), sys.unraisablehook
    ours = [number for number in usual if main and signal.getsignal(number) == usual[number]]
    for number in ours:
        signal.signal(number, interrupt)
    if ours:
        sys.unraisablehook = unless_ours
    try:
        yield heed
    finally:
        for number in ours:
            signal.signal(number, usual[number])
        if sys.unraisablehook is unless_ours:
            sys.unraisablehook = hook
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
