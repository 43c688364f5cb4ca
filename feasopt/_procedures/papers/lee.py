"""Lee's procedures for one constraint: FDP, and RFDP, which finds its own tolerance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from feasopt._evidence.moments import Batch, Moments
from feasopt._inputs import checks
from feasopt._procedures.papers.batur_kim import feasibility_check, tolerance_guarantee
from feasopt._procedures.papers.spread import never_varied
from feasopt._procedures.papers.triangle import (
    NEVER,
    first_true,
    h_squared,
    half_width,
    in_row_units,
    linear_rows,
)
from feasopt._procedures.protocol import FEASIBLE, INFEASIBLE, UNDECIDED, Run, Steps, percent
from feasopt._procedures.tolerances import along_the_constraints, checked_zones
from feasopt._regions.constraints import Rows
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import Zones, zones
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class FDP:
    """Andradóttir and Kim's check of one linear constraint, as Lee states it (Fig. 1).

    A larger ``c`` makes the triangle longer and narrower; 1 is the usual choice.
    """

    tolerance: Tolerance
    n0: int = 10
    c: int = 1

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 2)
        checks.whole("c", self.c, 1)

    def steps(self, run: Run) -> Steps:
        row, epsilon = _one_row(run, self, checked_zones(run, self.tolerance))
        n0, c = int(self.n0), int(self.c)
        h2 = np.array([h_squared(1 - run.confidence, len(run.n), n0, c, run.independent)])
        yield run.first_stage(n0)
        epsilon = in_row_units(run, epsilon)
        yield from feasibility_check(run, row, epsilon, h2, n0, tested=1, c=c)

    def guarantee(self, run: Run) -> str:
        return tolerance_guarantee(run, percent(run.confidence), "all")


@dataclass(frozen=True)
class RFDP:
    """Run FDP at the limit minus and plus ε, and shrink ε until the two agree (Lee, Fig. 3).

    A heuristic for one linear constraint. ``tolerance`` is the first ε and ``shrink`` is ζ. Each
    of the two checks has its own replications, so the first stage is 2·n0.
    """

    tolerance: Tolerance
    shrink: float = 0.5
    n0: int = 10

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 2)
        checks.fraction("shrink", self.shrink, 0.5)

    def steps(self, run: Run) -> Steps:
        row, (epsilon,) = _one_row(run, self, zones(run.region, self.tolerance))
        n0 = int(self.n0)
        h2 = h_squared(1 - run.confidence, 2 * len(run.n), n0, independent=run.independent)
        run.first_stage(2 * n0)
        strict, lenient = _Check(run, row), _Check(run, row)
        for check in (strict, lenient):
            yield from check.first_stage(n0, h2)
        (epsilon,) = in_row_units(run, np.array([epsilon]))
        # No ε is small enough to part the two checks on a constant that equals the limit.
        g = row.values(run.mean(run.systems))[:, 0]
        rounding = checks.ROUNDING * np.abs(row.b[0])
        tied = (strict.spread + lenient.spread == 0) & (g <= 0) & (g >= -2 * rounding)
        run.explain(partial(never_varied, run))
        run.decide(run.systems[tied], True)
        while len(systems := np.flatnonzero(~tied & (run.n < run.max_per_system))):
            yield from strict.run_at(systems, -epsilon, epsilon)  # Steps 3 and 4
            yield from lenient.run_at(systems, epsilon, epsilon)  # Steps 5 and 6
            first, second = strict.verdicts[systems], lenient.verdicts[systems]
            finished = (first != UNDECIDED) & (second != UNDECIDED)
            run.decide(systems[finished], first[finished] == FEASIBLE)
            run.withdraw(systems[finished & (first != second)])
            if (first == second)[finished].all() or epsilon < 1e-300:  # Step 7
                return
            epsilon *= self.shrink

    def guarantee(self, run: Run) -> str:
        return (
            f"A heuristic: each verdict is one on which two {percent(run.confidence)} checks "
            "agreed, but they were repeated until they did, so no error rate is guaranteed."
        )


class _Check:
    """One of RFDP's two procedures, which keeps its observations from round to round."""

    def __init__(self, run: Run, row: Rows) -> None:
        self.run, self.row = run, row
        self.n = np.zeros(len(run.n), dtype=np.int64)
        self.sums, self.spread = np.zeros((2, len(run.n)))
        self.verdicts = np.zeros(len(run.n), dtype=np.int8)

    def first_stage(self, n0: int, h2: float) -> Steps:
        sample = Moments(len(self.n), 1)

        def record(batch: Batch) -> None:
            if sample.n.min() < n0:
                sample.add(Batch(batch.systems, batch.counts, self.row.values(batch.rows)))

        self.run.watch(record)
        yield self.run.systems, n0
        self.n, self.sums = sample.n.copy(), n0 * sample.mean[:, 0]
        self.spread = h2 * sample.variance(self.run.systems)[:, 0]

    def run_at(self, systems: Array, threshold: float, epsilon: float) -> Steps:
        def follow(systems: Array, sums: Array, n: Array) -> Array:
            path, width = (
                sums - threshold * n,
                half_width(n, epsilon, self.spread[systems, None], 1),
            )
            below, above = first_true(path <= -width), first_true(path >= width)
            ended = np.minimum(below, above) < NEVER
            last = (np.arange(len(n)), np.minimum(np.minimum(below, above), n.shape[1] - 1))
            self.verdicts[systems] = ended * np.where(below <= above, FEASIBLE, INFEASIBLE)
            self.sums[systems], self.n[systems] = sums[last], n[last]
            return last[1] + 1

        def walk(systems: Array, ahead: Array) -> Array:
            sums = self.sums[systems, None] + np.cumsum(ahead @ self.row.A[0] - self.row.b, axis=1)
            return follow(systems, sums, self.n[systems, None] + np.arange(1, ahead.shape[1] + 1))

        run = self.run
        follow(systems, self.sums[systems, None], self.n[systems, None])
        while run.remaining:
            systems = systems[(self.verdicts[systems] == UNDECIDED)]
            if not len(systems := systems[run.n[systems] < run.max_per_system]):
                return
            yield systems, 1, walk


def _one_row(run: Run, method: object, given: Zones) -> tuple[Rows, Array]:
    rows, epsilon = linear_rows(run, method, along_the_constraints(run, given, method))
    if len(epsilon) > 1:
        raise InputError(
            f"{type(method).__name__} takes one constraint, and this region has {len(epsilon)}. "
            "Use BaturKim or Anytime."
        )
    return rows, epsilon
