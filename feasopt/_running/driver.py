"""A study that answers its own requests by calling the systems."""

from __future__ import annotations

import contextlib
import warnings
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._regions.region import body_of
from feasopt._results.names import label
from feasopt._running.progress import Progress
from feasopt._running.study import Study
from feasopt._simulation import outputs, streams
from feasopt._simulation.systems import Batched, Normal, Systems, unpack
from feasopt._simulation.tasks import Job, Outcome, perform, perform_for_a_while
from feasopt._simulation.workers import Task, Workers
from feasopt_solvers.errors import FeasoptWarning, SimulationError
from feasopt_solvers.program import Array

_SYSTEMS_IN_A_TASK = 32


class Driver(Study):
    """Simulates what the loop wants and neither the inbox nor the store has."""

    def __init__(self, systems: Systems, region: Any, *arguments: Any, **settings: Any) -> None:
        names, self._systems = unpack(systems)
        if isinstance(self._systems, Normal):
            self._lookahead = lambda n: max(24, int(n.min()) // 2)
        elif all(isinstance(system, Batched) for system in self._systems):
            self._lookahead = _rest_of_block
        self._keys: dict[int, int] = {}
        self._packed: dict[int, Any] = {}
        self._repeats: dict[int, tuple[bytes, int]] | None = {}
        if isinstance(self._systems, Normal):
            body_of(region)
            report = outputs.reported_names(settings.get("report"), region)
            self._columns = self._systems._columns(region, report)
        super().__init__(names, region, *arguments, **settings)

    def _resume(self) -> None:
        """Stored replications are read as they fall due, so there is nothing to do ahead."""

    def drive(self, workers: Workers | None, progress: Progress) -> None:
        self._progress, progress.remark = progress, self._remark
        if isinstance(self._systems, Normal):
            self._drive_normal(self._systems)
        while self._loop.part is not None:
            jobs = self._jobs()
            if workers is None:
                for job in jobs:
                    for outcome in perform(job, self._system(job.system), self._seed):
                        self._take(outcome)
            else:
                try:
                    self._in_parallel(jobs, workers)
                except (SimulationError, KeyboardInterrupt):
                    self._salvage(workers)
                    raise
            self._absorb()
            progress.count = max(progress.count, self._run._spent)

    def _drive_normal(self, normal: Normal) -> None:
        """These are drawn faster than they could be sent to a worker, or held for later."""
        keys, n = normal._keys(self._seed), self._run.n
        while self._loop.part is not None:
            systems, counts = self._loop.part
            if self._store is None:
                self._simulated[systems] = np.maximum(self._simulated[systems], n[systems] + counts)
                self._loop.absorb(normal._draw(keys, systems, n[systems], counts)[:, self._columns])
            else:
                for i, end in self._wanted():
                    for low, high in self._gaps(i, end):
                        rows = normal._draw(keys, *np.array([[i], [low], [high - low]]))
                        self._take(Outcome(i, low, high, data=normal._labelled(rows)))
                self._absorb()
            self._progress.count = self._run._spent

    def _system(self, i: int) -> Any:
        assert not isinstance(self._systems, Normal)
        return self._systems[i]

    def _jobs(self) -> list[Job]:
        jobs = []
        for i, end in self._wanted():
            batched, covered = isinstance(self._system(i), Batched), 0
            if batched and self._inbox.gaps(i, int(self._run.n[i]), end):
                end = streams.block_around(end - 1)[1]
            for low, high in self._gaps(i, end):
                if i not in self._keys:
                    self._keys[i] = streams.key_of(self._names[i])
                if not batched:
                    jobs.append(Job(i, self._keys[i], low, high))
                while batched and max(low, covered) < high:
                    first, covered = streams.block_around(max(low, covered))
                    jobs.append(Job(i, self._keys[i], first, covered))
        return jobs

    def _in_parallel(self, jobs: list[Job], workers: Workers) -> None:
        queue = deque(jobs)
        left = sum(job.end - job.first for job in jobs)

        def next_task(free: int) -> Task | None:
            nonlocal left
            share, mine = -(-left // free), list[Job]()
            while queue and share > 0 and len(mine) < _SYSTEMS_IN_A_TASK:
                job = queue.popleft()
                if job.end - job.first > share and not isinstance(
                    self._system(job.system), Batched
                ):
                    queue.appendleft(replace(job, first=job.first + share))
                    job = replace(job, end=job.first + share)
                mine.append(job)
                share, left = share - (job.end - job.first), left - (job.end - job.first)
            return self._task(mine, workers) if mine else None

        for task, done in workers.run(next_task):
            for outcome in done:
                self._take(outcome)
            # A worker reports early with slow replications; what it did not reach goes back.
            reached = {(outcome.system, outcome.first): outcome.end for outcome in done}
            for job in reversed(task.arguments[0]):
                first = job.first
                while first < job.end and (job.system, first) in reached:
                    first = reached[job.system, first]
                if first < job.end:
                    queue.appendleft(replace(job, first=first))
                    left += job.end - first

    def _salvage(self, workers: Workers) -> None:
        """Keep what the other workers had finished when the run was stopped."""
        for outcome in (outcome for done in workers.finished() for outcome in done):
            with contextlib.suppress(SimulationError):
                self._take(outcome)

    def _task(self, jobs: list[Job], workers: Workers) -> Task:
        for i in {job.system for job in jobs} - self._packed.keys():
            self._packed[i] = workers.pack(self._system(i), f"System {self._names[i]!r}")
        systems = {job.system: self._packed[job.system] for job in jobs}
        i, j = jobs[0].system, jobs[0].first

        def split() -> list[Task]:
            whole = {job for job in jobs if isinstance(self._system(job.system), Batched)}
            singles = [
                replace(job, first=j, end=j + 1)
                for job in jobs
                if job not in whole
                for j in range(job.first, job.end)
            ]
            return [self._task([job], workers) for job in [*whole, *singles]]

        def describe() -> str:
            return str(self._failure(i, j, "it was lost"))

        return Task(perform_for_a_while, (jobs, systems, self._seed), describe, split)

    def _take(self, outcome: Outcome) -> None:
        i, first, data = outcome.system, outcome.first, outcome.data
        if outcome.problem is not None:
            raise self._failure(i, first, outcome.problem) from outcome.cause
        single = not isinstance(self._systems, Normal) and not isinstance(self._system(i), Batched)
        try:
            rows = np.array([self._selector.row(data)]) if single else self._selector.rows(data)
        except outputs.BadOutput as problem:
            raise self._failure(i, first + problem.row, problem) from None
        self._receive(i, first, rows)
        if self._store is not None:
            records = [data] if single else outputs.records_of(data)
            self._store.write(label(self._names[i]), first, records, outcome.seconds)
        if not outcome.used_rng:
            self._watch_for_repeats(i, rows)
        self._progress.count += len(rows)

    def _watch_for_repeats(self, i: int, rows: Array) -> None:
        if self._repeats is None:
            return
        seen, count = self._repeats.get(i, (rows.tobytes(), -len(rows)))
        count = count + len(rows) if seen == rows.tobytes() else -(2**62)
        self._repeats[i] = (seen, count)
        if count >= 4:
            self._repeats = None
            warnings.warn(
                f"System {self._names[i]!r} ignores rng and returns the same numbers each time, "
                "so it will be taken as deterministic. If it is random, draw from the rng that "
                "it is given, or seed its own generator with rng.integers(2**32).",
                FeasoptWarning,
                stacklevel=5,
            )

    def _failure(self, i: int, j: int, problem: object) -> SimulationError:
        again = f"feasopt.replicate(systems, {self._names[i]!r}, {j}, rng={self._seed})"
        return self._bad(i, j, f"{problem}. To repeat it alone, call {again}")

    def _remark(self) -> str:
        return f"{np.count_nonzero(self._run.decided):,} of {len(self._names):,} decided"


def _rest_of_block(n: Array) -> int:
    return min(streams.block_around(count)[1] - count for count in np.unique(n).tolist())
