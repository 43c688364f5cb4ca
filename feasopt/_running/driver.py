"""A study that answers its own requests by calling the systems."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from feasopt._evidence.drift import Drift
from feasopt._procedures.forecast import NEVER, Forecast
from feasopt._procedures.ordered.threshold import Bracketing
from feasopt._procedures.protocol import Method
from feasopt._procedures.selecting.procedure import Select
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.parsing import as_region
from feasopt._requirements.reported import Reported
from feasopt._results.names import label, listing
from feasopt._running import staleness
from feasopt._running.clock import shown
from feasopt._running.options import Options
from feasopt._running.progress import Progress
from feasopt._running.signals import tidy_termination
from feasopt._running.study import Study
from feasopt._simulation import outputs, programs, streams
from feasopt._simulation.independence import Independence
from feasopt._simulation.simulator import OutOfTime, Simulator
from feasopt._simulation.systems import Batched, Normal, Systems, Unlisted, unpack
from feasopt._simulation.tasks import Job, Outcome
from feasopt._simulation.workers import Workers, workers_for
from feasopt_solvers.errors import FeasoptError, SimulationError
from feasopt_solvers.program import Array

# A fully sequential method is shown this many of a Normal's rows at once, or half of its n.
_LOOKAHEAD = 24
# A search checks its designs one by one, and may have the same to say of each.
_STORE_NOTES = 3
# Under a time limit, the pace is first measured on this many replications of as many systems.
_TO_TIME = 3
# And checking the store may take this share of the limit, so that each call gets further.
_FOR_CHECKING = 0.25


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` holds what was known by then, and the message shows it."""

    result: Any


def run_to_the_end(systems: Systems, region: Any, method: Method, options: Options) -> Any:
    """Drive a study and return its result. An error or Ctrl-C carries the partial one."""
    pool = workers_for(options.workers, options.executor)
    study = Driver(systems, region, method, options)
    progress = Progress(options.progress, options.budget, "replications")
    with tidy_termination() as heed, programs.in_a_run():
        try:
            with study:
                study.drive(pool, progress, options.check_store, heed)
        except FeasoptError as error:
            error.result = study.result()
            raise
        except KeyboardInterrupt:
            so_far = study.result()
            stopped = Interrupted(
                f"Here is what is known so far, which is also .result.\n\n{so_far}"
            )
            stopped.result = so_far
            raise stopped from None
        finally:
            progress.close()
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
        self._unchecked, self._seconds_checking = list[int](), 0.0
        self._begin(names, region, method, options)
        if self._normal is not None:
            self._selector.offered = self._normal._outputs or ()
            self._selector.by_position = isinstance(self._columns, slice)

    def drive(
        self,
        workers: Workers | None,
        progress: Progress,
        check_store: bool,
        heed: Callable[[], None],
    ) -> None:
        """``heed`` raises if there has been a Ctrl-C."""
        self._progress, self._heed, progress.remark = progress, heed, self._remark()
        self._at_once = 1 if workers is None else workers.count
        self._simulator = Simulator(
            self._names,
            self._system,
            self._seed,
            workers,
            self._lost,
            self._run.common,
            self._clock.deadline,
        )
        if self._normal is not None:
            self._keys = self._normal._keys(self._seed, self._run.common)
        elif not all(isinstance(system, Batched) for system in self._systems or [None]):
            self._run.explain(Drift(self._run).cautions)
        try:
            while self._loop.part is not None:
                if check_store:
                    self._check_the_store()
                self._meet_a_part()
                progress.count = max(progress.count, self._run._spent)
                heed()
                progress.gather(self._news)
        except OutOfTime:
            # What the store holds for a system that is still unchecked must not be used.
            checked = self._checked == self._in_use or not check_store or self._store is None
            assert self._loop.part is not None
            arrived = self._supply.arrived() if checked else 0 * self._loop.part[1]
            if self._loop.cut_short(arrived):
                self._supply.absorb()

    def _meet_a_part(self) -> None:
        if self._normal is not None:
            self._simulator.check_the_time()
            self._draw(self._normal)
            return
        for wave in self._waves(self._supply.wanted()):
            self._simulate(wave)
        self._run._allowance = self._clock.allowance
        self._supply.absorb()

    def _waves(self, wanted: list[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
        """If there may not be time for them all, finish some systems before starting others."""
        if self._clock.limit == math.inf:
            yield wanted
            return
        wanted.sort(key=lambda each: each[0] != self._run.baseline)
        if not self._clock.pace:
            yield [(i, min(end, self._supply.used(i) + _TO_TIME)) for i, end in wanted[:_TO_TIME]]
        while wanted:
            lacking = np.cumsum(
                [sum(b - a for a, b in self._supply.gaps(*each)) for each in wanted]
            )
            allowance = self._clock.allowance
            count = (
                len(wanted)
                if lacking[-1] <= allowance
                else max((lacking <= allowance / 2).sum(), 1)
            )
            yield wanted[:count]
            wanted = wanted[count:]

    def _news(self) -> None:
        progress = self._progress
        if progress.callback is not None:
            progress.callback(self.result())
            return
        progress.remark, found = self._remark(), self._run._forecast()
        progress.waiting = (
            "" if found is None else f"Waiting for {found.waiting_for}.\n{self._outlook(found)}"
        )

    def _outlook(self, found: Forecast) -> str:
        """Say how much time is left. The caps and the time limit put an end to any wait."""
        run, clock = self._run, self._clock
        room = run.max_per_system - run.n[found.systems]
        counts = (
            min(np.minimum(each, room).sum(), run.remaining) for each in (found.least, found.most)
        )
        left = max(clock.limit - clock.elapsed, 0.0)
        low, high = (shown(min(count * clock.pace, left)) for count in counts)
        time_left = f"Time left: {low if low == high else f'{low} to {high}'}. " * bool(clock.pace)
        return time_left + f"It would end now with {found.remedy}." * bool(found.remedy)

    def _check_the_store(self) -> None:
        """Check each system as soon as it has a name, before any of its replications is reused."""
        while self._store is not None and (first := self._checked) < (last := self._in_use):
            if self._seconds_checking > _FOR_CHECKING * self._clock.limit:
                stored = (i for i in range(first, last) if self._has_stored(i))
                self._unchecked += stored
            else:
                last = last if self._clock.limit == math.inf else min(first + self._at_once, last)
                started, again = self._clock.elapsed, partial(self._again, first)
                names = self._names[first:last]
                self._store_notes += staleness.check(self._store, names, self._selector, again)
                self._seconds_checking += self._clock.elapsed - started
            self._checked = last

    def _has_stored(self, i: int) -> bool:
        return self._store is not None and any(self._store.read(label(self._names[i]), 0, 1))

    def _resume(self) -> None:
        """Stored replications are read as they fall due, so there is nothing to do ahead."""

    def _notes(self) -> list[str]:
        notes = [*super()._notes(), *self._independence.notes.values()]
        # A run that went to its end says nothing of time, so that its notes repeat.
        stopped_early = self._run._timed_out or not self.done
        if stopped_early and self._clock.pace and (found := self._run._forecast()):
            low, high = (shown(each.sum() * self._clock.pace) for each in (found.least, found.most))
            rest = f"at least {low}" if found.most.sum() >= NEVER else f"{low} to {high}"
            notes.append(f"At this run's pace, the rest would take {rest}.")
        return notes

    def _notes_on_reuse(self) -> list[str]:
        notes = self._store_notes[:_STORE_NOTES]
        if self._unchecked:
            notes.append(
                "There was no time to check the store for "
                f"{listing(self._names, self._unchecked)}. If their models have changed, use a "
                "new store."
            )
        return notes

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

    def _simulate(self, wanted: list[tuple[int, int]]) -> None:
        jobs, needed = list[Job](), self._selector.meaning.sources * bool(self._run.region.names)
        for i, end in wanted:
            if self._simulator.is_batched(i) and self._supply.inbox.gaps(
                i, self._supply.used(i), end
            ):
                end = streams.block_around(end - 1)[1]
            jobs += self._simulator.jobs(i, self._supply.gaps(i, end), needed)
        try:
            for outcome in self._simulator.outcomes(jobs):
                self._heed()  # A replication that swallowed a Ctrl-C may not be what it should.
                self._take(outcome)
                self._clock.count(outcome.end - outcome.first)
                self._progress.gather(self._news)
        except (SimulationError, KeyboardInterrupt):
            for outcome in self._simulator.salvaged():
                with contextlib.suppress(SimulationError):
                    self._take(outcome)
            raise

    def _again(
        self, first: int, numbers: dict[int, int]
    ) -> Iterator[tuple[int, outputs.Record, bool]]:
        """Run one replication of some systems, which are counted from the ``first``.

        Yield each, and whether it drew from rng.
        """
        wanted = {first + i: j for i, j in numbers.items()}
        if self._normal is not None:
            outcomes: Any = (self._drawn(self._normal, i, j, j + 1) for i, j in wanted.items())
        else:
            jobs = [job for i, j in wanted.items() for job in self._simulator.jobs(i, [(j, j + 1)])]
            outcomes = self._simulator.outcomes(jobs)
        for outcome in outcomes:
            record = self._records(outcome)[wanted[outcome.system] - outcome.first]
            yield outcome.system - first, record, outcome.used_rng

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
            said = f"{problem}. {outcome.account}" if outcome.account else problem
            raise self._failure(i, first + problem.row, problem, str(said)) from None
        self._independence.watch(outcome, rows[:, : selector.dim])
        self._supply.receive(i, first, rows)
        if self._store is not None:
            self._store.write(label(self._names[i]), first, self._records(outcome), outcome.seconds)
        self._progress.count += len(rows)

    def _failure(self, i: int, j: int, problem: object, said: str = "") -> SimulationError:
        if hint := self._supply.hint(i, problem):
            return self._supply.bad(i, j, hint)
        name = self._names[i] if type(self._names[i]) in (str, int) else label(self._names[i])
        common = ", common=True" * self._run.common
        again = f"feasopt.replicate(systems, {name!r}, {j}, rng={self._seed}{common})"
        return self._supply.bad(i, j, f"{said or problem}. To repeat it alone, call {again}")

    def _lost(self, i: int, j: int) -> str:
        return str(self._failure(i, j, "it was lost"))

    def _remark(self) -> str:
        if isinstance(self._method, Bracketing):
            return f"{np.count_nonzero(self._run.n):,} values tried"
        if isinstance(self._method, Select):
            return f"{len(self._method.contest.standing()):,} in the running"
        return f"{np.count_nonzero(self._run.decided):,} of {len(self._names):,} decided"


def _rest_of_block(n: Array) -> int:
    return min(streams.block_around(count)[1] - count for count in np.unique(n).tolist())
