"""A quantity: whatever a user limits, tolerates, minimises, reports or sweeps.

``P(waits > 10) <= 5%`` is ``count(waits > 10) - 0.05·len(waits) <= 0``. So a probability, a
quantile, a pooled mean or a ratio is a linear constraint, and needs no statistics of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feasopt._inputs.checks import ROUNDING
from feasopt._requirements.derived import Derived, Formula
from feasopt._requirements.functions import Expression
from feasopt._requirements.polynomials import coefficients
from feasopt._requirements.syntax import Call, Polynomial, Written, add, constant
from feasopt_solvers.printing import format_sum
from feasopt_solvers.program import Array

# The numbers that come from one replication, by name. An output that is taken as it is has None.
Columns = Mapping[str, Derived | None]
_Weights = dict[Hashable, Fraction]


class Estimate(NamedTuple):
    """A quantity's value and standard error, for each system."""

    value: Array
    stderr: Array


@dataclass(frozen=True, eq=False)
class Form:
    """A function of the means of some ``columns``."""

    text: str
    columns: Columns

    def origin(self, name: str) -> Derived:
        """Return what a column is, whatever it is called."""
        return self.columns[name] or Derived.plain(name)

    @cached_property
    def own(self) -> tuple[str, ...]:
        """The columns that are not the baseline's."""
        return tuple(name for name in self.columns if not self.origin(name).of_baseline)

    def times(self, other: Form) -> Fraction | None:
        """Return k, if this is k times the other but for a constant, column for column."""
        return None

    def at(self, means: Array, names: Sequence[str]) -> Array:
        """Return its value at each row of means, whose columns have these names."""
        raise NotImplementedError

    def slopes(self, means: Array, names: Sequence[str], steps: Array) -> Array:
        """Return its gradient at each row, by differences over ``steps`` if it must."""
        slopes = np.zeros(means.shape)
        for j, unit in enumerate(np.eye(len(names))):
            rise = self.at(means + unit * steps, names) - self.at(means - unit * steps, names)
            np.divide(rise, 2 * steps[:, j], out=slopes[:, j], where=steps[:, j] != 0)
        return slopes

    def estimate(self, means: Array, cov_of_means: Array, names: Sequence[str]) -> Estimate:
        """Return the value, and its standard error by the delta method."""
        used = list(self.columns)
        places = [names.index(name) for name in used]
        means, cov = means[:, places], cov_of_means[:, places][:, :, places]
        with np.errstate(all="ignore"):
            slopes = self.slopes(means, used, np.sqrt(np.einsum("smm->sm", cov)))
            variance = np.einsum("sm,smn,sn->s", slopes, cov, slopes)
            return Estimate(self.at(means, used), np.sqrt(np.maximum(variance, 0.0)))

    def _weights(self, terms: Polynomial) -> _Weights:
        """Key the terms that vary by what they are made of, so that spellings can be compared."""
        return {
            tuple(self.origin(name) if name in self.columns else name for name in term): weight
            for term, weight in terms.items()
            if term and weight
        }


@dataclass(frozen=True, eq=False)
class Linear(Form):
    """A weighted sum of means, plus a constant."""

    terms: Polynomial

    @classmethod
    def of_output(cls, name: str, origin: Derived | None = None) -> Linear:
        return cls(name, {name: origin}, {(name,): Fraction(1)})

    @cached_property
    def weights(self) -> _Weights:
        return self._weights(self.terms)

    @property
    def own_part(self) -> Linear:
        terms: Polynomial = {(name,): self.terms[name,] for name in self.own}
        return Linear(self.text, self.columns, terms)

    def row(self, names: Sequence[str]) -> Array:
        """Return the weights of the columns so named, and then the constant."""
        return affine(self.text, self.terms, names)

    def times(self, other: Form) -> Fraction | None:
        return _multiple(self.weights, other.weights) if isinstance(other, Linear) else None

    def at(self, means: Array, names: Sequence[str]) -> Array:
        return _along(self.row(names), means)

    def slopes(self, means: Array, names: Sequence[str], steps: Array) -> Array:
        return np.broadcast_to(self.row(names)[:-1], means.shape)


@dataclass(frozen=True, eq=False)
class Ratio(Form):
    """One weighted sum of means over another, which must be positive.

    A pooled mean is a total over a length, and ``entry`` says what is totalled. A probability is a
    count over a length.
    """

    numerator: Polynomial
    denominator: Polynomial
    entry: Linear | None = None
    is_a_probability: bool = False
    _rows: dict[tuple[str, ...], Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def pooled(cls, text: str, total: Derived, inside: str, entry: Linear | None = None) -> Ratio:
        """Return a total over its number of entries. ``inside`` shows what an entry is."""
        above = f"{'count' if total.is_an_event else 'sum'}({inside})"
        below = f"len({', '.join(total.sources)})"
        parts: list[Polynomial] = [{(name,): Fraction(1)} for name in (above, below)]
        columns = {above: total, below: total.size}
        return cls(text, columns, parts[0], parts[1], entry, total.is_an_event)

    def rows(self, names: Sequence[str]) -> Array:
        """Return the numerator's row and the denominator's, each with its constant last."""
        if (key := tuple(names)) not in self._rows:
            parts = (self.numerator, self.denominator)
            self._rows[key] = np.array([affine(self.text, part, names) for part in parts])
        return self._rows[key]

    def below(self, means: Array, names: Sequence[str]) -> Array:
        return _along(self.rows(names)[1], means)

    def times(self, other: Form) -> Fraction | None:
        if not isinstance(other, Ratio):
            return None
        above, below = map(_multiple, self._parts, other._parts)
        return above / below if above and below and below > 0 else None

    def at(self, means: Array, names: Sequence[str]) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _along(self.rows(names)[0], means) / self.below(means, names)

    def slopes(self, means: Array, names: Sequence[str], steps: Array) -> Array:
        above, below = self.rows(names)[:, :-1]
        return (above - self.at(means, names)[:, None] * below) / self.below(means, names)[:, None]

    @cached_property
    def _parts(self) -> list[_Weights]:
        return [
            self._weights(part) | ({(): part[()]} if part.get(()) else {})
            for part in (self.numerator, self.denominator)
        ]


@dataclass(frozen=True, eq=False)
class Percentile(Form):
    """The value that a share ``level`` of all the entries lie below. No mean gives it."""

    entry: Linear
    written: Written
    level: Fraction

    def as_probability(self, sign: float, limit: Fraction) -> tuple[Ratio, Fraction]:
        """The q quantile is at most c if P(x > c) ≤ 1 - q, and at least c if P(x < c) ≤ q."""
        relation, share = (">", 1 - self.level) if sign > 0 else ("<", self.level)
        sides = (self.written, constant(limit))
        event, inside = event_of("sum", sides, (relation,))
        return Ratio.pooled(f"P({inside})", event, inside), share

    def times(self, other: Form) -> Fraction | None:
        same = isinstance(other, Percentile) and other.level == self.level
        factor = self.entry.times(other.entry) if same and isinstance(other, Percentile) else None
        return factor if factor and factor > 0 else None


@dataclass(frozen=True, eq=False)
class Curved(Form):
    """Any other function of the means. For a constraint that was not text, ``terms`` is empty."""

    terms: Polynomial
    calls: Mapping[str, Call]

    def times(self, other: Form) -> Fraction | None:
        if not isinstance(other, Curved):
            return None
        return _multiple(self._weights(self.terms), other._weights(other.terms))

    def at(self, means: Array, names: Sequence[str]) -> Array:
        expression = Expression(self.terms, self.calls, {name: j for j, name in enumerate(names)})
        return np.array([_or_nan(expression, row) for row in means])


class Slack(NamedTuple):
    """A tolerance, in the units ``of`` one of three things.

    ``"limit"``: the limit that is tested, which for a percentile is a probability.
    ``"entries"``: a percentile's entries. ``"column"``: the one that is named.
    """

    distance: float
    of: str = "limit"
    column: str = ""


@dataclass(frozen=True, eq=False)
class Quantity:
    """``scale·form + shift``, as ``text`` has it. ``sources`` are the simulator's outputs in it."""

    text: str
    form: Form
    sources: tuple[str, ...]
    scale: Fraction = Fraction(1)
    shift: Fraction = Fraction(0)
    short_name: str | None = None

    @classmethod
    def of_output(cls, name: str, origin: Derived | None = None) -> Quantity:
        return cls(name, Linear.of_output(name, origin), origin.sources if origin else (name,))

    @property
    def name(self) -> str:
        return self.short_name or self.text

    @property
    def is_an_output(self) -> bool:
        return self.form.columns == {self.text: None}

    def scaled(self, found: Estimate) -> Estimate:
        """Turn an estimate of the form into one of the quantity."""
        scale = float(self.scale)
        return Estimate(scale * found.value + float(self.shift), abs(scale) * found.stderr)

    def slack(self, distance: float) -> Slack:
        """Read a tolerance that is in this quantity's units. A percentile's is a probability."""
        if isinstance(self.form, Percentile):
            return Slack(distance)
        return Slack(distance / abs(float(self.scale)))

    def slack_in(self, key: Quantity, distance: float) -> Slack | None:
        """Read a tolerance that is in the units of ``key``; None if those say nothing of these.

        They do if the key is this quantity but for its scale, or all of it that is not the
        baseline's, or the only output in it.
        """
        form, distance = self.form, key.slack(distance).distance
        if factor := form.times(key.form):
            return Slack(distance * (1 if isinstance(form, Percentile) else abs(float(factor))))
        mine, theirs = _averaged(form), _averaged(key.form)
        if mine and theirs and (factor := mine.times(theirs) or mine.own_part.times(theirs)):
            return Slack(distance * abs(float(factor)))
        if theirs and len(form.own) == 1 and not isinstance(form, Percentile):
            (name,) = form.own
            if factor := Linear.of_output(name, form.columns[name]).times(theirs):
                return Slack(distance * abs(float(factor)), "column", name)
        return None


def event_of(
    kind: str, sides: tuple[Written, ...], relations: tuple[str, ...]
) -> tuple[Derived, str]:
    """Return an event's column, and how the event is shown.

    It is shown with its outputs on the left and its number on the right, unless to move them there
    could change it at a tie.
    """
    shown = []
    for left, relation, right in zip(sides, relations, sides[1:], strict=False):
        gap = add(add({}, left.polynomial, 1), right.polynomial, -1)
        number = constant(-gap.pop((), Fraction(0)))
        tidy = f"{shown_sum(gap)} {relation} {number.text}"
        as_written = f"{left.text} {relation} {right.text}"
        exact = _is_bare(left.formula) and _is_bare(right.formula)
        shown.append(tidy if exact or _letters(tidy) == _letters(as_written) else as_written)
    return Derived.of(kind, tuple(side.formula for side in sides), relations), " and ".join(shown)


def shown_sum(terms: Polynomial) -> str:
    weights = {term[0]: float(weight) for term, weight in terms.items() if term and weight}
    return format_sum(list(weights.values()), list(weights), float(terms.get((), 0)))


def affine(label: str, terms: Polynomial, names: Sequence[str]) -> Array:
    used = {term: weight for term, weight in terms.items() if weight}
    _, weights, limit = coefficients(label, used, {name: j for j, name in enumerate(names)})
    return np.append(weights, -limit)


def _along(row: Array, means: Array) -> Array:
    used = np.flatnonzero(row[:-1])  # Other columns may hold NaN.
    return means[:, used] @ row[used] + row[-1]


def _is_bare(formula: Formula) -> bool:
    """Tell whether it is an output or a number, with at most a sign."""
    return all(kind != "apply" for kind, _ in formula.steps)


def _letters(text: str) -> str:
    return "".join(text.replace("*", "").split())


def _averaged(form: Form) -> Linear | None:
    """Return what a form is the mean of. ``mean(waits)`` is in the units of ``waits``."""
    if isinstance(form, Linear):
        return form
    return form.entry if isinstance(form, Ratio) else None


def _multiple(mine: _Weights, theirs: _Weights) -> Fraction | None:
    """Return k such that each of my weights is k times theirs, but for rounding."""
    if not mine or mine.keys() != theirs.keys():
        return None
    factors = [weight / theirs[key] for key, weight in mine.items()]
    return factors[0] if all(abs(k / factors[0] - 1) <= ROUNDING for k in factors) else None


def _or_nan(function: Callable[[Any], float], argument: Array) -> float:
    try:
        return function(argument)
    except (ArithmeticError, ValueError):  # outside its domain
        return np.nan
