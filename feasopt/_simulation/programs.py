"""Start a program, and see that neither it nor its children outlive their replication."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, NamedTuple

# It is told when each program starts and ends. If its input ends first, the process that started
# them has been killed, or has ended its run. So it clears up after those that are left.
_KEEPER = """
import json, os, shutil, sys
live = {}
for line in sys.stdin:
    group, folder, started = json.loads(line)
    live[group] = folder
    if not started:
        del live[group]
for group, folder in live.items():
    try:
        os.killpg(group, 9)
    except OSError:
        pass
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
"""
# Only so many bytes are read from the end of what a program prints.
_MOST_READ = 2**26
_lock = threading.Lock()
_runs: set[object] = set()
_keepers: dict[int, subprocess.Popen[bytes]] = {}


class Finished(NamedTuple):
    process: subprocess.CompletedProcess[str]
    seconds: float
    timed_out: bool


def run(words: Sequence[str], cwd: str, timeout: float | None, folder: str | None) -> Finished:
    """Run it in a session of its own, with no terminal, so that its whole group can be killed.

    It prints into files: a child that it left behind could hold a pipe open for ever.
    """
    keeper, late = _keeper(), threading.Event()
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            cwd=cwd,
            start_new_session=True,
        )

        def give_up() -> None:
            late.set()
            kill_group(child.pid)

        timer = threading.Timer(timeout or 0, give_up)
        try:
            _tell(keeper, child.pid, folder, started=True)
            if timeout is not None:
                timer.start()
            child.wait()
            seconds = time.perf_counter() - started
        finally:
            timer.cancel()
            if child.returncode is None or os.name != "nt":
                kill_group(child.pid)
            child.wait()
            _tell(keeper, child.pid, folder, started=False)
        done = subprocess.CompletedProcess(list(words), child.returncode, _text(out), _text(errors))
    return Finished(done, seconds, late.is_set())


def kill_group(leader: int) -> None:
    """Kill a process and its children at one stroke. One by one, it might start another."""
    with suppress(OSError):
        if os.name == "nt":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        else:
            os.killpg(leader, signal.SIGKILL)


@contextmanager
def in_a_run() -> Iterator[None]:
    """When the last run of this process ends, so does its keeper, with any program still going."""
    token = object()
    _runs.add(token)
    try:
        yield
    finally:
        with _lock:
            _runs.discard(token)
            keeper = None if _runs else _keepers.pop(os.getpid(), None)
        if keeper is not None:
            keeper.communicate()


def _keeper() -> subprocess.Popen[bytes] | None:
    with _lock:
        if os.getpid() not in _keepers and os.name != "nt":
            words = [sys.executable, "-I", "-S", "-c", _KEEPER]
            quiet = subprocess.DEVNULL
            _keepers[os.getpid()] = subprocess.Popen(
                words, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
            )
        return _keepers.get(os.getpid())


def _tell(
    keeper: subprocess.Popen[bytes] | None, group: int, folder: str | None, started: bool
) -> None:
    if keeper is not None and keeper.stdin is not None:
        with suppress(OSError, ValueError):  # It has been released.
            keeper.stdin.write(json.dumps([group, folder, started]).encode() + b"\n")


def _text(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _MOST_READ, 0))
    return file.read().decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
