"""Processes of our own, or the user's executor, behind one face that outlives a killed worker."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from feasopt._inputs import checks
from feasopt._simulation.packing import packed
from feasopt._simulation.programs import kill_group
from feasopt_solvers.errors import FeasoptError, InputError, SimulationError

RETRIES = 3
# Dask gives a task up only after trying it again itself, so its word counts for more.
_DASK_DEATHS = 2
MAX_WORKERS = 1_024


@dataclass(eq=False)
class Task:
    """A call to make; how to name it, and how to cut it up, if it kills its worker."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    describe: Callable[[], str]
    split: Callable[[], list[Task]] | None = None
    deaths: int = 0


def workers_for(count: int, executor: Any) -> Workers | None:
    """Check the user's choice. None means that the work is done in this process."""
    if count == -1:
        import loky

        count = loky.cpu_count()  # which heeds the process's affinity and its container's quota
    count = checks.whole("workers", count, 1)
    if count > MAX_WORKERS:
        raise InputError(f"workers={count} is above the limit of {MAX_WORKERS}. Use an executor.")
    if executor is not None and count > 1:
        raise InputError("Give workers or executor, not both: an executor has its own size.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            "executor must be an instance of concurrent.futures.Executor, or a Dask client."
        )
    return None if executor is None and count == 1 else Workers(count, executor)


class Workers:
    """Runs tasks, and runs again those that were lost with a worker."""

    def __init__(self, count: int, executor: Any) -> None:
        self._own, self._executor = executor is None, executor
        self.count = count if self._own else getattr(executor, "_max_workers", 16)
        if hasattr(executor, "get_executor"):  # a Dask client
            self.count = max(1, sum(executor.nthreads().values()))
            self._executor = executor.get_executor(pure=False)
        self._flying: dict[futures.Future[Any], Task] = {}

    def pack(self, thing: Any, what: str) -> Any:
        """Make a lambda, a closure or a notebook's function fit for any executor."""
        if isinstance(self._executor, futures.ThreadPoolExecutor):
            return thing
        try:
            return packed(thing)
        except Exception as error:
            raise InputError(
                f"{what} cannot be sent to a worker: {error}. Open files and connections inside "
                "the function, or use a ThreadPoolExecutor."
            ) from error

    def run(self, next_task: Callable[[int], Task | None]) -> Iterator[tuple[Task, Any]]:
        """Yield tasks with their results until ``next_task(free places)`` has no more."""
        lost: deque[Task] = deque()
        while True:
            # After a death the suspects go one at a time, so that the blame falls on the right one.
            if lost and not self._flying:
                self._submit(lost.popleft())
            while not lost and (free := 2 * self.count - len(self._flying)) > 0:
                if any(task.deaths for task in self._flying.values()):
                    break
                if (task := next_task(free)) is None:
                    break
                self._submit(task)
            if not self._flying:
                return
            done = futures.wait(self._flying, return_when=futures.FIRST_COMPLETED).done
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                task = self._flying.pop(future)
                try:
                    result = future.result()
                except Exception as error:
                    self._mourn(task, error)
                    parts = task.split() if task.split and task.deaths > 1 else [task]
                    for part in parts:
                        part.deaths, part.split = task.deaths, task.split if part is task else None
                    # The same suspect goes next, so that one that always kills is known soon.
                    lost.extendleft(reversed(parts))
                else:
                    yield task, result

    def finished(self) -> list[Any]:
        """Return the results that have come back but were not yielded, without waiting."""
        done = [future for future in self._flying if future.done() and not future.cancelled()]
        return [future.result() for future in done if future.exception() is None]

    def _submit(self, task: Task) -> None:
        if self._executor is None:
            import loky

            self._executor = loky.ProcessPoolExecutor(
                self.count, initializer=_start_worker, initargs=(os.getpid(),)
            )
        try:
            future = self._executor.submit(task.function, *task.arguments)
        except RuntimeError as error:
            future = futures.Future()
            future.set_exception(error)
        self._flying[future] = task

    def _mourn(self, task: Task, error: Exception) -> None:
        """Let a task be tried again if its worker died and that can be mended."""
        killed = type(error).__name__ == "KilledWorker"  # Dask's word
        if isinstance(error, FeasoptError):
            raise error
        if not (killed or isinstance(error, futures.BrokenExecutor)):
            raise SimulationError(
                f"{task.describe()} The executor gave {error!r}. Check that it is running, and "
                "that its workers can import feasopt and what the systems use."
            ) from error
        task.deaths += _DASK_DEATHS if killed else 1
        if not (self._own or killed):
            raise SimulationError(
                f"{task.describe()} A worker died, and your executor cannot go on after that. "
                "Use workers=N or Dask, which replace their workers."
            ) from error
        if task.deaths > RETRIES:
            raise SimulationError(
                f"{task.describe()} Its worker died {task.deaths} times: it may crash the "
                "interpreter or run out of memory."
            ) from error
        if self._own:
            self._stop_pool()

    def _stop_pool(self) -> None:
        if self._executor is not None:
            # To kill workers, loky needs psutil or pgrep. So they are taken off its hands.
            listed = getattr(self._executor, "_processes", None) or {}
            processes = list(listed.values())
            listed.clear()
            self._executor.shutdown(wait=False, kill_workers=True)
            for process in processes:
                kill_group(process.pid)
                process.terminate()  # It may be too young to have a group.
            for process in processes:
                process.join()
            self._executor = None

    def close(self) -> None:
        if self._own:
            self._stop_pool()
        for future in self._flying:
            future.cancel()
        self._flying.clear()


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and outlive it neither here nor in a simulator's programs.

    A worker leads a session of its own. As a mere group it would be stopped for ever if one of its
    programs touched the terminal.
    """

    def watch() -> None:
        _wait_for_the_end_of(parent)
        kill_group(os.getpid())
        os._exit(1)

    if hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _wait_for_the_end_of(parent: int) -> None:
    """On Windows an orphan keeps its parent's number, so the parent itself must be waited on."""
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):  # It has ended already.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        return
    while os.getppid() == parent:
        time.sleep(0.2)
