"""Our default procedure: anytime-valid tests on any convex region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from feasopt._inputs import checks
from feasopt._procedures import schedule
from feasopt._procedures.classifying.judge import Judge, claim, how_exact
from feasopt._procedures.protocol import SCOPES, Run, Steps
from feasopt._requirements.tolerances import Tolerance


@dataclass(frozen=True)
class Anytime:
    """Sample until a test that is valid at every sample size settles each system.

    It takes any convex region and needs no variances. See the manual's page on it for the
    proof, and for which parts are exact and which are guards.

    Parameters
    ----------
    tolerance
        How far past a limit a verdict may be wrong, for limits that have no ``±`` of their own.
        Give a mapping such as ``{"wait": 0.2, "loss": 0.001}``, in the units of what each key
        names; or one number or a sequence, in those of each quantity as it is written. With none,
        a mean on the boundary ends undecided.
    n0
        The first stage. The guards against skewed outputs rely on about 20.
    scope
        ``"all"`` holds the confidence for all verdicts together, ``"each"`` for each.
    bounds
        ``(low, high)`` that outputs never leave: one pair, a pair or None for each output, or a
        mapping by name. Constraints on such outputs get tests that hold for any distribution.
    step
        A system's replications grow by at least this share between looks. ``1.0`` doubles them,
        which takes few rounds when each round is a batch job.
    constant
        The outputs that are deterministic, by name; True for all. One that varies within no system
        but differs between systems, such as a design's cost, is found without this.
    """

    tolerance: Tolerance = 0
    n0: int = 20
    scope: str = "all"
    bounds: Any = None
    step: float = 0.0
    constant: Any = None
    # A round that the time limit cuts short can still be judged.
    _looks_at_any_time = True

    def __post_init__(self) -> None:
        schedule.check(self.n0, self.step)
        checks.choice("scope", self.scope, SCOPES)

    def steps(self, run: Run) -> Steps:
        judge = Judge.of_every_system(run, self, first_look=int(self.n0))
        return schedule.until_decided(run, judge.look, int(self.n0), self.step)

    def guarantee(self, run: Run) -> str:
        return f"{claim(run, self)}: {how_exact(run, self)}"

    def __repr__(self) -> str:
        rare = [name for name in ("step", "constant") if getattr(self, name)]
        names = ["tolerance", "n0", "scope", "bounds", *rare]
        return f"Anytime({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"
