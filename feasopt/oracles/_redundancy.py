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
        place = int(kept[:k].sum())
        program = _programs.redundancy(rows[kept], place)
        solution = solver.own_answer(program)
        assert solution.x is not None
        others = np.delete(rows[kept], place, axis=0)
        values = others @ solution.x / np.linalg.norm(rows[k])
        if solution.value < 1.01 and implied(rows[k], others[values > 0.99]):
            kept[k] = False
        elif solver.restricted and not _shows_need(solution.value, values):
            raise solver.failure(program, solution)
    labels = tuple(label for label, keep in zip(source.labels, kept, strict=True) if keep)
    return replace(body, blocks=(Rows(labels, source.A[kept], source.b[kept]),))


def _shows_need(value: float, others: Array) -> bool:
    """Check the primal certificate: scaled to meet the other rows, the point breaks this one."""
    return bool(value > max(1.0, others.max(initial=0.0)))
