"""The work that is sent to a simulator, here or in another thread or process."""

from __future__ import annotations

import threading
import time
import traceback
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from feasopt._simulation import outputs, streams
from feasopt._simulation.command import NEEDED, Printed
from feasopt._simulation.generators import generators_in, state_of
from feasopt._simulation.systems import Batched
from feasopt._simulation.turnstile import turnstile_of

# A worker reports back this often, so that little finished work is ever out of the store's reach.
REPORT_SECONDS = 0.04
# Whether a simulator draws from its rng is watched for this many replications. It costs a little.
WATCHED = 100
_COPIES_KEPT = 256
_this_thread = threading.local()


@dataclass(frozen=True)
class Job:
    """Replications ``first`` up to ``end`` of one system; for a batched one, exactly one block.

    ``needed`` names the outputs that the run will use, if it knows them by name.
    """

    system: int
    key: int
    first: int
    end: int
    needed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """What one call gave: a record or a block, or else a problem and the exception behind it.

    From a worker, ``call`` counts the earlier calls of that worker's copy of the system, and
    ``own_generator`` says that the copy holds a generator which it does not seed from rng.
    ``shared`` names what made it wait for other threads. ``account`` tells how a program ran.
    """

    system: int
    first: int
    end: int
    seconds: float = 0.0
    data: Any = None
    used_rng: bool = True
    problem: str | None = None
    cause: BaseException | None = None
    call: int | None = None
    own_generator: bool = False
    shared: str | None = None
    account: str = ""


def perform_for_a_while(
    jobs: list[Job], systems: dict[int, Any], seed: int, run: str, deadline: float
) -> list[Outcome]:
    """Do jobs in order, in a worker, until it is time to report or to stop, or one has failed."""
    done, started = list[Outcome](), time.perf_counter()
    for job in jobs:
        packed = systems[job.system]
        copy = _copies()(packed, run, job.system) if isinstance(packed, bytes) else None
        system = packed if copy is None else copy.system
        for first in starts(job, system):
            if time.time() >= deadline:
                return done
            call = partial(replicated, job, first, system, seed)
            if threading.current_thread() is not threading.main_thread():
                call = partial(_among_threads, call, run, [system] * (copy is None))
            done.append(call() if copy is None else copy.watch(call))
            if done[-1].problem or time.perf_counter() - started > REPORT_SECONDS:
                return done
    return done


def unpacked(packed: Any) -> Any:
    """Return what ``Workers.pack`` was given, by this same program."""
    return _copies()(packed, "", 0).system if isinstance(packed, bytes) else packed


class _Copy:
    """One thread's copy of a system. Threads that shared one would trample on its state."""

    def __init__(self, packed: bytes, *_: object) -> None:
        import cloudpickle

        self.system, self.calls = cloudpickle.loads(packed), 0
        self._generators: list[Any] | None = None

    def watch(self, call: Any) -> Outcome:
        if self._generators is None:
            self._generators = generators_in(self.system)
        before, outcome = state_of(self._generators), call()
        own = False
        if self._generators and (after := state_of(self._generators)) != before:
            # One that is seeded from rng ends the same replication in the same state.
            call()
            own, self._generators = state_of(self._generators) != after, []
        elif self.calls >= WATCHED:
            self._generators = []
        if outcome.cause is not None:
            # The user's exception may not survive the journey back, but its text will.
            text = "".join(traceback.format_exception(outcome.cause))
            outcome = replace(outcome, cause=RuntimeError(f"In a worker:\n{text}"))
        self.calls += 1
        return replace(outcome, call=self.calls - 1, own_generator=own)


def _copies() -> Any:
    if not hasattr(_this_thread, "copies"):
        _this_thread.copies = lru_cache(_COPIES_KEPT)(_Copy)
    return _this_thread.copies


def _among_threads(call: Any, run: str, systems: list[Any]) -> Outcome:
    outcome, shared = turnstile_of(run).through(call, systems, _repeatable)
    return replace(outcome, shared=shared)


def _repeatable(outcome: Outcome) -> dict[Any, str]:
    """Return each output that should come out the same from the same stream, as text."""
    if outcome.problem is not None or outcome.account or not outcome.used_rng:
        return {}
    named = outcome.data.items() if isinstance(outcome.data, dict) else enumerate(outcome.data)
    return {key: repr(np.asarray(value).tolist()) for key, value in named}


def starts(job: Job, system: Any) -> range:
    return range(job.first, job.first + 1 if isinstance(system, Batched) else job.end)


def replicated(job: Job, first: int, system: Any, seed: int) -> Outcome:
    end = job.end if isinstance(system, Batched) else first + 1
    rng, started = streams.generator(seed, job.key, first), time.perf_counter()
    before, account = rng.bit_generator.state if first < WATCHED else None, ""
    token = NEEDED.set(job.needed)
    try:
        if isinstance(system, Batched):
            data: Any = outputs.as_block(system.f(rng, end - first), end - first)
        else:
            data = outputs.as_record(returned := system(rng))
            account = returned.account if isinstance(returned, Printed) else ""
    except outputs.BadOutput as problem:
        return Outcome(job.system, first, end, problem=str(problem))
    except (Exception, SystemExit) as error:
        return Outcome(job.system, first, end, problem=f"it raised {error!r}", cause=error)
    finally:
        NEEDED.reset(token)
    used = before is None or _touched(rng, before)
    seconds = time.perf_counter() - started
    return Outcome(job.system, first, end, seconds, data, used, account=account)


def _touched(rng: np.random.Generator, before: Any) -> bool:
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return bool(spawned) or rng.bit_generator.state != before
