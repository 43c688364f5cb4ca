"""The demo: classify 77 inventory policies, pick the cheapest, and check both against the truth.

The model and its Markov-chain truth are ``feasopt.problems.inventory``. This file is also a
model for the command line: feasopt run examples/inventory.py --tolerance stockout=0.001,cost=0.5
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import feasopt as fo

problem = fo.problems.inventory()
systems, region = problem.systems, problem.region
TOLERANCE, WITHIN, BUDGET = {"stockout": 0.001, "cost": 0.5}, 0.5, 20_000
PICTURE, REPORT = "inventory.png", "inventory.html"


def wrong(result: fo.Result) -> int:
    """Count the verdicts that the true means contradict by more than the tolerance."""
    past = (region.values(problem.means) / list(TOLERANCE.values())).max(axis=1)
    too_kind, too_harsh = result.verdicts[past >= 1], result.verdicts[past <= -1]
    return int(np.sum(too_kind == "feasible") + np.sum(too_harsh == "infeasible"))


def classify() -> tuple[fo.Result, bool]:
    result = fo.classify(systems, region, fo.Anytime(TOLERANCE), rng=1)
    print(f"\n1. Which policies have {' and '.join(region.constraints)}?")
    print(f"   {len(result.feasible)} of them, after {result.n.sum():,} replications.")
    print(
        f"   The clearest took {result.n.min()} replications, and the closest {result.n.max():,}."
    )
    print(f"   Against the true means: {wrong(result)} wrong, {len(result.undecided)} undecided.")
    return result, not wrong(result)


def select() -> tuple[fo.Selection, bool]:
    found = fo.select(
        systems, "stockout <= 0.05", minimize="cost", within=WITHIN, tolerance=0.001, rng=1
    )
    stockouts, costs = problem.means.T
    pick, least = found.names.index(found.best), costs[stockouts <= 0.049].min()
    print(f"\n2. Which is the cheapest with stockout <= 0.05, to within {WITHIN}?")
    print(f"   {found.best}, after {found.n.sum():,} replications.")
    print(f"   Its true stockout is {stockouts[pick]:.4f}, and its true cost {costs[pick]:.2f}.")
    print(f"   The least true cost of a policy that is clear of the limit is {least:.2f}.")
    return found, stockouts[pick] < 0.051 and costs[pick] <= least + WITHIN


def heuristic() -> None:
    result = fo.classify(systems, region, fo.FiniteBudget(), budget=BUDGET, rng=1)
    print(f"\n3. Question 1 by the Finite Budget Algorithm, a heuristic, with {BUDGET:,} to spend:")
    print(f"   {result.n.sum():,} spent, {wrong(result)} wrong, {len(result.undecided)} undecided.")


def main() -> int:
    print("An inventory is ordered up to S whenever it falls below s. There are 77 such policies.")
    print("A replication of 30 periods gives the share that end short, and the mean cost.")
    print("Confidence is 95%. Differences under 0.001 in stockout and 0.5 in cost do not matter.")
    (result, classified), (found, selected) = classify(), select()
    heuristic()
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    fo.plots.design_map(result, left).set_title("Which policies are feasible?", fontsize="medium")
    found.plot(right)
    figure.savefig(PICTURE, dpi=100)
    found.to_html(REPORT)
    print(f"\nThe map and the pick are drawn in {PICTURE}.")
    print(f"A report on the pick, for whoever decides, is in {REPORT}. Open it in a browser.")
    return 0 if classified and selected else 1


if __name__ == "__main__":
    sys.exit(main())
