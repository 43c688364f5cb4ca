"""The arguments that the models and the oracles share."""

from __future__ import annotations

from typing import Any

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame, frame_around
from feasopt._regions.region import Region, body_of
from feasopt._requirements.parsing import as_region
from feasopt_solvers.errors import InputError


def standardise(
    region: Region, center: Any, sigma: Any, cov: Any, t: Any = None, label: str = "sigma"
) -> tuple[Body, Frame, bool]:
    """Check the arguments. Returns the frame, scaled by ``t``, and whether one point came."""
    region = as_region(region)
    body = body_of(region)
    stack, single = checks.points("center", center, region.dim, region.names)
    frame = frame_around(stack, sigma, cov, region.names, label)
    if t is not None:
        frame = frame.scaled(checks.spread("t", t, (len(stack),)))
    return body, frame, single


def check_form(body: Body, form: str) -> None:
    if checks.choice("form", form, ("qp", "nlp")) == "nlp" and body.curved:
        raise InputError("form='nlp' is written for polyhedra. On this region, use form='qp'.")


def polyhedral(region: Region) -> Body:
    body = body_of(as_region(region))
    if body.curved:
        raise InputError("Only a polyhedron's redundant rows can be found; this region is curved.")
    return body
