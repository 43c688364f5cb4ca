"""A requirement: a quantity, its limit, and any tolerance that was written beside that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from feasopt._regions.constraints import Block, Rows
from feasopt._requirements.functions import function_blocks
from feasopt._requirements.polynomials import polynomial_block
from feasopt._requirements.quantity import (
    Columns,
    Curved,
    Form,
    Linear,
    Percentile,
    Quantity,
    Ratio,
    Slack,
    affine,
)
from feasopt._requirements.reading import Reader
from feasopt._requirements.syntax import Inequality, Parser, add, as_float, varies
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Limit:
    """``sign·(form - value) ≤ 0``, on a function of means. This is what is tested."""

    form: Form
    sign: int
    value: Fraction

    def moved(self, by: float) -> Limit:
        """Return the limit loosened by so much."""
        return replace(self, value=self.value + self.sign * exactly(by))

    def row(self, names: Sequence[str]) -> Array:
        """Return the weights and then the constant of a sum's g, or a ratio's multiplied out."""
        if isinstance(self.form, Ratio):
            above, below = self.form.rows(names)
            return self.sign * (above - as_float(self.value) * below)
        return affine(self.form.text, self._g, names)

    def blocks(self, label: str, names: Sequence[str]) -> list[Block]:
        """Return the constraint, and then the limits of its domain."""
        if not isinstance(form := self.form, Curved):
            row = self.row(names)
            if not np.isfinite(row).all():
                raise RegionError(f"A number in {label!r:.100} is too large. Rescale the output.")
            return [Rows((label,), row[None, :-1], -row[-1:])]
        if not any(name in form.calls for term in form.terms for name in term):
            return [polynomial_block(label, self._g, names)]
        first, *domain = function_blocks(label, self._g, form.calls, list(form.columns), names)
        return [replace(first, labels=(label,) * len(first.labels)), *domain]

    @property
    def _g(self) -> dict[tuple[str, ...], Fraction]:
        assert isinstance(self.form, Linear | Curved)
        return add(add({}, self.form.terms, self.sign), {(): self.value}, -self.sign)


@dataclass(frozen=True, eq=False)
class Requirement:
    """``sign·(quantity - limit) ≤ 0``. ``beside`` is the tolerance that followed a ±.

    If it ``compares`` outputs on both sides, the quantity is the left less the right.
    """

    label: str
    quantity: Quantity
    sign: int
    limit: Fraction
    beside: Slack | None = None
    in_percent: bool = False
    compares: bool = False

    def __post_init__(self) -> None:
        if self.is_a_probability and not 0 <= self.tested.value <= 1:
            raise RegionError(
                f"Cannot use {self.label!r:.200}: a probability lies between 0 and 1. Write 5% or "
                "0.05."
            )
        if self.beside is not None:
            self.check(self.beside)

    @cached_property
    def tested(self) -> Limit:
        return self._tested_at(Fraction(0))

    @property
    def is_a_probability(self) -> bool:
        return isinstance(form := self.tested.form, Ratio) and form.is_a_probability

    @property
    def columns(self) -> Columns:
        """Those that are tested. A percentile with a ± counts its entries at three values."""
        ends = self.ends(self.beside) if self.beside else ()
        return {k: v for limit in (self.tested, *ends) for k, v in limit.form.columns.items()}

    @property
    def key(self) -> str:
        """A key for ``tolerance=``: its quantity, or if that was not written out, all of it."""
        return self.label if self.compares else self.quantity.name

    @property
    def room(self) -> float:
        """The size of the tested limit. For a share such as 96%, that is the 4% which is left."""
        constant = self.tested.form.terms.get((), 0) if isinstance(self.tested.form, Linear) else 0
        size = abs(as_float(self.tested.value - constant))
        is_a_share = self.is_a_probability or (self.in_percent and size < 1)
        return min(size, 1 - size) if is_a_share else size

    def ends(self, slack: Slack) -> tuple[Limit, Limit]:
        """Return the limit loosened by a tolerance, and tightened by it."""
        if slack.of == "entries":
            distance = exactly(slack.distance)
            return self._tested_at(distance), self._tested_at(-distance)
        return self.tested.moved(slack.distance), self.tested.moved(-slack.distance)

    def slack_in(self, key: Quantity, distance: float) -> Slack | None:
        """As the quantity's own. A percentile also answers to the probability that is tested."""
        found = self.quantity.slack_in(key, distance)
        if found is None and isinstance(self.quantity.form, Percentile):
            return Quantity("", self.tested.form, ()).slack_in(key, distance)
        return found

    def check(self, slack: Slack) -> None:
        """Refuse a tolerance that would let any probability pass."""
        if not (self.is_a_probability and slack.of == "limit" and slack.distance >= 1):
            return
        fix = "Write 1% or 0.01."
        if isinstance(self.quantity.form, Percentile):
            relation = "<=" if self.sign > 0 else ">="
            beside = (
                f"{self.quantity.text} {relation} {as_float(self.limit):g} ± {slack.distance:g}"
            )
            fix = f'For one in the percentile\'s own units, write it beside the limit: "{beside}".'
        raise InputError(
            f"The tolerance of {self.label} is a probability, and {slack.distance:g} would let "
            f"every system pass. {fix}"
        )

    def _tested_at(self, loosened: Fraction) -> Limit:
        """Move the quantity's scale and shift to the limit, and loosen that in the form's units."""
        quantity, form = self.quantity, self.quantity.form
        sign = self.sign if quantity.scale > 0 else -self.sign
        value = (self.limit - quantity.shift) / quantity.scale + sign * loosened
        if isinstance(form, Percentile):
            probability, share = form.as_probability(sign, value)
            return Limit(probability, 1, share)
        return Limit(form, sign, value)


def read_requirements(text: str) -> list[Requirement]:
    """Read an inequality, or a chain of them."""
    parser = Parser(text)
    return [_requirement(parser, inequality) for inequality in parser.inequalities()]


def exactly(number: float) -> Fraction:
    """Return the decimal that a float was written as, so that 0.3 - 0.1 is 0.2."""
    return Fraction(repr(float(number)))


def _requirement(parser: Parser, written: Inequality) -> Requirement:
    left, right, sign = written.left, written.right, written.sign
    if not varies(left.polynomial):
        left, right, sign = right, left, -sign
    text, terms, limit = left.text, left.polynomial, right.polynomial.get((), Fraction(0))
    if varies(right.polynomial):
        text, limit = f"{left.text} - ({right.text})", Fraction(0)
        terms = add(add({}, terms, 1), right.polynomial, -1)
    quantity = Reader(parser, written.label).quantity(text, terms)
    compares = varies(right.polynomial)
    found = Requirement(written.label, quantity, sign, limit, None, right.in_percent, compares)
    if written.tolerance is None:
        return found

    distance, form = written.tolerance.polynomial.get((), Fraction(0)), quantity.form
    if written.tolerance.in_percent and (compares or not right.in_percent):
        raise RegionError(
            f"Cannot use {written.label!r:.200}: {written.tolerance.text} could mean "
            f"{as_float(distance):g}, or that share of the limit. Write the tolerance as a plain "
            "number, in the units of the limit."
        )
    if not np.isfinite(size := as_float(distance / abs(quantity.scale))):
        raise RegionError(f"The tolerance in {written.label!r:.100} is too large.")
    beside = Slack(size, "entries" if isinstance(form, Percentile) else "limit")
    return replace(found, beside=beside) if size else found
