"""Draw the pictures of the documentation."""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import feasopt as fo


def shop(rng: np.random.Generator, tills: int, speed: float) -> dict[str, float]:
    """The README's model."""
    wait = rng.gamma(4, 6 / (tills * speed))
    return {"wait": wait, "cost": rng.normal(20 * tills + 25 * speed, 8)}


def design_map(ax: Axes, quick: bool) -> None:
    designs = fo.grid(shop, tills=[2, 3, 4, 5], speed=[1, 1.5, 2])
    fo.plots.design_map(fo.classify(designs, ["wait <= 5 ± 0.1", "cost <= 135 ± 1"], rng=1), ax)


def limits(ax: Axes, quick: bool) -> None:
    designs = fo.grid(shop, tills=[2, 3, 4, 5], speed=[1, 1.5, 2])
    fo.plots.limits(fo.classify(designs, ["wait <= 5 ± 0.1", "cost <= 135 ± 1"], rng=1), ax)


def line(rng: np.random.Generator, cutters: int, packers: int, load: float = 1.0) -> Any:
    """The model of the page on ordered designs."""
    return {"wait": load * (rng.gamma(4, 10 / cutters) + rng.gamma(4, 15 / packers))}


def ordered_map(ax: Axes, quick: bool) -> None:
    staff = range(1, 21, 6 if quick else 1)
    designs = fo.Space(line, cutters=staff, packers=staff)
    fo.plots.design_map(fo.classify(designs, "wait <= 10 ± 0.5", monotone={"wait": -1}, rng=1), ax)


def threshold(ax: Axes, quick: bool) -> None:
    staffed = partial(line, cutters=10, packers=12)
    fo.threshold(staffed, "wait <= 10", over={"load": (0.5, 3)}, within=0.05, rng=1).plot(ax)


def selection(ax: Axes, quick: bool) -> None:
    question: dict[str, Any] = {"minimize": "cost", "within": 0.5, "tolerance": 0.001}
    fo.select(fo.problems.inventory().systems, "stockout <= 5%", **question, rng=1).plot(ax)


def sweep(ax: Axes, quick: bool) -> None:
    problem, figure = fo.problems.inventory(), cast(Figure, ax.figure)
    limits = {"stockout": [0.01, 0.05, 0.1], "cost": [115, 120, 125]}
    figure.set_figheight(9)
    fo.sweep(problem.systems, limits, tolerance=problem.tolerance, rng=1).plot(ax)


def solver_profile(ax: Axes, quick: bool) -> None:
    instances = dict(list(fo.problems.geometry().items())[: 1 if quick else None])
    solvers = ["auto", "scs"] if quick else None
    fo.plots.solver_profile(fo.compare_solvers("separating_hyperplane", instances, solvers), ax)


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
    of_studies = design_map, limits, ordered_map, threshold, selection, sweep, margins
    for draw in (*of_studies, decision_map, comparison, solver_profile):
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
