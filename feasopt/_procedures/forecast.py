"""What a run is waiting for, how long that may take, and what would end it now."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt_solvers.program import Array

# The range allows for so many standard errors of luck in the present estimate, and in the path
# from here on. It was set so that about four runs in five end within it.
_LUCK = 1.3
# A boundary creeps up with n, and a look comes a little after it could have.
_CREEP = 1.1
# More replications than this are as good as never.
NEVER = 10**9
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Forecast:
    """The ``systems`` that hold a run up, each with the ``least`` and ``most`` it may yet take.

    ``states`` describes the first few, and ``remedy`` is a setting that would end the run now.
    """

    systems: Array
    least: Array
    most: Array
    states: Sequence[str]
    remedy: str

    def __add__(self, other: Forecast) -> Forecast:
        arrays = ((self.systems, other.systems), (self.least, other.least), (self.most, other.most))
        systems, least, most = map(np.concatenate, arrays)
        return Forecast(systems, least, most, [*self.states, *other.states][:_NAMED], "")

    @property
    def waiting_for(self) -> str:
        others = len(self.systems) - len(self.states)
        return "; ".join([*self.states, *[f"and {others:,} more"] * (others > 0)])

    def note(self) -> str:
        """Return it as sentences."""
        remedy = f" It would end now with {self.remedy}." * bool(self.remedy)
        more = between(self.least.sum(), self.most.sum())
        return f"Waiting for {self.waiting_for}. That would take {more} more replications.{remedy}"


def slowest(least: Array, most: Array) -> Array:
    """Return the places of the few that are worth naming."""
    return np.lexsort((-least, -most))[:_NAMED]


def further(n: Array, t: Array, boundary: Array) -> tuple[Array, Array]:
    """Return a range for the further replications that take t statistics to their boundary.

    ``t`` is (verdicts, systems). A statistic grows as √n at its true rate, which is known only to
    about one. With a tolerance, what the one verdict loses the other gains.
    """
    t, c = np.nan_to_num(t).clip(-1e6, 1e6), np.minimum(boundary, 1e3)
    nearer = np.minimum(t.max(axis=0), c)
    slowest_rate = np.maximum(nearer - _LUCK, t.mean(axis=0) if len(t) > 1 else 0.0).clip(1e-9)
    fastest_rate = np.maximum(nearer, 0.0) + _LUCK
    # What has been gained so far stays: the sum, √n·t, must reach c·√N at the true rate.
    least, most = (
        _crossing(nearer, rate, c * _CREEP) * n - n for rate in (fastest_rate, slowest_rate)
    )
    waiting = ~t.any(axis=0) & (n < PATIENCE)  # for an output that has never varied
    least, most = np.where(waiting, PATIENCE - n, [least / _CREEP**4, most]).clip(1, NEVER)
    return np.ceil(least), np.ceil(np.maximum(most, least))


def _crossing(t: Array, rate: Array, c: Array) -> Array:
    """Return the factor x on n at which ``t + rate·(x - 1)`` reaches ``c·√x``."""
    return ((c + np.sqrt((c**2 + 4 * rate * (rate - t)).clip(0))) / (2 * rate)) ** 2


def between(least: float, most: float) -> str:
    if most >= NEVER:
        return f"at least {_roughly(least)}"
    low, high = _roughly(least), _roughly(most)
    return f"about {low}" if low == high else f"{low} to {high}"


def against(name: str, subject: str, value: float, stderr: float, limit: float) -> str:
    """Say where one system's estimate stands."""
    if not math.isfinite(value + stderr):
        return f"{name!r}, whose {subject} has no bound yet"
    digits = int(
        np.clip(2 - math.floor(math.log10(stderr or 1) - math.log10(abs(value) or 1)), 3, 12)
    )
    return f"{name!r}, whose {subject} is {value:.{digits}g} ± {stderr:.2g} against {limit:.12g}"


def a_tolerance(needed: Mapping[str, float]) -> str:
    """Return the setting, if there is one that would do."""
    if not needed or not all(map(math.isfinite, needed.values())):
        return ""
    listed = ", ".join(f"{key!r}: {rounded_up(value):g}" for key, value in needed.items())
    return f"tolerance={{{listed}}}"


def rounded_up(value: float) -> float:
    """Round up to two digits."""
    if not 0 < value < np.inf:
        return value
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return float(np.ceil(value / unit * (1 + 1e-9)) * unit)


def _roughly(count: float) -> str:
    return f"{int(float(f'{count:.2g}')):,}"
