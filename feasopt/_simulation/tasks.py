"""The work that is sent to a simulator, here or in another process."""

from __future__ import annotations

import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from feasopt._simulation import outputs, streams
from feasopt._simulation.systems import Batched

# A worker reports back this often, so that little finished work is ever out of the store's reach.
_REPORT_SECONDS = 0.04


@dataclass(frozen=True)
class Job:
    """Replications ``first`` up to ``end`` of one system; for a batched one, exactly one block."""

    system: int
    key: int
    first: int
    end: int


@dataclass(frozen=True)
class Outcome:
    """What one call gave: a record or a block, or else a problem and the exception behind it."""

    system: int
    first: int
    end: int
    seconds: float = 0.0
    data: Any = None
    used_rng: bool = True
    problem: str | None = None
    cause: BaseException | None = None


def perform(job: Job, system: Any, seed: int) -> Iterator[Outcome]:
    """Call the simulator, once for each outcome taken."""
    batched = isinstance(system, Batched)
    for first in [job.first] if batched else range(job.first, job.end):
        end = job.end if batched else first + 1
        rng, started = streams.generator(seed, job.key, first), time.perf_counter()
        before = rng.bit_generator.state if first < 20 else None
        try:
            if batched:
                data: Any = outputs.as_block(system.f(rng, end - first), end - first)
            else:
                data = outputs.as_record(system(rng))
        except outputs.BadOutput as problem:
            yield Outcome(job.system, first, end, problem=str(problem))
        except (Exception, SystemExit) as error:
            yield Outcome(job.system, first, end, problem=f"it raised {error!r}", cause=error)
        else:
            used = before is None or _touched(rng, before)
            yield Outcome(job.system, first, end, time.perf_counter() - started, data, used)


def _touched(rng: np.random.Generator, before: Any) -> bool:
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return bool(spawned) or rng.bit_generator.state != before


def perform_for_a_while(jobs: list[Job], systems: dict[int, Any], seed: int) -> list[Outcome]:
    """Do jobs in order, in a worker, until it is time to report or one has failed."""
    done, started = [], time.perf_counter()
    for job in jobs:
        for outcome in perform(job, unpacked(systems[job.system]), seed):
            if outcome.cause is not None and isinstance(systems[job.system], bytes):
                # The user's exception may not survive the journey back, but its text will.
                text = "".join(traceback.format_exception(outcome.cause))
                outcome = replace(outcome, cause=RuntimeError(f"In a worker:\n{text}"))
            done.append(outcome)
            if outcome.problem or time.perf_counter() - started > _REPORT_SECONDS:
                return done
    return done


def unpacked(packed: Any) -> Any:
    """Return what ``Workers.pack`` was given, by this same program."""
    return _loads(packed) if isinstance(packed, bytes) else packed


@lru_cache(maxsize=256)
def _loads(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)
