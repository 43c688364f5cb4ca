"""A study that answers its own requests by calling the systems."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from feasopt._procedures.protocol import Method
from feasopt._procedures.selecting.procedure import Select
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.parsing import as_region
from feasopt._requirements.reported import Reported
from feasopt._results.names import label
from feasopt._running import staleness
from feasopt._running.options import Options
from feasopt._running.progress import Progress
from feasopt._running.signals import tidy_termination
from feasopt._running.study import Study
from feasopt._simulation import outputs, streams
from feasopt._simulation.independence import Independence
from feasopt._simulation.simulator import Simulator
from feasopt._simulation.systems import Batched, Normal, Systems, Unlisted, unpack
from feasopt._simulation.tasks import Job, Outcome
from feasopt._simulation.workers import Workers, workers_for
from feasopt_solvers.errors import FeasoptError, SimulationError
from feasopt_solvers.program import Array

# A fully sequential method is shown this many of a Normal's rows at once, or half of its n.
_LOOKAHEAD = 24
# A search checks its designs one by one, and may have the same to say of each.
_STORE_NOTES = 3


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` holds what was known by then."""

    result: Any


def run_to_the_end(systems: Systems, region: Any, method: Method, options: Options) -> Any:
    """Drive a study and return its result. An error or Ctrl-C carries the partial one."""
    pool = workers_for(options.workers, options.executor)
    study = Driver(systems, region, method, options)
    bar = Progress(options.progress, options.budget, "replications")
    with tidy_termination():
        try:
            with study:
                study.drive(pool, bar, options.check_store)
        except FeasoptError as error:
            error.result = study.result()
            raise
        except KeyboardInterrupt:
            stopped = Interrupted("The partial result is this exception's .result.")
            stopped.result = study.result()
            raise stopped from None
        finally:
            bar.close()
            if pool is not None:
                pool.close()
    return study.result()


class Driver(Study):
    """Simulates what the loop wants and neither the inbox nor the store has."""

    def __init__(self, systems: Systems, region: Any, method: Method, options: Options) -> None:
        names, listed = (systems, []) if isinstance(systems, Unlisted) else unpack(systems)
        self._normal = listed if isinstance(listed, Normal) else None
        self._systems = [] if isinstance(listed, Normal) else listed
        self._system = (
            cache(names.system) if isinstance(names, Unlisted) else self._systems.__getitem__
        )
        region = as_region(region)
        if self._normal is not None:
            self._lookahead = lambda n: max(_LOOKAHEAD, int(n.min()) // 2)
            reported, self._columns = Reported.read(options.report, region), None
            if reported.plain and not meaning_of(region).derived:
                self._columns = self._normal._columns(region, [c.name for c in reported.columns])
        elif self._systems and all(isinstance(system, Batched) for system in self._systems):
            self._lookahead = _rest_of_block
        self._independence, self._store_notes, self._checked = Independence(names), list[str](), 0
        self._begin(names, region, method, options)
        if self._normal is not None:
            self._selector.offered = self._normal._outputs or ()
            self._selector.by_position = isinstance(self._columns, slice)

    def drive(self, workers: Workers | None, progress: Progress, check_store: bool) -> None:
        self._progress, progress.remark = progress, self._remark
        self._simulator = Simulator(
            self._names, self._system, self._seed, workers, self._lost, self._run.common
        )
        if self._normal is not None:
            self._keys = self._normal._keys(self._seed, self._run.common)
        while self._loop.part is not None:
            if check_store:
                self._check_the_store()
            if self._normal is not None:
                self._draw(self._normal)
            else:
                self._simulate()
                self._supply.absorb()
            progress.count = max(progress.count, self._run._spent)

    def _check_the_store(self) -> None:
        """Check each system as soon as it has a name, before any of its replications is reused."""
        first, self._checked = self._checked, self._in_use
        if self._store is None or first == self._checked:
            return

        def again(wanted: dict[int, int]) -> Iterator[tuple[int, outputs.Record, bool]]:
            repeated = self._again({first + i: j for i, j in wanted.items()})
            return ((i - first, record, used_rng) for i, record, used_rng in repeated)

        names = self._names[first : self._checked]
        self._store_notes += staleness.check(self._store, names, self._selector, again)

    def _resume(self) -> None:
        """Stored replications are read as they fall due, so there is nothing to do ahead."""

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._independence.notes.values()]

    def _notes_on_reuse(self) -> list[str]:
        return self._store_notes[:_STORE_NOTES]

    def _draw(self, normal: Normal) -> None:
        """These are drawn faster than they could be sent to a worker, or held for later."""
        assert self._loop.part is not None
        (systems, counts), n = self._loop.part, self._run.n
        if self._store is None and self._supply.pairing is None:
            self._supply.simulated[systems] = np.maximum(
                self._supply.simulated[systems], n[systems] + counts
            )
            rows = normal._draw(self._keys, systems, n[systems], counts)
            self._loop.absorb(self._chosen(normal, rows, int(systems[0])))
            return
        for i, end in self._supply.wanted():
            for low, high in self._supply.gaps(i, end):
                self._take(self._drawn(normal, i, low, high))
        self._supply.absorb()

    def _chosen(self, normal: Normal, rows: Array, i: int) -> Array:
        if self._columns is not None:
            return rows[:, self._columns]
        try:
            return self._selector.rows(normal._labelled(rows))
        except outputs.BadOutput as problem:
            raise self._supply.bad(i, int(self._run.n[i]), problem) from None

    def _drawn(self, normal: Normal, i: int, low: int, high: int) -> Outcome:
        rows = normal._draw(self._keys, *np.array([[i], [low], [high - low]]))
        return Outcome(i, low, high, data=normal._labelled(rows))

    def _simulate(self) -> None:
        jobs: list[Job] = []
        for i, end in self._supply.wanted():
            if self._simulator.is_batched(i) and self._supply.inbox.gaps(
                i, self._supply.used(i), end
            ):
                end = streams.block_around(end - 1)[1]
            jobs += self._simulator.jobs(i, self._supply.gaps(i, end))
        try:
            for outcome in self._simulator.outcomes(jobs):
                self._take(outcome)
        except (SimulationError, KeyboardInterrupt):
            for outcome in self._simulator.salvaged():
                with contextlib.suppress(SimulationError):
                    self._take(outcome)
            raise

    def _again(self, wanted: dict[int, int]) -> Iterator[tuple[int, outputs.Record, bool]]:
        """Run one replication of each of some systems. Yield it, and whether it drew from rng."""
        if self._normal is not None:
            outcomes: Any = (self._drawn(self._normal, i, j, j + 1) for i, j in wanted.items())
        else:
            jobs = [job for i, j in wanted.items() for job in self._simulator.jobs(i, [(j, j + 1)])]
            outcomes = self._simulator.outcomes(jobs)
        for outcome in outcomes:
            record = self._records(outcome)[wanted[outcome.system] - outcome.first]
            yield outcome.system, record, outcome.used_rng

    def _records(self, outcome: Outcome) -> list[outputs.Record]:
        if outcome.problem is not None:
            raise self._failure(outcome.system, outcome.first, outcome.problem) from outcome.cause
        return outputs.records_of(outcome.data) if self._in_blocks(outcome) else [outcome.data]

    def _in_blocks(self, outcome: Outcome) -> bool:
        return self._normal is not None or self._simulator.is_batched(outcome.system)

    def _take(self, outcome: Outcome) -> None:
        i, first, selector = outcome.system, outcome.first, self._selector
        try:
            if self._in_blocks(outcome) and outcome.problem is None:
                rows = selector.rows(outcome.data)
            else:
                rows = np.array([selector.row(self._records(outcome)[0])])
        except outputs.BadOutput as problem:
            raise self._failure(i, first + problem.row, problem) from None
        self._independence.watch(outcome, rows[:, : selector.dim])
        self._supply.receive(i, first, rows)
        if self._store is not None:
            self._store.write(label(self._names[i]), first, self._records(outcome), outcome.seconds)
        self._progress.count += len(rows)

    def _failure(self, i: int, j: int, problem: object) -> SimulationError:
        if hint := self._supply.hint(i, problem):
            return self._supply.bad(i, j, hint)
        name = self._names[i] if type(self._names[i]) in (str, int) else label(self._names[i])
        common = ", common=True" * self._run.common
        again = f"feasopt.replicate(systems, {name!r}, {j}, rng={self._seed}{common})"
        return self._supply.bad(i, j, f"{problem}. To repeat it alone, call {again}")

    def _lost(self, i: int, j: int) -> str:
        return str(self._failure(i, j, "it was lost"))

    def _remark(self) -> str:
        if isinstance(self._method, Select):
            return f"{len(self._method.contest.standing()):,} in the running"
        return f"{np.count_nonzero(self._run.decided):,} of {len(self._names):,} decided"


def _rest_of_block(n: Array) -> int:
    return min(streams.block_around(count)[1] - count for count in np.unique(n).tolist())
