"""The sphere experiment of Solow, Szechtman and Yücesan, "Feasibility Determination When the
Feasible Region Is Defined by Non-Linear Inequalities", §4.1.

Reading: the target budget is the sum of ⌊nⱼ/3⌋ over all 40 outputs, the first stage is a share of
the actual budget, and the standard deviations are known. The paper's results are charts; the
figures in parentheses are the four that its text gives.
"""

from itertools import product

import numpy as np
from _report import estimate, quick, table

import feasopt as fo

CONFIDENCES = (0.80, 0.90, 0.95, 0.99)
BUDGETS = (0.5, 1.0, 1.5, 2.0)
FIRST_STAGES = (0.10, 0.30, 0.50, 0.75)
MEASURES = ("right, confident", "right, not confident", "wrong, confident", "wrong, not confident")
PRINTED = {0.5: (" (55)", " (37)", "", ""), 2.0: (" (87)", " (13)", "", "")}


def percentages(confidence: float, scale: float, first_stage: float, seed: int) -> list[float]:
    """Run one problem, and return the four measures."""
    problem = fo.problems.sphere(seed, confidence=confidence)
    assert problem.budget is not None
    budget = int(scale * problem.budget)
    method = fo.FiniteBudget(n0=int(first_stage * budget / 10), sigma=problem.sigma)
    result = fo.classify(
        problem.systems, problem.region, method, confidence=confidence, budget=budget, rng=seed
    )
    right, sure = result.best_guess == problem.truth, result.verdicts != "undecided"
    return [100 * (a & b).mean() for a in (right, ~right) for b in (sure, ~sure)]


def main() -> None:
    problems, confidences = (3, (0.95,)) if quick(__doc__) else (50, CONFIDENCES)
    grid = {}
    for cell in product(confidences, BUDGETS, FIRST_STAGES):
        runs = np.array([percentages(*cell, seed) for seed in range(problems)])
        grid[cell] = [estimate(measure, 1) for measure in runs.T]

    print(f"# Nonlinear: % of systems over {problems} problems, ± standard error (paper)")
    rows = []
    for scale in BUDGETS:
        pairs = zip(grid[0.95, scale, 0.30], PRINTED.get(scale, [""] * 4), strict=True)
        rows.append([f"{scale:.0%}", *(ours + printed for ours, printed in pairs)])
    table("Figure 4: 95% confidence, first stage 30%", ["budget", *MEASURES], rows)
    table(
        "The whole grid",
        ["confidence", "budget", "first stage", *MEASURES],
        ([*(f"{setting:.0%}" for setting in cell), *found] for cell, found in grid.items()),
    )


if __name__ == "__main__":
    main()
