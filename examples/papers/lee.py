"""The pattern of Table 1 in Lee, "Feasibility Determination Procedure with Automatic Control of
Tolerance Level".

The paper's configuration was not available, so only the pattern can be compared, not the sizes.
Ours is ten means 0.1 apart, the nearest 0.05 from the limit, and δ = 0.4, which is too wide a
tolerance for them. RFDP starts from δ. "Exact set" is the share of runs with every verdict right.
"""

from _report import estimate, quick, table

import feasopt as fo

DELTA = 0.4
METHODS: dict[str, fo.Method] = {
    **{f"FDP, ε = {share}δ": fo.FDP(share * DELTA) for share in (1, 0.5, 0.01)},
    **{f"RFDP, ζ = {shrink}": fo.RFDP(DELTA, shrink) for shrink in (0.1, 0.5, 0.9, 0.99)},
}
# For each pattern of variances: the share of exact sets, and the observations, by method.
PRINTED = {
    "constant": (
        (0.377, 0.669, 1, 1, 1, 1, 0.999),
        (2005, 5348, 452_499, 207_892, 127_201, 92_732, 88_747),
    ),
    "decreasing": (
        (0.380, 0.676, 1, 1, 1, 1, 1),
        (871, 2205, 157_918, 80_979, 49_441, 35_843, 34_681),
    ),
    "increasing": (
        (0.366, 0.671, 1, 1, 1, 1, 1),
        (5710, 15_357, 1_310_000, 602_394, 368_125, 268_700, 258_834),
    ),
}


def main() -> None:
    macroreps = 2 if quick(__doc__) else 100
    print(f"# Lee: mean ± standard error over {macroreps} runs (paper, on its own configuration)")
    for variances, printed in PRINTED.items():
        problem = fo.problems.lee(variances=variances)
        runs = fo.compare(
            problem.systems, problem.region, METHODS, macroreps, rng=1, max_per_system=10**7
        ).runs
        rows = []
        for label, exact, observations in zip(METHODS, *printed, strict=True):
            mine = runs[runs["method"] == label]
            rows.append(
                [
                    label,
                    f"{estimate(mine['pcd_exact'], 2)} ({exact:.3f})",
                    f"{estimate(mine['replications'])} ({observations:,})",
                ]
            )
        table(f"{variances.capitalize()} variances", ["", "exact set", "observations"], rows)


if __name__ == "__main__":
    main()
