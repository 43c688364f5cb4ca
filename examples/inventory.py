"""Classify 77 inventory policies on a budget of 20,000, and check against their exact means.

The model and its Markov-chain truth are ``feasopt.problems.inventory``. This file is also a
model for the command line: feasopt run examples/inventory.py --method finite-budget --budget 20000
"""

import numpy as np

import feasopt as fo

problem = fo.problems.inventory()
systems, region = problem.systems, problem.region


def main() -> None:
    methods = {"FiniteBudget, above": fo.FiniteBudget(), "Anytime, the default": fo.Anytime()}
    results = [fo.classify(systems, region, m, budget=20_000, rng=1) for m in methods.values()]
    print(f"{results[0]}\n\nAgainst the Markov chain's means:")
    for label, result in zip(methods, results, strict=True):
        decided, right = result.verdicts != "undecided", result.best_guess == problem.truth
        print(
            f"  {label}: {np.sum(decided & right)} of {len(right)} right with confidence, "
            f"{np.sum(decided & ~right)} wrong, {np.sum(~decided)} undecided."
        )
    print(f"Anytime's guarantee: {results[1].guarantee}")


if __name__ == "__main__":
    main()
