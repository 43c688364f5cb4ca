"""Add to a program the further variables, and the constraints, of a region's own model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feasopt._regions.lift import Extension
from feasopt.models._scaling import without_dust
from feasopt_solvers.program import Array, Function, Program


def extended(program: Program, extensions: Sequence[Extension]) -> Program:
    """The new variables y come after the program's own, and its rows stay the first."""
    if not extensions:
        return program
    n, added = len(program.c), sum(part.Y.shape[1] for part in extensions)

    def padded(array: Array, fill: float = 0.0) -> Array:
        return np.concatenate([array, np.full((*array.shape[:-1], added), fill)], axis=-1)

    def function(h: Function) -> Function:
        native = {
            language: partial(_on_the_first, n, write) for language, write in h.native.items()
        }
        return Function(
            partial(_on_the_first, n, h.value), lambda z: padded(h.gradient(z[:n])), h.text, native
        )

    parts: list[dict[str, Any]] = [
        {
            "A": padded(program.A),
            "b": program.b,
            "A_eq": padded(program.A_eq),
            "b_eq": program.b_eq,
            "cones": [replace(cone, F=padded(cone.F), d=padded(cone.d)) for cone in program.cones],
            "conics": [],
        }
    ]
    first = n
    for part in extensions:
        F = padded(part.F)
        F[:, first : first + part.Y.shape[1]] = part.Y
        parts.append(part.shape.constraints(without_dust(F), part.f))
        first += part.Y.shape[1]
    return program._with(
        variables=[*program.variables, *(f"y{j}" for j in range(added))],
        c=padded(program.c),
        P=None if program.P is None else padded(padded(program.P).T),
        lower=padded(program.lower, -np.inf),
        upper=padded(program.upper, np.inf),
        nonlinear=[function(h) for h in program.nonlinear],
        **{
            key: np.concatenate([part[key] for part in parts]) for key in ("A", "b", "A_eq", "b_eq")
        },
        **{key: [cone for part in parts for cone in part[key]] for key in ("cones", "conics")},
    )


def _on_the_first(n: int, function: Any, z: Any) -> Any:
    return function(z[:n])
