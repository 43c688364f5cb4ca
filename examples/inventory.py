"""Classify 77 inventory policies on a budget of 20,000, and check against their exact means.

The model and its Markov-chain truth are ``feasopt.problems.inventory``. This file is also a
model for the command line: feasopt run examples/inventory.py --method finite-budget --budget 20000
"""

import numpy as np

import feasopt as fo

problem = fo.problems.inventory()
systems, region = problem.systems, problem.region


def main() -> None:
    result = fo.classify(systems, region, fo.FiniteBudget(), budget=20_000, rng=1)
    print(result)
    decided, right = result.verdicts != "undecided", result.best_guess == problem.truth
    print(
        f"\nAgainst the Markov chain's means: {np.sum(decided & right)} of {len(right)} right "
        f"with confidence, {np.sum(decided & ~right)} wrong, {np.sum(~decided)} undecided."
    )


if __name__ == "__main__":
    main()
