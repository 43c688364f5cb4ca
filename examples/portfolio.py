"""Screen portfolios against a mandate that is written in CVXPY.

A replication is one year's return, and the losses in two stress scenarios. The mandate caps the
combined expected stress loss, and asks for a return that grows with its square. The market's
figures are made up.
"""

import argparse
from functools import partial

import cvxpy as cp
import numpy as np

import feasopt as fo

OUTPUTS = ["return", "crash loss", "rate loss"]
# Columns are shares, bonds and property. Rows are an ordinary year, a crash and a rate shock.
EXPECTED = np.array([[0.08, 0.03, 0.06], [-0.35, 0.02, -0.18], [-0.08, -0.14, -0.12]])
VOLATILITY = np.array([0.16, 0.05, 0.11])
CORRELATION = np.array([[1, -0.1, 0.5], [-0.1, 1, 0.2], [0.5, 0.2, 1]])
SIGNS = np.array([1, -1, -1])


def years(weights: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    shocks = rng.multivariate_normal(np.zeros(3), CORRELATION, (n, 3), method="cholesky")
    returns = (1 + EXPECTED) * np.exp(VOLATILITY * shocks - VOLATILITY**2 / 2) - 1
    return SIGNS * (returns @ weights)


def mandate() -> fo.Region:
    x = cp.Variable(3)
    gain, losses = x[0], x[1:]
    constraints = [cp.norm(losses) <= 0.24, gain >= 0.035 + 0.4 * cp.sum_squares(losses)]
    return fo.from_cvxpy(x, constraints, names=OUTPUTS)


def main(quick: bool) -> None:
    step = 50 if quick else 20
    mixes = [(a, b, 100 - a - b) for a in range(0, 101, step) for b in range(0, 101 - a, step)]
    weights, region = np.array(mixes) / 100, mandate()
    systems = {
        "/".join(map(str, mix)): fo.Batched(partial(years, w))
        for mix, w in zip(mixes, weights, strict=True)
    }
    result = fo.classify(systems, region, fo.Anytime(tolerance=0.002), rng=1)

    excess = region.values(SIGNS * (weights @ EXPECTED.T)).max(axis=1)
    print(f"| shares/bonds/property | verdict | years | {' | '.join(OUTPUTS)} | true excess |")
    print("| --- " * 7 + "|")
    for i, name in enumerate(result.names):
        means = " | ".join(f"{mean:.1%}" for mean in result.means[i])
        print(f"| {name} | {result.verdicts[i]} | {result.n[i]:,} | {means} | {excess[i]:+.2%} |")
    print(f"\nThe true excess is over the tighter limit; the tolerance is 0.2%. {result.guarantee}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, as a check")
    main(parser.parse_args().quick)
