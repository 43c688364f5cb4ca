"""How many agents and waiting places does a call centre need? A SimPy model over a grid.

Its verdicts are checked against the M/M/c/K formulas. It needs SimPy (pip install simpy), and exits
with 1 if a verdict is wrong.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy
from scipy import stats

import feasopt as fo

# Calls a minute, and then minutes.
RATE, HANDLING, WARM_UP, SHIFT = 2.0, 3.0, 60.0, 480.0
TODAY = "agents=8, places=6"
REQUIREMENTS = [
    "P(waits > 1) <= 15%",  # the service level: 85% of callers wait under a minute
    "lost / calls <= 3%",  # the loss rate
    "queueing <= 1.1 * baseline(queueing)",  # at most 10% more time on hold than today
]
TOLERANCE = {"P(waits > 1)": 0.01, "lost / calls": 0.003, "queueing": 15}


def shift(rng: np.random.Generator, agents: int, places: int) -> dict[str, Any]:
    """Return each served caller's wait, and the shift's totals."""
    env, waits, admitted = simpy.Environment(), list[float](), list[bool]()
    desk = simpy.Resource(env, agents)

    def call(duration: float, counted: bool) -> Iterator[simpy.Event]:
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.extend([env.now - arrived] * counted)
            yield env.timeout(duration)

    def arrivals() -> Iterator[simpy.Event]:
        while env.now + (gap := rng.exponential(1 / RATE)) < WARM_UP + SHIFT:
            yield env.timeout(gap)
            # A lost call draws its duration too, so that all designs see the same callers.
            duration, room = rng.exponential(HANDLING), len(desk.queue) < places
            admitted.extend([room] * (env.now > WARM_UP))
            if room:
                env.process(call(duration, env.now > WARM_UP))

    env.process(arrivals())
    env.run()
    lost = admitted.count(False)
    return {"waits": waits, "queueing": sum(waits), "calls": len(admitted), "lost": lost}


def true_means(agents: int, places: int) -> dict[str, float]:
    """A caller who finds j others waiting waits for j + 1 completions."""
    load, ahead = RATE * HANDLING, np.arange(places)
    weights = [load**k / math.factorial(k) for k in range(agents + 1)]
    weights += [weights[-1] * (load / agents) ** j for j in range(1, places + 1)]
    *_, full = chances = np.array(weights) / sum(weights)
    late = chances[agents:-1] @ stats.gamma.sf(1, ahead + 1, scale=HANDLING / agents)
    queueing = SHIFT * chances[agents + 1 :] @ (ahead + 1)
    return {"P(waits > 1)": late / (1 - full), "lost": full, "calls": 1, "queueing": queueing}


def main(quick: bool) -> int:
    agents, places = ([6, 8, 10], [6]) if quick else (range(6, 11), [2, 4, 6, 10])
    designs, region = fo.grid(shift, agents=agents, places=places), fo.parse_region(REQUIREMENTS)
    result = fo.classify(designs, region, fo.Anytime(TOLERANCE), baseline=TODAY, common=True, rng=1)
    print(result)
    fo.plots.design_map(result).figure.savefig("call-centre.png", dpi=110)

    today = {"baseline(queueing)": true_means(8, 6)["queueing"]}
    truths = [true_means(**row["parameters"]) | today for row in result.to_dict()["systems"]]
    right = [region.contains(truth) for truth in truths] == result.best_guess
    print(f"\n{right.sum()} of {len(right)} verdicts agree with the M/M/c/K formulas.")
    return 0 if right.all() else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    sys.exit(main(parser.parse_args().quick))
