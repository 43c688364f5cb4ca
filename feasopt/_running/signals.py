"""End a run in good order when the process is told to terminate."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def tidy_termination() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C within the block, and then die of it, as the sender expects.

    So workers and the programs that they started are stopped, and the store is committed. A
    program with its own handler keeps it.
    """
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = []

    def interrupt(*_: object) -> None:
        received.append(signal.signal(signal.SIGTERM, signal.SIG_DFL))
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)
