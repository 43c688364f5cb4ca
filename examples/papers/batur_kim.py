"""Tables 2 and 3 and the nine-system case of Batur and Kim, "Procedures for Feasibility Detection
in the Presence of Multiple Constraints".

With scope="each", every copy of a configuration is an independent run with k = 1.
"""

from itertools import product

from _report import estimate, quick, table

import feasopt as fo

EPSILON = 10**-0.5
SCREENING = {"F_B": None, "F_A": 0.05}
COLUMNS = list(product((-0.15, 0.0, 0.3), SCREENING))
REPLICATIONS = {
    "D1": (72, 71, 71, 71, 68, 66),
    "D2": (47, 47, 47, 47, 46, 46),
    "D3": (11, 11, 11, 11, 11, 11),
    "A1": (87, 87, 85, 85, 82, 81),
    "A2": (49, 22, 52, 26, 60, 37),
    "A3": (27, 10, 28, 11, 31, 17),
    "U1": (25, 20, 25, 20, 27, 24),
    "U2": (19, 10, 20, 10, 22, 12),
    "U3": (11, 10, 11, 10, 11, 10),
}
PCD = {
    "D1": (0.961, 0.961, 0.962, 0.952, 0.961, 0.930),
    "D2": (0.992, 0.992, 0.993, 0.993, 0.992, 0.992),
} | dict.fromkeys(("D3", "U1", "U2", "U3"), (1.0,) * 6)
NINE = {"F_B": (764, 0.993), "F_A": (589, 0.991)}


def one_system(copies: int) -> None:
    counts, correct = {}, {}
    for name, (j, (rho, label)) in product(REPLICATIONS, enumerate(COLUMNS)):
        problem = fo.problems.batur_kim(name, rho=rho, copies=copies)
        method = fo.BaturKim(EPSILON, screening=SCREENING[label], scope="each")
        result = fo.classify(problem.systems, problem.region, method, rng=1)
        counts[name, j], correct[name, j] = result.n, result.best_guess == problem.truth

    header = ["", *(f"{label}, ρ = {rho}" for rho, label in COLUMNS)]
    for title, ours, printed, digits in (
        ("Table 2: replications", counts, REPLICATIONS, 1),
        ("Table 3: probability of a correct decision", correct, PCD, 3),
    ):
        rows = [
            [name, *(f"{estimate(ours[name, j], digits)} ({x:g})" for j, x in enumerate(row))]
            for name, row in printed.items()
        ]
        table(f"{title}, {copies:,} runs", header, rows)
        gap = max(
            abs(ours[key].mean() - printed[key[0]][key[1]]) for key in product(printed, range(6))
        )
        print(f"\nThe largest difference from the paper is {gap:.{digits}f}.")


def nine_systems(macroreps: int) -> None:
    problem = fo.problems.batur_kim()
    methods = {label: fo.BaturKim(EPSILON, screening=alpha) for label, alpha in SCREENING.items()}
    runs = fo.compare(problem.systems, problem.region, methods, macroreps, rng=1).runs
    rows = []
    for label, (replications, pcd) in NINE.items():
        mine = runs[runs["method"] == label]
        rows.append(
            [
                label,
                f"{estimate(mine['replications'])} ({replications})",
                f"{mine['replications'].mean() / replications - 1:+.1%}",
                f"{estimate(mine['pcd'], 3)} ({pcd})",
            ]
        )
    table(
        f"Nine systems, ρ = 0, {macroreps:,} runs", ["", "replications", "difference", "PCD"], rows
    )


def main() -> None:
    copies, macroreps = (300, 30) if quick(__doc__) else (20_000, 2000)
    print("# Batur–Kim: mean ± standard error (paper)")
    one_system(copies)
    nine_systems(macroreps)


if __name__ == "__main__":
    main()
