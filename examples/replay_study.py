"""Which solver suits this study? Record its programs, and give the same ones to every solver."""

import argparse

import numpy as np

import feasopt as fo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    quick = parser.parse_args().quick

    # Designs with four correlated outputs, whose means lie on both sides of an ellipsoid's edge.
    rng = np.random.default_rng(0)
    semi_axes = np.array([1.0, 2.0, 3.0, 4.0])
    ways = rng.normal(size=(4 if quick else 15, 4))
    radii = rng.choice([0.7, 0.85, 1.15, 1.3], (len(ways), 1))
    means = radii * semi_axes * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    region = fo.Ellipsoid(np.zeros(4), np.diag(semi_axes**2)) & fo.Box(upper=[None, None, None, 3])

    # A named solver is sent the subproblems that the fast paths of solver="auto" would take.
    recorder = fo.solvers.Recorder("clarabel")
    result = fo.classify(
        fo.Normal(means, cov=0.5 * np.eye(4) + 0.5), region, solver=recorder, rng=1
    )
    print(f"{result.n.sum()} replications led to {len(recorder.programs)} programs.\n")

    table = fo.replay(recorder.programs, ["scs", "scipy"] if quick else None)
    takes_some = (table["status"] != "unsupported").groupby(table["solver"]).transform("any")
    if not takes_some.all():
        print("These take none of them:", ", ".join(table["solver"][~takes_some].unique()), "\n")
    table = table[takes_some]
    summary = table.groupby("solver", sort=False)["status"].value_counts().unstack(fill_value=0)
    summary["median ms"] = 1000 * table.groupby("solver")["total_time"].median()
    print(summary.round(2).rename_axis(columns=None).to_string())
    fo.plots.solver_profile(table).figure.savefig("replay_study.png", bbox_inches="tight")
    print("\nThe performance profile is in replay_study.png.")


if __name__ == "__main__":
    main()
