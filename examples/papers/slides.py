"""The two claims of Szechtman and Yücesan's slides, "A New Perspective on Feasibility
Determination": adaptive shares approach Proposition 2's, and so misclassify less often.

The slides print no experiment, so the figures in parentheses are Proposition 2's, from the true
rates of six systems with two Bernoulli or uniform outputs.
"""

import numpy as np
from _report import estimate, quick, table

import feasopt as fo

ADAPTIVE = {rates: fo.LargeDeviations(rates=rates) for rates in ("empirical", "online", "gaussian")}


def convergence(family: str, budgets: list[int], macroreps: int) -> None:
    problem = fo.problems.slides(family)
    assert problem.rates is not None
    optimal, rows = fo.LargeDeviations.optimal_shares(problem.rates), []
    for label, method in ADAPTIVE.items():
        for budget in budgets:
            counts = [
                fo.classify(problem.systems, problem.region, method, budget=budget, rng=seed).n
                for seed in range(macroreps)
            ]
            shares = np.array(counts) / budget
            misplaced = np.abs(shares - optimal).sum(axis=1) / 2
            rows.append([label, f"{budget:,}", *(estimate(x, 3) for x in (*shares.T, misplaced))])
    systems = [f"system {i} ({share:.3f})" for i, share in enumerate(optimal)]
    title = f"{family.capitalize()} outputs: shares of the budget, {macroreps} runs"
    table(title, ["rates", "budget", *systems, "share misplaced (0)"], rows)


def misclassification(family: str, budget: int, macroreps: int) -> None:
    problem = fo.problems.slides(family)
    methods: dict[str, fo.Method] = {"equal allocation": fo.EqualAllocation(), **ADAPTIVE}
    runs = fo.compare(
        problem.systems, problem.region, methods, macroreps, rng=1, budget=budget
    ).runs
    shares = runs.pivot(index="macrorep", columns="method", values="incorrect_without_confidence")
    wrong = shares * len(problem.means)
    table(
        f"{family.capitalize()} outputs: systems misclassified on {budget}, {macroreps} runs",
        ["", "in a run", "less equal allocation, on the same data"],
        (
            [
                label,
                estimate(wrong[label], 3),
                estimate(wrong[label] - wrong["equal allocation"], 3),
            ]
            for label in methods
        ),
    )


def main() -> None:
    short = quick(__doc__)
    print("# Slides: mean ± standard error (Proposition 2)")
    for family in ("bernoulli", "uniform"):
        convergence(family, [1000] if short else [1000, 10_000, 100_000], 2 if short else 10)
        misclassification(family, 600, 4 if short else 500)


if __name__ == "__main__":
    main()
