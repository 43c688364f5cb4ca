"""A model file for the command line: the first 200 customers of a queue, at four service rates.

Try: feasopt run examples/model.py --require "wait <= 6" --require "late <= 20%" --seed 1
"""

import numpy as np

import feasopt as fo


def queue(rng: np.random.Generator, rate: float) -> dict[str, float]:
    """Run one replication: Lindley's recursion, with an arrival a minute on average."""
    walk = np.cumsum(rng.exponential(1 / rate, 200) - rng.exponential(1, 200))
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0))
    return {"wait": waits.mean(), "late": (waits > 5).mean()}


systems = fo.grid(queue, rate=[0.9, 1.0, 1.2, 1.5])
