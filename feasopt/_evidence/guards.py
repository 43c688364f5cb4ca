"""Guards for outputs that are not normal. Each is a heuristic, with one reason.

A guard returns a margin, and ``margin`` takes the widest of them and the test's own. So no guard
can spoil a guarantee that is exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from feasopt._evidence.betting import Betting
from feasopt._evidence.hotelling import Hotelling
from feasopt._evidence.student import Student, standard_errors
from feasopt._evidence.summary import Summary
from feasopt_solvers.program import Array

Test = Student | Hotelling
Guard = Callable[[Summary, Test], Array | float]

# This many replications show an event of chance 1%, nineteen times in twenty.
PATIENCE = 300
# A sample can mislead with no jump in it, or with one, or two. They share β, as if three ways.
_WAYS_TO_MISLEAD = 3.0
# A sample that has missed its long tail understates the skewness γ, and that is just when the test
# errs. So γ is multiplied by 0.5 + 2γ, up to 4. These were set by simulation, to hold a lone
# lognormal system to its level while normal ones pay next to nothing.
_TRUST_AT_ZERO, _DISTRUST, _MOST_DISTRUST = 0.5, 2.0, 4.0
# Once n is this many times γ², the sample has seen its tail, and the multiplier fades towards one.
_TAIL_SEEN = 200
# The Cornish–Fisher expansion is for moderate boundaries, and is not followed beyond this one.
_LARGEST_EXPANDED = 8.0


def skewness(summary: Summary, test: Test) -> Array:
    """A long upper tail makes a low mean come with a low variance, so t errs upwards too seldom.

    The boundary c rises by Cornish and Fisher's term γ(2c² + 1)/(6√n), and by at most n, so that a
    handful of replications can still settle a clear case. The 0/1 guard has no need of this one.
    """
    n, c = summary.n, test.boundary(summary.n)
    gamma = np.maximum(summary.skewness, 0.0) * ~summary.binary
    distrust = np.minimum(_TRUST_AT_ZERO + _DISTRUST * gamma, _MOST_DISTRUST)
    if n.max() > _TAIL_SEEN:
        unseen = np.minimum(_TAIL_SEEN * np.maximum(gamma**2, 1.0) / n, 1.0)
        distrust = np.minimum(distrust, 1 + (distrust - 1) * unseen)
    gamma *= distrust
    term = gamma * ((2 * np.minimum(c, _LARGEST_EXPANDED) ** 2 + 1) / (6 * np.sqrt(n)))
    return standard_errors(c + np.minimum(term, n), summary)


def rare_jumps(summary: Summary, test: Test) -> Array | float:
    """A jump that one system has shown, another may be hiding."""
    return _allowing_for(summary.above.jump, summary, test)


def little_variation(summary: Summary, test: Test) -> Array | float:
    """A run of equal values says nothing of how far a different one would lie.

    So a guess at that is allowed for, until the system has had its chance to show one. A jump that
    only systems far from the limit have shown is treated so too.
    """
    if not summary.above.guess.any():
        return 0.0
    return _allowing_for(np.where(summary.n < PATIENCE, summary.above.guess, 0.0), summary, test)


def zero_or_one(summary: Summary, test: Test) -> Array | float:
    """An output that has shown only 0 and 1 is likely an indicator, which has an exact test."""
    return Betting(test.beta).margin(summary, summary.binary) if summary.binary.any() else 0.0


JUMP_GUARDS: tuple[Guard, ...] = (rare_jumps, little_variation)
GUARDS: tuple[Guard, ...] = (skewness, *JUMP_GUARDS, zero_or_one)


def margin(summary: Summary, test: Test, guards: Sequence[Guard] = GUARDS) -> Array:
    """Return how far above each sample mean the true one can be.

    Declared bounds have an exact test, which needs no guard.
    """
    widest = reduce(np.maximum, (guard(summary, test) for guard in guards), test.margin(summary))
    if not summary.declared.any():
        return widest
    return np.where(summary.declared, Betting(test.beta).margin(summary, summary.declared), widest)


def margin_to_a_limit(summary: Summary, test: Test, on_it: Array) -> Array:
    """Return the margin, where some means may be exactly ``on_it``.

    No run of zeros proves that an indicator's mean is zero, but none could disprove it either. So
    on its very limit it is treated as any other output that has never varied.
    """
    found, indicator = margin(summary, test), summary.binary | summary.counted
    if not indicator.any():
        return found
    stuck = indicator & on_it & (summary.sd == 0) & (summary.n >= PATIENCE)
    return np.where(stuck, rare_jumps(summary, test), found)


def _allowing_for(jump: Array, summary: Summary, test: Test) -> Array | float:
    """Return the margin d that solves d² = t² + d·J·L/n, for the test's margin t and a jump J.

    With L = log(1/β), a jump of chance L/n goes unseen with chance β, and adds J·L/n to the mean:
    that is d when t = 0. When t > 0 it adds variance too. For data that are J or else zero, d is
    then close to the exact Poisson bound.
    """
    if not jump.any():
        return 0.0
    half = jump * (np.log(_WAYS_TO_MISLEAD / test.beta) / (2 * summary.n))
    return half + np.sqrt(half**2 + test.margin(summary) ** 2)
