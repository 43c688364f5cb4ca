"""How often classify errs, for each form of requirement in each noise, company and streams."""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from _cells import Cell, cells
from _tables import estimate, table

# Wrong verdicts come early, or just after the guards' 300 replications of patience.
CAP = 400
STATED = 0.05


def measure(runs: int, cell: Cell) -> np.ndarray:
    return np.array([cell.errs(seed, CAP) for seed in range(runs)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    chosen = list(itertools.islice(cells(), 0, None, 17 if arguments.quick else 1))
    with ProcessPoolExecutor(arguments.workers) as pool:
        found = list(pool.map(partial(measure, 2 if arguments.quick else 60), chosen))
    rates = np.array([errs[:, 0].mean() for errs in found])
    print(f"{len(chosen)} cells. Wrong runs in all: {100 * rates.mean():.1f}%. Above 5%:")
    table(
        "form, noise, company, streams | wrong runs, % | with no caution, %",
        (
            [str(cell), estimate(100 * errs[:, 0]), estimate(100 * errs[:, 1])]
            for cell, errs, rate in zip(chosen, found, rates, strict=True)
            if rate > STATED
        ),
    )


if __name__ == "__main__":
    main()
