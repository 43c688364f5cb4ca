"""A new procedure, compared with two built-in ones."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import feasopt as fo


@dataclass(frozen=True)
class Doubling:
    """Double each system's sample until a rule is sure, asking more of it at each look."""

    n0: int = 20
    rule: str = "best-hyperplane"

    def steps(self, run: fo.Run) -> Iterator[tuple[np.ndarray, np.ndarray | int]]:
        doubt, sampled = (1 - run.confidence) / len(run.systems), run.systems
        yield run.first_stage(self.n0)
        while True:
            doubt /= 2
            means, cov = run.mean(sampled), run.cov(sampled) / run.n[sampled, None, None]
            claimed = fo.rules.confidence(run.region, means, None, self.rule, run.solver, cov=cov)
            sure = claimed >= 1 - doubt
            run.decide(sampled[sure], run.region.contains(means)[sure])
            if not len(sampled := run.live):
                return
            yield sampled, run.n[sampled]

    def guarantee(self, run: fo.Run) -> str:
        return "A heuristic: the estimated covariances are taken as known."


def compare(macroreps: int) -> fo.Comparison:
    problem = fo.problems.batur_kim(["D1", "D2", "U1", "U2"])
    methods = {
        "Doubling": Doubling(),
        "Anytime": fo.Anytime(),
        "BaturKim, which needs a tolerance": fo.BaturKim(problem.tolerance),
    }
    return fo.compare(problem.systems, problem.region, methods, macroreps, rng=1)


if __name__ == "__main__":
    print("| method | all correct | mean replications |\n| --- | --- | --- |")
    for label, row in compare(5 if "--quick" in sys.argv else 200).summary.iterrows():
        print(f"| {label} | {row['pcd']:.1%} | {row['mean_replications']:,.0f} |")
