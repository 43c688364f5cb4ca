"""The sampling covariance that a procedure works with: known or estimated."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from feasopt._evidence.cautions import Caution, caution
from feasopt._evidence.ranges import tells_apart
from feasopt._inputs import checks
from feasopt._procedures.protocol import Run
from feasopt._regions.frame import frame_around, principal_axes
from feasopt._regions.region import body_of
from feasopt._requirements.meaning import meaning_of
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


class Spread:
    """Gives axes T with ``T Tᵀ`` the covariance of one replication.

    ``cov`` is a matrix, ``"estimated"``, ``"diagonal"`` (estimate the variances only), or None
    for the procedure's own choice between those two.
    """

    def __init__(self, run: Run, sigma: Any, cov: Any, *, default: str) -> None:
        self.run, self.known, self.kind = run, None, default
        if isinstance(cov, str):
            self.kind = checks.choice("cov", cov, ("estimated", "diagonal"))
            if sigma is not None:
                raise InputError(f"cov={cov!r} estimates the variances, so leave sigma out.")
        elif sigma is not None or cov is not None:
            shape = np.broadcast_to(0.0, (len(run.n), run.region.dim))
            self.known = frame_around(shape, sigma, cov, run.region.names).axes
        if self.known is None:
            run.explain(partial(never_varied, run))

    def check_first_stage(self, n0: int) -> None:
        if self.known is None and n0 < 2:
            raise InputError(
                "Estimating variances takes n0 of at least 2. Raise n0, or give sigma."
            )

    def axes(self, systems: Array) -> Array:
        if self.known is not None:
            return self.known[systems]
        return (
            self.run.std(systems) if self.kind == "diagonal" else estimated_axes(self.run, systems)
        )


def estimated_axes(run: Run, systems: Array) -> Array:
    """Return axes of the sample covariance, shrunk to stay positive definite even when n ≤ m."""
    if (m := run.region.dim) == 1:
        return run.std(systems)
    weight = (m / (m + run.n[systems] - 1.0))[:, None, None] ** 2
    return principal_axes(run.cov(systems) * (1 - weight * (1 - np.eye(m))))


def never_varied(run: Run, outputs: tuple[str, ...], finished: bool) -> list[Caution]:
    """Tell of verdicts that took an output's lack of variation at face value."""
    still, means = run.still(run.systems), run.mean(run.systems)
    doubtful = body_of(run.region).uses.any(axis=0) & ~(still.all(axis=0) & tells_apart(means))
    sizes = [
        name for name, derived in meaning_of(run.region).derived.items() if derived.kind == "size"
    ]
    doubtful &= ~np.isin(outputs, sizes)
    return caution(
        run.systems,
        still & doubtful & run.decided[:, None],
        list(outputs),
        "never varied",
        "In {} an output never varied and was taken as deterministic. If it can change rarely, "
        "that verdict is not covered: raise n0, or use Anytime.",
    )
