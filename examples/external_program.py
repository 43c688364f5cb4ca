"""Drive a simulator that is a separate program, by asking a Study what to run.

The program reads a line of ``spares seed`` for each replication, and writes CSV. To use your own,
in any language, change COMMAND.
"""

import argparse
import csv
import subprocess
import sys

import feasopt as fo

# A year of a machine whose failures wait for a part once the spares have run out.
SIMULATOR = """
import random, sys
print("downtime,cost")
for line in sys.stdin:
    spares, seed = map(int, line.split())
    rng = random.Random(seed)
    failures = sum(rng.random() < 0.1 for week in range(52))
    late = max(failures - spares, 0)
    days = sum(rng.expovariate(1 / 5) for _ in range(late)) + 0.5 * failures
    print(f"{days},{10 * spares + 15 * late}")
"""
COMMAND = [sys.executable, "-I", "-S", "-c", SIMULATOR]


def simulate(jobs: list[tuple[int, int]]) -> list[dict[str, float]]:
    lines = "".join(f"{spares} {seed}\n" for spares, seed in jobs)
    done = subprocess.run(COMMAND, input=lines, stdout=subprocess.PIPE, text=True, check=True)
    rows = csv.DictReader(done.stdout.splitlines())
    return [{name: float(value) for name, value in row.items()} for row in rows]


def main(quick: bool, store: str | None) -> None:
    stocks = [2, 7, 10] if quick else range(2, 11)
    region = fo.Box(upper={"downtime": 6.5, "cost": 85})
    with fo.Study(stocks, region, rng=1, store=store) as study:
        launches = 0
        while not study.done:
            wanted = [(spares, j) for spares in study.ask() for j in study.pending(spares)]
            # Each replication's own stream makes the run repeatable, in whatever order it goes.
            jobs = [(spares, int(study.stream(spares, j).integers(2**31))) for spares, j in wanted]
            for (spares, j), outputs in zip(wanted, simulate(jobs), strict=True):
                study.tell(spares, outputs, replications=[j])
            launches += 1
        result = study.result()

    print("| spares | verdict | years | downtime | cost |\n| --- | --- | --- | --- | --- |")
    for i, (downtime, cost) in enumerate(result.means):
        verdict, n = result.verdicts[i], result.n[i]
        print(f"| {result.names[i]} | {verdict} | {n:,} | {downtime:.2f} | {cost:.1f} |")
    print(f"\nThe program was launched {launches} times. {result.guarantee}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    parser.add_argument("--store", help="keep the replications in this file, and resume from it")
    given = parser.parse_args()
    main(given.quick, given.store)
