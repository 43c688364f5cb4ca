"""Rows of a polyhedron that the others imply."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.constraints import Rows
from feasopt._regions.projection import implied
from feasopt.models import _programs, _scaling
from feasopt.oracles._solver import Solver
from feasopt_solvers.program import Array

# A row whose value is this near its limit of one may bind at the solver's point.
_NEAR = 0.01
# A row is broken if by more than this, which is what ``implied`` can tell apart.
_CLEAR = 1e-9


def without_redundant(body: Body, solver: Solver) -> Body:
    """Drop rows one at a time, last first, so that the first of several duplicates stays."""
    if len(body.blocks) == 1 and not body.stated.any() and len(body.labels) > 1:
        return body  # One constraint's pieces were sifted when they were listed.
    source, rows = body.rows, _scaling.polar_rows(body)
    kept: Any = source.uses.any(axis=1)
    # A row that alone pushes some output one way cannot be a combination of the others.
    signs = np.hstack([source.A > 0, source.A < 0])
    needed = (signs & (signs.sum(axis=0) == 1)).any(axis=1) & solver.auto
    for k in np.flatnonzero(kept & ~needed)[::-1]:
        kept[k] = _is_needed(rows[kept], int(kept[:k].sum()), solver)
    labels = tuple(label for label, keep in zip(source.labels, kept, strict=True) if keep)
    return replace(body, blocks=(Rows(labels, source.A[kept], source.b[kept]),))


def _is_needed(rows: Array, k: int, solver: Solver) -> bool:
    """Decide by a proof either way: a point that breaks this row alone, or a mix of the others."""
    program, others = _programs.redundancy(rows, k), np.delete(rows, k, axis=0)
    solution = solver.own_answer(program)
    assert solution.x is not None
    values = rows @ solution.x / np.linalg.norm(rows[k])
    own, rest = values[k], np.delete(values, k)
    if own < 1 + _NEAR and implied(rows[k], others[rest > 1 - _NEAR]):
        return False
    # Scaled to meet the other rows, the point must break this one.
    if own > (1 + _CLEAR) * rest.max(initial=1.0):
        return True
    if solver.restricted:
        raise solver.failure(program, solution)
    return not implied(rows[k], others)
