"""Draw the pictures of the documentation."""

import argparse
import tempfile
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import feasopt as fo


def inventory(ax: Axes, quick: bool) -> None:
    problem = fo.problems.inventory()
    result = fo.classify(problem.systems, problem.region, fo.Anytime(problem.tolerance), rng=1)
    result.plot(ax)
    ax.set_title(f"{len(result.names)} inventory policies")


def margins(ax: Axes, quick: bool) -> None:
    problem = fo.problems.batur_kim()
    fo.classify(problem.systems, problem.region, fo.Anytime(problem.tolerance), rng=1).plot(ax)


def decision_map(ax: Axes, quick: bool) -> None:
    rules = ["exact", "best-hyperplane", "hyperplanes", "rectangles"]
    fo.plots.decision_map(fo.Box(upper=[0, 0]), 1, rules, ax=ax).set_aspect("equal")


def comparison(ax: Axes, quick: bool) -> None:
    problem = fo.problems.batur_kim()
    epsilon, budget = problem.tolerance, {f"EqualAllocation, {n}": n for n in (180, 360, 720)}
    methods = {"Anytime": fo.Anytime(epsilon), "BaturKim": fo.BaturKim(epsilon)}
    fo.compare(
        problem.systems,
        problem.region,
        methods | dict.fromkeys(budget, fo.EqualAllocation()),
        macroreps=3 if quick else 200,
        rng=1,
        tolerance=epsilon,
        budget=budget,
    ).plot(ax)


def main(folder: Path, quick: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (inventory, margins, decision_map, comparison):
        figure = Figure(figsize=(6.8, 4.2), layout="constrained")
        draw(figure.subplots(), quick)
        path = folder / f"{draw.__name__.replace('_', '-')}.png"
        figure.savefig(path, dpi=100, metadata={"Software": None})
        print(f"- {path.name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run that keeps nothing")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) if quick else Path(__file__).resolve().parents[1] / "docs/images", quick)
