"""What does a heuristic cost against the exact answer?

The first tables give the replications that each heuristic rule needs to reach 95%, over those
that the exact rule needs. The last sets heuristic against exact maximisation over a rectangle.
"""

import argparse
import time
from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

import feasopt as fo

HEURISTICS = ("hyperplanes", "best-hyperplane", "rectangles")
CONFIDENCE, OFFSET = 0.95, 0.02


def regions(m: int, rng: np.random.Generator) -> dict[str, fo.Region]:
    """Return regions about the origin. The polytope has 4m random faces at distance one."""
    faces = rng.normal(size=(4 * m, m))
    axes = np.linalg.qr(rng.normal(size=(m, m)))[0] * np.geomspace(0.5, 2, m)
    return {
        "cube": fo.Box(-np.ones(m), np.ones(m)),
        "polytope": fo.Polyhedron(faces, np.linalg.norm(faces, axis=1)),
        "ball": fo.Ball(np.zeros(m), 1),
        "ellipsoid": fo.Ellipsoid(np.zeros(m), axes @ axes.T),
    }


def boundary_point(region: fo.Region, rng: np.random.Generator) -> np.ndarray:
    while region.contains(far := 100 * rng.normal(size=region.dim)):
        pass
    return far * optimize.brentq(lambda t: region.values(t * far).max(), 0, 1)


def replications(claimed: Callable[[float], float], enough: float) -> float:
    """Return the n from which on a rule decides, given its confidence at each standard error.

    The search comes down from ``enough``, since the exact rule also calls a very vague estimate
    infeasible: under a flat prior, most of its mass is outside any bounded region.
    """

    def excess(log_n: float) -> float:
        return claimed(np.exp(-log_n / 2)) - CONFIDENCE

    for high in np.log(enough) - 0.7 * np.arange(30):
        if excess(high - 0.7) < 0:
            return float(np.exp(optimize.brentq(excess, high - 0.7, high, xtol=2e-3)))
    return 0.0


def costs(region: fo.Region, mean: np.ndarray) -> list[float]:
    """Return each heuristic's replications over the exact rule's, if the mean stays put."""

    def exact(stderr: float) -> float:
        p = fo.rules.probability(region, mean, stderr, tolerance=1e-3).value
        return p if region.contains(mean) else 1 - p

    def heuristic(rule: str) -> float:
        if rule == "hyperplanes" and not isinstance(region, fo.Polyhedron):
            return np.nan
        return replications(lambda stderr: fo.rules.confidence(region, mean, stderr, rule), 3e6)

    needed = np.array([heuristic(rule) for rule in HEURISTICS])
    with np.errstate(divide="ignore"):
        return list(needed / replications(exact, 1.2 * np.nanmin(needed)))


def rule_table(dimensions: Iterable[int], count: int) -> None:
    print(f"Replications over the exact rule's: median of {count} means, {OFFSET:.0%} of the way")
    print("from the boundary to the centre, or as far outside.\n")
    columns = [f"{side}: {rule}" for side in ("inside", "outside") for rule in HEURISTICS]
    header("region", "m", *columns)
    rows = []
    for m in dimensions:
        rng = np.random.default_rng(m)
        for k, (name, region) in enumerate(regions(m, rng).items()):
            points = [boundary_point(region, rng) for _ in range(count)]
            ratios = [
                costs(region, (1 - OFFSET) * x) + costs(region, (1 + OFFSET) * x) for x in points
            ]
            cells = [f"{ratio:.2f}".replace("nan", "–") for ratio in np.median(ratios, axis=0)]
            rows.append((k, m, name, cells))
    for _, m, name, cells in sorted(rows):
        row(name, m, *cells)


def maximisation_table(dimensions: Iterable[int], count: int) -> None:
    print(f"\nHeuristic against exact maximisation of {count} random quadratics. Gaps are shares")
    print("of the rise from the centre to the true maximum.\n")
    header(
        "m", "maximum found", "worst shortfall", "median excess of bound", "exact ÷ heuristic time"
    )
    for m in dimensions:
        rng, found = np.random.default_rng(m), []
        for _ in range(count):
            root, center = rng.normal(size=(m, m)), 0.3 * rng.normal(size=m)
            region = fo.Quadratic(root @ root.T, np.zeros(m), 1)
            exact, slow = maximum(region, center, "enumerate")
            rough, fast = maximum(region, center, "heuristic")
            rise = exact.value - region.values(center)[0]
            gaps = np.array([exact.value - rough.lower, rough.upper - exact.value]) / rise
            found.append([*np.maximum(gaps, 0), slow / fast])
        short, excess, ratio = np.transpose(found)
        shares = f"{np.mean(short < 1e-9):.0%}", f"{short.max():.1%}", f"{np.median(excess):.0%}"
        row(m, *shares, f"{np.median(ratio):.1f}")


def maximum(region: fo.Region, center: np.ndarray, method: str) -> tuple[fo.oracles.Answer, float]:
    started = time.process_time()
    answer = fo.oracles.max_over_rectangle(region, center, 1, method=method)
    return answer, max(time.process_time() - started, 1e-9)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    quick = parser.parse_args().quick
    rule_table([2] if quick else [2, 5, 10, 20], 1 if quick else 15)
    maximisation_table([4, 12] if quick else [4, 8, 12, 16, 20, 24, 28], 3 if quick else 30)
