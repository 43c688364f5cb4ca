"""Which method should I use? Every method that suits each of four problems, on the same data.

All are judged by the problem's tolerance. The confidence is 95%, which TwoStage and FiniteBudget
apply to each system and the others to all together. The methods that are made for a budget get
the problem's own, or else what Anytime spends on average.
"""

import argparse

import feasopt as fo

COLUMNS = {
    "pcd": "all correct",
    "any_wrong": "any wrong",
    "undecided": "undecided systems",
    "mean_replications": "mean replications",
}


def self_stopping(problem: fo.problems.Problem) -> dict[str, fo.Method]:
    epsilon = problem.tolerance
    methods: dict[str, fo.Method] = {"Anytime": fo.Anytime(epsilon)}
    if epsilon and isinstance(problem.region, fo.Polyhedron):
        methods["BaturKim F_B"] = fo.BaturKim(epsilon)
        if len(problem.region.constraints) > 1:
            # Screening is spent on top of the 5%, so this one is nominally at 90%.
            methods["BaturKim F_A"] = fo.BaturKim(epsilon, screening=0.05)
        else:
            methods |= {"FDP": fo.FDP(epsilon), "RFDP": fo.RFDP(epsilon)}
    methods["TwoStage best-hyperplane"] = fo.TwoStage("best-hyperplane")
    methods["TwoStage rectangles"] = fo.TwoStage("rectangles")
    return methods


def budgeted(problem: fo.problems.Problem) -> dict[str, fo.Method]:
    rates = "empirical" if isinstance(problem.region, fo.Polyhedron) else "gaussian"
    return {
        "FiniteBudget": fo.FiniteBudget(),
        f"LargeDeviations {rates}": fo.LargeDeviations(n0=10, rates=rates),
        "EqualAllocation": fo.EqualAllocation(),
    }


def study(title: str, problem: fo.problems.Problem, macroreps: int, workers: int) -> None:
    def compare(methods: dict[str, fo.Method], budget: int | None) -> fo.Comparison:
        return fo.compare(
            problem.systems,
            problem.region,
            methods,
            macroreps,
            rng=1,
            tolerance=problem.tolerance,
            budget=budget,
            workers=workers,
        )

    # One seed gives both calls the same data.
    free = compare(self_stopping(problem), None).summary
    budget = problem.budget or round(free.loc["Anytime", "mean_replications"])
    rows = [*free.iterrows(), *compare(budgeted(problem), budget).summary.iterrows()]
    print(
        f"### {title}\n\n{macroreps} macro-replications, ± one standard error; budget {budget:,}."
    )
    print(f"\n| method | {' | '.join(COLUMNS.values())} | median | time ÷ Anytime's |")
    print("| --- " * (len(COLUMNS) + 3) + "|")
    for label, row in rows:
        forms = {name: ",.0f" if "replications" in name else ".1%" for name in COLUMNS}
        cells = [f"{row[name]:{form}} ± {row[name + '_se']:{form}}" for name, form in forms.items()]
        ratio = row["seconds"] / free.loc["Anytime", "seconds"]
        print(
            f"| {label} | {' | '.join(cells)} | {row['median_replications']:,.0f} | {ratio:.2f} |"
        )
    print(flush=True)


def main() -> None:
    problems = {
        "batur-kim": ("Batur and Kim's nine systems, five outputs", fo.problems.batur_kim(), 100),
        "lee": ("Ten evenly spaced systems, one output", fo.problems.lee(), 100),
        "sphere": ("Ten systems near a sphere, no tolerance", fo.problems.sphere(rng=1), 50),
        "inventory": ("77 inventory policies", fo.problems.inventory(), 20),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    parser.add_argument("--problem", action="append", choices=problems, help="by default, all")
    parser.add_argument("--macroreps", type=int, help="in place of each problem's own number")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    for name in given.problem or list(problems)[: 3 if given.quick else None]:
        title, problem, usual = problems[name]
        study(title, problem, given.macroreps or (2 if given.quick else usual), given.workers)


if __name__ == "__main__":
    main()
