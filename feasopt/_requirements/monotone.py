"""What the user declares of how quantities move with the designs' parameters."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._regions.region import Region
from feasopt._requirements.derived import Derived
from feasopt._requirements.meaning import meaning_of, requirements_of
from feasopt._requirements.quantity import Curved, Form, Linear, Percentile, Quantity, Ratio, Slack
from feasopt._requirements.requirement import Limit, Requirement
from feasopt._requirements.tolerances import read_key
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

_EXAMPLE = 'monotone={"wait": -1}, or monotone={"wait": {"tills": -1, "load": +1}}'
_RISES_WITH_THE_LEFT = {">": 1, ">=": 1, "<": -1, "<=": -1}


@dataclass(frozen=True, eq=False)
class Monotone:
    """Each declared quantity, with a sign for each parameter.

    The sign is +1 if the quantity never falls as the parameter rises, -1 if it never rises, and 0
    if that is not known. Every method here returns such signs.

    A sign on an array is on its entries, and so covers their tail. One on a number is on its mean
    alone. Only the data can tell which an output is, so ``of_arrays`` says which to suppose.
    """

    declared: tuple[tuple[Quantity, Array], ...]
    count: int
    of_arrays: bool = False

    @classmethod
    def read(cls, given: Any, region: Region, parameters: Mapping[str, bool]) -> Monotone:
        """``parameters`` says of each whether its values are numbers, and so have an order."""
        if not hasattr(given, "items") or not len(given):
            raise InputError(
                f"monotone maps outputs to signs, as in {_EXAMPLE}; got {given!r:.80}."
            )
        if not parameters:
            raise InputError(
                "monotone= needs designs that have parameters. Make them with fo.grid or fo.Space."
            )
        stated, meaning = requirements_of(region), meaning_of(region)
        named = {each.short_name: each for each in meaning.estimated}
        declared = [
            (
                named.get(key) or read_key(key, stated, "output in monotone"),
                _signs(key, signs, parameters),
            )
            for key, signs in given.items()
        ]
        if not any(set(key.sources) & set(meaning.sources) for key, _ in declared):
            raise InputError(unknown("output in monotone", next(iter(given)), meaning.sources))
        return cls(tuple(declared), len(parameters))

    def of_requirement(self, requirement: Requirement, slack: Slack | None) -> Array:
        """Return the signs of its g. What fails at one design fails wherever g is no less."""
        form, tested = requirement.quantity.form, requirement.tested
        if isinstance(form, Curved):
            return np.zeros(self.count, dtype=int)
        ends = [tested] if slack is None or slack.of == "column" else requirement.ends(slack)
        wide, narrow = (self._of_limit(limit) for limit in (ends[0], ends[-1]))
        found = wide * (wide == narrow)
        # A percentile's order says nothing of how large a share of entries is past the limit.
        if isinstance(form, Percentile) and (slack is None or slack.of == "entries"):
            way = requirement.sign * (1 if requirement.quantity.scale > 0 else -1)
            return _either(way * self._named(form), found)
        return found

    def of_quantity(self, quantity: Quantity) -> Array:
        return self._of_form(quantity.form) * (1 if quantity.scale > 0 else -1)

    def _of_limit(self, limit: Limit) -> Array:
        """A ratio is also in order if the terms of its multiplied-out row agree."""
        form, found = limit.form, limit.sign * self._of_form(limit.form)
        if not isinstance(form, Ratio):
            return found
        names = list(form.columns)
        return _either(
            found, self._of_terms(form, dict(zip(names, limit.row(names), strict=False)))
        )

    def _of_form(self, form: Form) -> Array:
        found = self._named(form)
        if isinstance(form, Linear):
            terms = {name: float(form.terms[name,]) for name in form.columns}
            found = _either(found, self._named(form.own_part))
            return _either(found, self._of_terms(form, terms))
        if isinstance(form, Ratio) and (form.entry or form.is_a_probability):
            return _either(found, self._of_entries(form.origin(next(iter(form.columns)))))
        return found

    def _named(self, form: Form) -> Array:
        """Return the signs of a form that was declared as a whole, in any scale."""
        found = np.zeros(self.count, dtype=int)
        for key, signs in self.declared:
            if factor := form.times(key.form):
                found = _either(found, signs * (1 if factor * key.scale > 0 else -1))
        return found

    def _of_terms(self, form: Form, weights: Mapping[str, float]) -> Array:
        """The baseline's terms are the same for every design, so they have no say."""
        each = []
        for name in (name for name in form.own if weights[name]):
            origin = form.origin(name)
            signs = self._named(Linear.of_output(name, origin))
            if origin.kind == "value":
                pooled = Ratio.pooled(name, Derived("sum", origin.formulas, origin.relations), "")
                signs = _either(_either(signs, self._named(pooled)), self._of_entries(origin))
            each.append(signs * (1 if weights[name] > 0 else -1))
        return _agreed(each, self.count)

    def _of_entries(self, total: Derived) -> Array:
        """A sign on an output covers the mean of its entries, and the chance that one is large."""
        origin = dict.fromkeys(total.sources, np.zeros(1))

        def gap(at: Mapping[str, Array]) -> float:
            left, *right = (formula.of(at) for formula in total.formulas)
            return float(np.ravel(left - sum(right))[0])

        way = 1
        if total.is_an_event:
            # The order of two outputs, each by itself, says nothing of the tail of their sum.
            alone = len(total.sources) == len(total.relations) == 1
            covered = alone and self.of_arrays and total.kind != "value"
            way = _RISES_WITH_THE_LEFT.get(total.relations[0], 0) * covered
        slopes = {name: gap(origin | {name: np.ones(1)}) - gap(origin) for name in total.sources}
        each = [int(np.sign(k)) * self._named(Linear.of_output(name)) for name, k in slopes.items()]
        return way * _agreed(each, self.count)


def _signs(key: Any, given: Any, parameters: Mapping[str, bool]) -> Array:
    """One number stands for every parameter that has an order."""
    if not hasattr(given, "items"):
        return np.array([_sign(key, given) * ordered for ordered in parameters.values()])
    for name, sign in given.items():
        if name not in parameters:
            raise InputError(unknown("parameter in monotone", name, parameters))
        if _sign(key, sign) and not parameters[name]:
            raise InputError(
                f"The values of {name} are not all numbers, so they have no order. Number them, "
                "or leave that parameter out of monotone=."
            )
    return np.array([_sign(key, given.get(name, 0)) for name in parameters])


def _sign(key: Any, sign: Any) -> int:
    if not isinstance(sign, numbers.Real) or isinstance(sign, bool) or sign not in (-1, 0, 1):
        raise InputError(
            f"The sign of {key!r} in monotone must be +1 if it never falls as a parameter rises, "
            f"-1 if it never rises, or 0; got {sign!r:.60}."
        )
    return int(float(sign))


def _either(first: Array, second: Array) -> Array:
    return np.where(first != 0, first, second)


def _agreed(each: Sequence[Array], count: int) -> Array:
    if not each:
        return np.zeros(count, dtype=int)
    return each[0] * (np.array(each) == each[0]).all(axis=0)
