"""A procedure's tolerances, checked against the limits that they loosen."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from feasopt._evidence.cautions import general_note
from feasopt._procedures.protocol import Run
from feasopt._requirements.quantity import Curved, Slack
from feasopt._requirements.requirement import Requirement
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import Zones, zones
from feasopt_solvers.errors import FeasoptWarning, InputError
from feasopt_solvers.program import Array


def checked_zones(run: Run, tolerance: Tolerance) -> Zones:
    found = zones(run.region, tolerance)
    warn_if_any_dwarfs(run, found.slacks)
    return found


def along_the_constraints(run: Run, found: Zones, method: object) -> Array:
    """Return a tolerance for each constraint, for a method that cannot move a limit."""
    for requirement, slack in found.slacks:
        if slack.of == "entries" or (slack.of == "column" and not found.of_the_body.all()):
            raise InputError(
                f"{type(method).__name__} needs the tolerance of {requirement.label} in the units "
                f"of {requirement.tested.form.text}. Give it so, in tolerance=, or use Anytime."
            )
    return found.of_the_body * run.region._body.uses.any(axis=1)


def warn_if_any_dwarfs(run: Run, given: Iterable[tuple[Requirement, Slack]]) -> None:
    """One number serves all constraints, which is a trap when their units differ.

    A limit of zero has no size to compare with, and a tolerance beside its limit is plainly meant.
    """
    for requirement, slack in given:
        comparable = slack.of == "limit" and not isinstance(requirement.tested.form, Curved)
        if comparable and requirement.beside is None and slack.distance >= requirement.room > 0:
            unit = requirement.quantity.slack(1.0).distance
            epsilon, fitting = slack.distance / unit, requirement.room / unit / 10
            message = (
                f"The tolerance {epsilon:g} dwarfs the limit in {requirement.label}: a mean that "
                f"is {epsilon:g} from it may get either verdict. Give each constraint its own, as "
                f"in tolerance={{{requirement.key!r}: {fitting:.2g}}}."
            )
            warnings.warn(message, FeasoptWarning, stacklevel=2)
            run.explain(general_note(message))
            return
