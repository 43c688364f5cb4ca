"""Does the solver matter? Each solver's own accuracy and speed on the same subproblems."""

import argparse

import pandas as pd

import feasopt as fo


def summary(table: pd.DataFrame) -> None:
    print("| solver | optimal | inexact | failed | unsupported | median gap | worst gap | time |")
    print("|---" * 8 + "|")
    best = table["total_time"].where(table["status"] == "optimal").groupby(table["instance"])
    table = table.assign(slower=table["total_time"] / best.transform("min"))
    for solver, rows in table.groupby("solver", sort=False):
        counts = [
            (rows["status"] == s).sum() for s in ("optimal", "inexact", "failed", "unsupported")
        ]
        if counts[-1] == len(rows):
            print(f"| `{solver}` | {' | '.join(map(str, counts))} | | | |")
            continue
        gaps = f"{rows['gap'].median():.0e} | {rows['gap'].max():.0e}"
        print(
            f"| `{solver}` | {' | '.join(map(str, counts))} | {gaps} | "
            f"{rows['slower'].median():.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    instances = fo.problems.geometry()
    if parser.parse_args().quick:
        instances = dict(list(instances.items())[:2])
    for oracle in ("touching_rectangle", "separating_hyperplane"):
        print(f"\n`{oracle}`, on {len(instances)} instances:\n")
        summary(fo.compare_solvers(oracle, instances))


if __name__ == "__main__":
    main()
