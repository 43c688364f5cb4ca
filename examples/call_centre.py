"""How many agents does a call centre need? A SimPy model, checked against Erlang's C formula.

It needs SimPy (pip install simpy), and exits with 1 if a verdict is wrong or missing.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import simpy

import feasopt as fo

# Calls a minute, and then minutes.
RATE, HANDLING, PROMPT, WARM_UP, SHIFT = 2.0, 3.0, 1 / 3, 120.0, 480.0
REGION = fo.parse_region(["wait <= 0.4", "late <= 20%"])


def shift(agents: int, rng: np.random.Generator) -> dict[str, float]:
    """Return one shift's mean wait, and its share of calls that waited over 20 seconds."""
    env, waits = simpy.Environment(), list[float]()
    desk = simpy.Resource(env, agents)

    def call(duration: float) -> Iterator[simpy.Event]:
        arrived = env.now
        with desk.request() as turn:
            yield turn
            if arrived > WARM_UP:
                waits.append(env.now - arrived)
            yield env.timeout(duration)

    def arrivals() -> Iterator[simpy.Event]:
        while env.now + (gap := rng.exponential(1 / RATE)) < WARM_UP + SHIFT:
            yield env.timeout(gap)
            env.process(call(rng.exponential(HANDLING)))

    env.process(arrivals())
    env.run()
    # Dividing by the expected count avoids a ratio's bias: busy shifts have the long waits.
    calls = RATE * SHIFT
    return {"wait": sum(waits) / calls, "late": sum(wait > PROMPT for wait in waits) / calls}


def erlang_c(agents: int) -> dict[str, float]:
    load, spare = RATE * HANDLING, agents / HANDLING - RATE
    busy = load**agents / math.factorial(agents) / (1 - load / agents)
    delayed = busy / (busy + sum(load**k / math.factorial(k) for k in range(agents)))
    return {"wait": delayed / spare, "late": delayed * math.exp(-spare * PROMPT)}


def main(quick: bool) -> int:
    staffing = [7, 10] if quick else range(7, 13)
    result = fo.classify({agents: partial(shift, agents) for agents in staffing}, REGION, rng=1)
    print("| agents | verdict | shifts | wait | by Erlang C | late | by Erlang C | right |")
    print("| --- " * 8 + "|")
    wrong = 0
    for i, agents in enumerate(result.names):
        truth, (wait, late) = erlang_c(agents), result.means[i]
        right = result.verdicts[i] == ("feasible" if REGION.contains(truth) else "infeasible")
        wrong += not right
        print(
            f"| {agents} | {result.verdicts[i]} | {result.n[i]} | {wait:.3f} | {truth['wait']:.3f} "
            f"| {late:.1%} | {truth['late']:.1%} | {'yes' if right else 'NO'} |"
        )
    print(f"\n{result.guarantee}")
    return 1 if wrong else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    sys.exit(main(parser.parse_args().quick))
