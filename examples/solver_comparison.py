"""Does the solver matter? Each installed solver's accuracy and speed on the same subproblems."""

import argparse

import numpy as np
import pandas as pd

import feasopt as fo

M = 5
# Each column: an oracle, a kind of region, and how far from the origin the centres are.
CASES = {
    "hyperplane, polytope": ("separating_hyperplane", "polytope", 6.0),
    "hyperplane, ellipsoid": ("separating_hyperplane", "ellipsoid", 6.0),
    "touching, polytope": ("touching_rectangle", "polytope", 6.0),
    "touching, ellipsoid": ("touching_rectangle", "ellipsoid", 6.0),
    "inscribed, ellipsoid": ("inscribed_rectangle", "ellipsoid", 0.3),
    "hyperplane, callable": ("separating_hyperplane", "callable", 6.0),
}


def instance(kind: str, distance: float, rng: np.random.Generator) -> tuple[object, ...]:
    """Return (region, center, sigma), with outputs whose units span six orders of magnitude."""
    units, faces = np.logspace(-3, 3, M), rng.normal(size=(4 * M, M))
    axes = np.linalg.qr(faces[:M])[0] * np.geomspace(0.5, 2, M) * units[:, None]
    region = {
        "polytope": lambda: fo.Polyhedron(faces / units, np.linalg.norm(faces, axis=1)),
        "ellipsoid": lambda: fo.Ellipsoid(np.zeros(M), axes @ axes.T),
        "callable": lambda: fo.Convex(lambda x: np.cosh(x / units).sum() - 2 * M, M),
    }[kind]()
    center = distance * faces[0] / np.linalg.norm(faces[0])
    return region, center * units, rng.uniform(0.3, 1.5, M) * units


def show(title: str, cells: pd.DataFrame) -> None:
    print(f"{title}\n\n| solver | {' | '.join(cells.columns)} |")
    print("| --- " * (len(cells.columns) + 1) + "|")
    for solver, row in cells.iterrows():
        print(f"| `{solver}` | {' | '.join(row)} |")
    print()


def main(quick: bool) -> None:
    rng, count = np.random.default_rng(1), 2 if quick else 20
    gaps, times, statuses = {}, {}, []
    for label, (oracle, kind, distance) in list(CASES.items())[: 2 if quick else None]:
        table = fo.compare_solvers(oracle, [instance(kind, distance, rng) for _ in range(count)])
        by_solver = table.groupby("solver", sort=False)
        gaps[label] = by_solver["gap"].max().map("{:.0e}".format)
        median = by_solver["total_time"].median()
        times[label] = (median / median["auto"]).map("{:.1f}".format)
        statuses.append(table)
    show(f"Worst relative gap to the best certified bound, of {count}:", pd.DataFrame(gaps))
    show("Median time of one call, over that of `auto`:", pd.DataFrame(times))
    every = pd.concat(statuses, ignore_index=True)
    counts = every.groupby("solver", sort=False)["status"].value_counts().unstack(fill_value=0)
    show("Instances by status:", counts.astype(str))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    main(parser.parse_args().quick)
