"""A clinic in SimPy: reception, nurse and doctor. Its true mean wait is known.

Arrivals are Poisson, services are exponential, and each replication starts in the steady state. So
every station is an M/M/c queue, and a patient's mean wait is the sum of Erlang's formulas.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy
from _stations import mean_wait

# One patient arrives a minute, so these mean minutes of service are also the loads.
MINUTES = {"clerks": 2.8, "nurses": 7.7, "doctors": 4.6}
PRICES = {"clerks": 2, "nurses": 3, "doctors": 7}
STAFF = {role: range(int(load) + 1, int(load) + 9) for role, load in MINUTES.items()}
WATCHED = 40  # the minutes for which arrivals are counted
LIMIT, TOLERANCE = 1.0, 0.2
REQUIREMENT = f"mean(waits) <= {LIMIT} ± {TOLERANCE}"


def present(rng: np.random.Generator, load: float, servers: int) -> int:
    """Draw the number at a station, in the steady state."""
    weights = np.cumprod(np.append(1, load / np.minimum(np.arange(1, 1000), servers)))
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def clinic(rng: np.random.Generator, **staff: int) -> dict[str, list[float]]:
    env, waits = simpy.Environment(), []
    stations = [(simpy.Resource(env, staff[role]), mean) for role, mean in MINUTES.items()]

    def patient(first: int) -> Iterator[Any]:
        waited = 0.0
        for servers, mean in stations[first:]:
            with servers.request() as turn:
                since = env.now
                yield turn
                waited += env.now - since
                yield env.timeout(rng.exponential(mean))
        return waited

    def door(counted: list[Any]) -> Iterator[Any]:
        """Later patients keep coming, since they may overtake those who are counted."""
        while env.now < WATCHED or not all(each.triggered for each in counted):
            yield env.timeout(rng.exponential(1))
            counted += [env.process(patient(0))] * (env.now < WATCHED)
        waits.extend(each.value for each in counted)

    for k, (role, load) in enumerate(MINUTES.items()):
        for _ in range(present(rng, load, staff[role])):
            env.process(patient(k))
    env.run(env.process(door([])))
    return {"waits": waits}


def cost(**staff: int) -> int:
    return sum(PRICES[role] * count for role, count in staff.items())


def truth(**staff: int) -> float:
    return sum(mean * mean_wait(mean, staff[role]) for role, mean in MINUTES.items())


def designs() -> list[dict[str, int]]:
    """Return all of them, the cheapest first."""
    found = [dict(zip(STAFF, counts, strict=True)) for counts in itertools.product(*STAFF.values())]
    return sorted(found, key=lambda staff: cost(**staff))


def is_right(staff: dict[str, int]) -> bool:
    least = min(cost(**each) for each in designs() if truth(**each) <= LIMIT - TOLERANCE)
    return truth(**staff) < LIMIT + TOLERANCE and cost(**staff) <= least
