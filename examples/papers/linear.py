"""Tables 1 to 3 and Figure 6 of Solow, Szechtman and Yücesan, "Novel Approaches to Feasibility
Determination".

The paper leaves much of its design open. The reading used here:

- True means are drawn from the prior. No system gets more than 100,000 replications.
- β̂ is the share of systems on the right side after Step 4, with confidence or not; this fits the
  paper's Bayes rows better than the mean claimed confidence does. "Wrong" counts the wrong verdicts
  given with confidence, among 1,000 systems. "Decided", the share with a verdict, is ours.
- Unknown variances are estimated without correlations, afresh at each stage. There the prior's
  standard deviation is σ itself, which is the reading that comes nearest to the Bayes row.
- In Table 3 the prior has the outputs' correlation.
- Figure 6's Batur–Kim row is F_A on five outputs, with n0 = 10, ε = 1/√10, each test at 0.05/54,
  variances 1 + (j - 1)ε or the reverse, and A1 at -ε/2 in every output. A search found this.
- Figure 6's other rows have two outputs, variances (1, 1), (1, 2) and (2, 1), and a flat prior.
  Variances are estimated when n0 = 10, and known when n0 = 1, where they cannot be. Its PCD is
  the share of runs on the right side, with no tolerance.
"""

from itertools import product
from typing import Any

import numpy as np
from _report import estimate, quick, table

import feasopt as fo

ALGORITHMS = {
    "Bayes": ("hyperplanes", "bayes"),
    "Hyperplanes": ("hyperplanes", "fixed-mean"),
    "Rectangles": ("rectangles-inside", "fixed-mean"),
}
# Table 1: n0, the prior's mean and standard deviation, σ, and whether σ is known.
LEVELS = {"H": (5, -1, 10, 10, False), "L": (10, 1, 1, 1, True)}
MEASURES = {"β̂": 4, "mean n": 0, "median n": 1, "wrong": 1, "decided": 3}
TABLE_2 = {
    ("Bayes", "known"): (0.9715, 19_284, 150.46, 2.5),
    ("Bayes", "unknown"): (0.9760, 67_297, 9.16, 4.7),
    ("Hyperplanes", "known"): (0.9165, 5670, 14.73, 2.11),
    ("Hyperplanes", "unknown"): (0.9025, 6374, 29.18, 8.57),
    ("Rectangles", "known"): (0.7083, 18_446, 13.59, 2.03),
    ("Rectangles", "unknown"): (0.8756, 50_475, 10.15, 4.85),
}
TABLE_3 = {
    ("Bayes", "HLLHL", 0.7): (0.9447, 511.02, 393.4, 5),
    ("Bayes", "HLLHL", 0.3): (0.9590, 527, 400.7, 2.6),
    ("Bayes", "HLLHL", 0.0): (0.9755, 305, 270.8, 2.2),
    ("Bayes", "HHLHL", 0.7): (0.8778, 911.3, 666.4, 2.6),
    ("Bayes", "HHLHL", 0.3): (0.9152, 1211.9, 719.1, 3),
    ("Bayes", "HHLHL", 0.0): (0.8978, 1166.8, 836, 2.8),
    ("Hyperplanes", "HLLHL", 0.7): (1, 20.1, 20.2, 0),
    ("Hyperplanes", "HLLHL", 0.3): (1, 20.4, 20.1, 0),
    ("Hyperplanes", "HLLHL", 0.0): (1, 20.8, 20.0, 0),
    ("Hyperplanes", "HHLHL", 0.7): (0.7794, 21.2, 19.5, 0),
    ("Hyperplanes", "HHLHL", 0.3): (0.7799, 21.2, 20.3, 0),
    ("Hyperplanes", "HHLHL", 0.0): (0.7270, 20.7, 20.0, 0),
}
VARIANCES = {"constant": (1, 1), "increasing": (1, 2), "decreasing": (2, 1)}
# Figure 6's mean sizes and Bayes PCDs, in the order of VARIANCES. Its Hyperplanes PCDs are all 1.
PROCEDURES = (
    ("Batur–Kim", 10),
    ("Bayes", 1),
    ("Bayes", 10),
    ("Hyperplanes", 1),
    ("Hyperplanes", 10),
)
FIGURE_6_SIZES = {
    "D1": (
        (153, 23.44, 25.97, 1184.3, 1087.9),
        (268, 29.89, 36.22, 1267.5, 1159.1),
        (270, 37.55, 49.74, 1233.3, 1114.5),
    ),
    "D2": (
        (101, 11.17, 37.64, 2090.8, 1459),
        (117, 30.58, 40.93, 1338, 1437.6),
        (219, 25.45, 34.27, 1357.7, 1395.6),
    ),
    "D3": ((21, 11.17, 11.14, 1, 0.066), (38, 34, 33.73, 1, 1.34), (38, 34.29, 33.94, 1, 53.18)),
    "A1": (
        (215, 8.93, 31.7, 1477.9, 1106.6),
        (376, 15.14, 31.06, 1071.6, 1449.9),
        (375, 33.97, 41.49, 1114.1, 1189),
    ),
    "A3": (
        (28, 42.82, 36.34, 1117, 1149.6),
        (44, 75.01, 62.19, 1137, 1411.6),
        (44, 59.08, 56.73, 1176.5, 1415.6),
    ),
    "U1": (
        (51, 15.41, 67.77, 1816.5, 1738.1),
        (96, 28.82, 50.48, 2426.7, 1161.4),
        (65, 32.15, 37.66, 1957.3, 2848.5),
    ),
    "U2": (
        (19, 37.03, 55.06, 1149.4, 1194.3),
        (30, 42.32, 44.12, 1444.6, 1086.7),
        (30, 28.24, 42.43, 1347.1, 1217.4),
    ),
    "U3": (
        (11, 11.91, 32.53, 1745.9, 1475.4),
        (14, 26.62, 41.97, 1200.2, 1155.1),
        (14, 18.81, 30.12, 1157.4, 1348.1),
    ),
}
FIGURE_6_PCD = {
    "D1": ((0.8705, 0.8744), (0.8831, 0.8743), (0.8808, 0.8772)),
    "D2": ((0.9342, 0.8852), (0.8813, 0.8792), (0.9435, 0.8875)),
    "D3": ((1, 0.9138), (1, 0.9827), (1, 0.9771)),
    "A1": ((0.9462, 0.8891), (0.9472, 0.8932), (0.8955, 0.8841)),
    "A3": ((0.8639, 0.8747), (0.8676, 0.8758), (0.8703, 0.8747)),
    "U1": ((0.9351, 0.8886), (0.9452, 0.8866), (0.8773, 0.8797)),
    "U2": ((0.8685, 0.8779), (0.8826, 0.8762), (0.8823, 0.8752)),
    "U3": ((0.9371, 0.8896), (0.8772, 0.8806), (0.9441, 0.8889)),
}


def measures(algorithm: str, point: str, rho: float, count: int, run: int) -> list[float]:
    """Run one design point, such as "HLLHL", once."""
    n0, mean, prior_sigma, sigma, known = (LEVELS[level][j] for j, level in enumerate(point))
    seed = 32 * run + int(point.replace("H", "1").replace("L", "0"), 2)
    prior_sigma, unit = prior_sigma if known else sigma, np.array([[1, rho], [rho, 1]])
    drawn = {"rho": rho, "prior_rho": rho, "count": count, "rng": seed}
    problem = fo.problems.linear(mean, prior_sigma, sigma, **drawn)
    cov, prior_cov = sigma**2 * unit if known else "diagonal", prior_sigma**2 * unit
    method = fo.TwoStage(*ALGORITHMS[algorithm], n0, mean, cov=cov, prior_cov=prior_cov)
    result = fo.classify(problem.systems, problem.region, method, rng=seed)
    right, sure = result.best_guess == problem.truth, result.verdicts != "undecided"
    wrong = 1000 * (sure & ~right).mean()
    return [right.mean(), result.n.mean(), np.median(result.n), wrong, sure.mean()]


def cells(runs: Any, printed: tuple[float, ...]) -> list[str]:
    ours = map(estimate, np.transpose(runs), MEASURES.values())
    return [a + b for a, b in zip(ours, [*(f" ({x:,})" for x in printed), ""], strict=True)]


def validity(count: int, macroreps: int) -> None:
    rows = []
    for (algorithm, variance), printed in TABLE_2.items():
        points = map("".join, product("HL", "HL", "HL", "HL", "L" if variance == "known" else "H"))
        runs = [[measures(algorithm, x, 0, count, k) for k in range(macroreps)] for x in points]
        rows.append([algorithm, variance, *cells(np.mean(runs, axis=0), printed)])
    size = f"{macroreps} runs of {count:,} systems"
    table(f"Table 2: the mean of 16 design points, {size}", ["", "variance", *MEASURES], rows)
    rows = [
        [*map(str, key), *cells([measures(*key, count, k) for k in range(macroreps)], printed)]
        for key, printed in TABLE_3.items()
    ]
    table(f"Table 3: correlated outputs, {size}", ["", "design point", "ρ", *MEASURES], rows)


def batur_kim_of_figure_6(name: str, variances: str, copies: int) -> tuple[str, str]:
    epsilon, level = 10**-0.5, 0.05 / 54
    steps = {"constant": np.zeros(5), "increasing": np.arange(5), "decreasing": np.arange(5)[::-1]}
    mean = np.full(5, -epsilon / 2) if name == "A1" else fo.problems.batur_kim(name).means[0]
    systems = fo.Normal([mean] * copies, np.sqrt(1 + epsilon * steps[variances]))
    method, orthant = fo.BaturKim(epsilon, 10, scope="each", screening=level), fo.Box(upper=[0] * 5)
    result = fo.classify(systems, orthant, method, confidence=1 - 5 * level, rng=1)
    return estimate(result.n, 1), estimate(result.best_guess == orthant.contains(mean), 3)


def one_of_figure_6(name: str, variances: str, label: str, n0: int, copies: int) -> tuple[str, str]:
    if label not in ALGORITHMS:
        return batur_kim_of_figure_6(name, variances, 10 * copies)
    sigma = np.sqrt(VARIANCES[variances])
    problem = fo.problems.batur_kim(name, m=2, sigma=sigma, copies=copies)
    cov = "diagonal" if n0 > 1 else np.diag(sigma**2)
    method = fo.TwoStage(*ALGORITHMS[label], n0, cov=cov)
    result = fo.classify(problem.systems, problem.region, method, rng=1)
    return estimate(result.n), estimate(result.best_guess == problem.truth, 3)


def against_batur_kim(names: list[str], copies: int) -> None:
    sizes, pcds = list[list[str]](), list[list[str]]()
    for name, (j, variances) in product(names, enumerate(VARIANCES)):
        n, pcd = zip(
            *(one_of_figure_6(name, variances, *p, copies) for p in PROCEDURES), strict=True
        )
        for rows, ours, printed in (
            (sizes, n, FIGURE_6_SIZES[name][j]),
            (pcds, pcd, ("–", *FIGURE_6_PCD[name][j], 1, 1)),
        ):
            rows.append(
                [name, variances, *(f"{a} ({b})" for a, b in zip(ours, printed, strict=True))]
            )
    header = ["", "variances", *(f"{label}, n0 = {n0}" for label, n0 in PROCEDURES)]
    table(
        f"Figure 6: mean replications, {copies:,} runs (Batur–Kim, ten times that)", header, sizes
    )
    table(f"Figure 6: probability of a correct decision, {copies:,} runs", header, pcds)


def main() -> None:
    short = quick(__doc__)
    print("# Linear: mean ± standard error (paper)")
    validity(*((10, 2) if short else (1000, 10)))
    against_batur_kim(["D1", "U1"] if short else list(FIGURE_6_SIZES), 20 if short else 1000)


if __name__ == "__main__":
    main()
