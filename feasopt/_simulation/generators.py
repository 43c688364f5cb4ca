"""Random generators other than the one that a simulator is handed."""

from __future__ import annotations

import pickle
import random
from typing import Any

import numpy as np

from feasopt._simulation.packing import packed

# Libraries that take a seed want Python's int, and some a signed 32-bit one.
HOW_TO_SEED = (
    "Draw from the rng that it is given, as in dist.rvs(random_state=rng), or seed its own "
    "generator in each replication with int(rng.integers(2**31))."
)


def generators_in(system: Any) -> list[Any]:
    """Return the generators that are copied along with a system, as a frozen distribution's is."""
    found = {}

    def is_one(part: Any) -> bool:
        if not isinstance(part, np.random.Generator | np.random.RandomState | random.Random):
            return False
        if not isinstance(part, random.SystemRandom):
            found[id(part)] = part
        return True

    packed(system, seen=is_one)
    return list(found.values())


def state_of(generators: list[Any]) -> bytes:
    return pickle.dumps(generators) if generators else b""


def global_state() -> tuple[Any, ...]:
    """Return the state of Python's and NumPy's global generators."""
    _, key, *rest = np.random.get_state()
    return random.getstate(), np.asarray(key).tobytes(), rest
