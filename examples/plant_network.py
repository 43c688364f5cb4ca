"""Which demand scenarios can a flexible network of plants serve, on average?

Each of four plants makes its own product. In the chain, it can also make the next one. Mean demand
can be met if there are flows from plants to products that cover it within the capacities.
"""

import argparse
from functools import partial

import cvxpy as cp
import numpy as np

import feasopt as fo

PRODUCTS = ["sedan", "coupe", "van", "truck"]
CAPACITY = 100
SCENARIOS = {
    "as planned": [90, 90, 90, 90],
    "sedans boom": [150, 70, 70, 80],
    "two neighbours boom": [140, 170, 30, 30],
    "two opposites boom": [160, 25, 160, 30],
    "everything grows": [105, 105, 105, 105],
}


def network(can_make: np.ndarray) -> fo.Region:
    demand, flows = cp.Variable(len(PRODUCTS)), cp.Variable(can_make.shape, nonneg=True)
    constraints = [
        flows <= CAPACITY * can_make,
        cp.sum(flows, axis=1) <= CAPACITY,
        cp.sum(flows, axis=0) >= demand,
    ]
    return fo.from_cvxpy(demand, constraints, names=PRODUCTS)


def week(means: list[int], rng: np.random.Generator) -> np.ndarray:
    """A week's orders, which rise and fall together with the economy."""
    return rng.poisson(np.array(means) * rng.gamma(50, 1 / 50))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the same: it is quick already")
    parser.parse_args()
    systems = {name: partial(week, means) for name, means in SCENARIOS.items()}
    own = np.eye(len(PRODUCTS))
    for name, can_make in {"dedicated plants": own, "a chain": own + np.roll(own, 1, 1)}.items():
        result = fo.classify(systems, network(can_make), fo.Anytime(tolerance=1), rng=1)
        print(f"With {name}, these can be served: {', '.join(result.feasible)}.")
    print(f"\n{result}")


if __name__ == "__main__":
    main()
