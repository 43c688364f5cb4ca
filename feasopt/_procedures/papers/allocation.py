"""The baseline that spends a budget evenly."""

from __future__ import annotations

from dataclasses import dataclass

from feasopt._procedures.protocol import Run, Steps

NO_CLAIM = "No confidence is claimed: each verdict is the side that the sample mean is on."


@dataclass(frozen=True)
class EqualAllocation:
    """Give every system the same whole share of the budget, and go by the sample mean."""

    def steps(self, run: Run) -> Steps:
        share = run._require_budget(self) // len(run.n)
        yield run.first_stage(min(max(share, 1), run.max_per_system))
        decide_by_mean(run)

    def guarantee(self, run: Run) -> str:
        return NO_CLAIM


def decide_by_mean(run: Run) -> None:
    run.decide(run.systems, run.region.contains(run.mean(run.systems)))
