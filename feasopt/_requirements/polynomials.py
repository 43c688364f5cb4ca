"""Linear and quadratic constraints from polynomials with exact coefficients."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.constraints import Block
from feasopt._regions.curved import quadratic_block
from feasopt._requirements.syntax import Polynomial
from feasopt_solvers.errors import RegionError


def polynomial_block(label: str, g: Polynomial, names: Sequence[str]) -> Block:
    place = {name: j for j, name in enumerate(names)}
    Q, q, p = coefficients(label, g, place)
    used = Q.any(axis=0)
    if not used.any():
        return quadratic_block(label, Q, q, p)
    # Re-centre in exact arithmetic, so that a small ball far from zero loses no digits.
    origin, (scale, unit) = np.zeros(len(q)), checks.correlation(Q[np.ix_(used, used)])
    if scale.all() and np.linalg.eigvalsh(unit)[0] > 1e-6:
        origin[used] = np.linalg.solve(unit, -q[used] / scale) / scale
    if np.abs(origin) @ np.abs(q) < 1e4 * abs(p - origin @ q / 2):
        return quadratic_block(label, Q, q, p)
    moved: Polynomial = defaultdict(Fraction)
    for term, weight in g.items():
        parts = [{(name,): Fraction(1), (): Fraction(origin[place[name]])} for name in term]
        for picks in product(*(part.items() for part in parts)):
            key = tuple(name for pick, _ in picks for name in pick)
            moved[key] += weight * math.prod(factor for _, factor in picks)
    return quadratic_block(label, *coefficients(label, moved, place), origin)


def coefficients(
    label: str, g: Polynomial, place: dict[str, int]
) -> tuple[np.ndarray, np.ndarray, float]:
    if any(abs(weight) > 1e300 for weight in g.values()):
        raise RegionError(f"A number in {label!r:.100} is too large. Rescale the output.")
    Q, q = np.zeros((len(place), len(place))), np.zeros(len(place))
    for term, weight in g.items():
        if len(term) == 2:
            Q[place[term[0]], place[term[1]]] += float(weight)
            Q[place[term[1]], place[term[0]]] += float(weight)
        elif term:
            q[place[term[0]]] = float(weight)
    return Q, q, float(-g.get((), 0))
