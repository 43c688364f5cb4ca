"""Carry out jobs, in this process or shared out among workers."""

from __future__ import annotations

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from feasopt._simulation import streams
from feasopt._simulation.systems import Batched
from feasopt._simulation.tasks import (
    REPORT_SECONDS,
    Job,
    Outcome,
    perform_for_a_while,
    replicated,
    starts,
)
from feasopt._simulation.workers import Task, Workers

_SYSTEMS_IN_A_TASK = 32
_QUICKEST = 1e-9  # seconds, for a call that was too quick to time


class OutOfTime(Exception):
    """The deadline has passed, with replications still to start."""


class Simulator:
    """Calls the systems. ``describe(i, j)`` words the loss of one replication with its worker."""

    def __init__(
        self,
        names: Sequence[Any],
        system: Callable[[int], Any],
        seed: int,
        workers: Workers | None,
        describe: Callable[[int, int], str],
        common: bool,
        deadline: float,
    ) -> None:
        self._common, self._deadline = common, deadline
        # The seconds that a call has lately taken.
        self._pace = math.inf
        self.names, self.system, self.seed = names, system, seed
        self._workers, self._describe, self._run = workers, describe, uuid.uuid4().hex
        self._keys: dict[int, int] = {}
        self._packed: dict[int, Any] = {}

    def is_batched(self, i: int) -> bool:
        return isinstance(self.system(i), Batched)

    def jobs(
        self, i: int, ranges: Sequence[tuple[int, int]], needed: tuple[str, ...] = ()
    ) -> Iterator[Job]:
        """Yield the jobs that cover some ranges of a system's replications."""
        if i not in self._keys:
            self._keys[i] = streams.key_of(self.names[i], self._common)
        covered = 0
        for low, high in ranges:
            if not self.is_batched(i):
                yield Job(i, self._keys[i], low, high, needed)
            while self.is_batched(i) and max(low, covered) < high:
                first, covered = streams.block_around(max(low, covered))
                yield Job(i, self._keys[i], first, covered)

    def outcomes(self, jobs: list[Job]) -> Iterator[Outcome]:
        if self._workers is not None:
            yield from self._in_parallel(jobs, self._workers)
            return
        # The systems take turns, so that a drift in live measurements falls on them all alike.
        turns = deque((job, iter(starts(job, self.system(job.system)))) for job in jobs)
        while turns:
            job, firsts = turns[0]
            if (first := next(firsts, None)) is None:
                turns.popleft()
                continue
            self.check_the_time()
            yield replicated(job, first, self.system(job.system), self.seed)
            turns.rotate(-1)

    def check_the_time(self) -> None:
        if time.time() >= self._deadline:
            raise OutOfTime

    def salvaged(self) -> list[Outcome]:
        """Return what the workers had finished, but not handed over, when the run was stopped."""
        finished = [] if self._workers is None else self._workers.finished()
        return [outcome for done in finished for outcome in done]

    def _in_parallel(self, jobs: list[Job], workers: Workers) -> Iterator[Outcome]:
        queue = deque(jobs)
        left = sum(job.end - job.first for job in jobs)

        def next_task(free: int) -> Task | None:
            nonlocal left
            # Slow replications go out singly and in turn, so that no worker sits on a queue.
            share = min(-(-left // free), max(int(REPORT_SECONDS / self._pace), 1))
            mine: list[Job] = []
            if time.time() >= self._deadline:
                return None
            while queue and share > 0 and len(mine) < _SYSTEMS_IN_A_TASK:
                job = queue.popleft()
                if job.end - job.first > share and not self.is_batched(job.system):
                    queue.append(replace(job, first=job.first + share))
                    job = replace(job, end=job.first + share)
                mine.append(job)
                share, left = share - (job.end - job.first), left - (job.end - job.first)
            return self._task(mine, workers) if mine else None

        for task, done in workers.run(next_task):
            if done:
                seconds = sum(each.seconds for each in done) / sum(e.end - e.first for e in done)
                self._pace = max(seconds, _QUICKEST)
            yield from done
            # A worker reports early with slow replications; what it did not reach goes back.
            reached = {(outcome.system, outcome.first): outcome.end for outcome in done}
            for job in reversed(task.arguments[0]):
                first = job.first
                while first < job.end and (job.system, first) in reached:
                    first = reached[job.system, first]
                if first < job.end:
                    queue.appendleft(replace(job, first=first))
                    left += job.end - first
        if queue:
            raise OutOfTime

    def _task(self, jobs: list[Job], workers: Workers) -> Task:
        for i in {job.system for job in jobs} - self._packed.keys():
            self._packed[i] = workers.pack(self.system(i), f"System {self.names[i]!r}")
        systems = {job.system: self._packed[job.system] for job in jobs}

        def split() -> list[Task]:
            return [self._task([one], workers) for job in jobs for one in self._calls(job)]

        def describe() -> str:
            return self._describe(jobs[0].system, jobs[0].first)

        return Task(
            perform_for_a_while,
            (jobs, systems, self.seed, self._run, self._deadline),
            describe,
            split,
        )

    def _calls(self, job: Job) -> list[Job]:
        if self.is_batched(job.system):
            return [job]
        return [replace(job, first=j, end=j + 1) for j in range(job.first, job.end)]
