"""From parsed text to a quantity. Each statistical form gets its columns here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NoReturn

from feasopt._requirements.derived import Derived
from feasopt._requirements.quantity import (
    Curved,
    Form,
    Linear,
    Percentile,
    Quantity,
    Ratio,
    event_of,
    shown_sum,
)
from feasopt._requirements.syntax import CALL, Call, Parser, Polynomial, add, varies
from feasopt_solvers.errors import RegionError

_POOLED = ("P", "mean")


def read_quantity(text: str, known: Sequence[str] = ()) -> Quantity:
    """Read an expression, or an output's name such as ``cost (EUR)``, which needs no backticks."""
    if text in known:
        return Quantity.of_output(text)
    try:
        parser = Parser(text)
        written = parser.expression()
    except RegionError:
        if set(text) & set("+*^<>=`"):
            raise
        return Quantity.of_output(text)
    return Reader(parser, text).quantity(written.text, written.polynomial)


class Reader:
    """Makes one quantity of what a parser has read. ``label`` is what its errors quote."""

    def __init__(self, parser: Parser, label: str) -> None:
        self.parser, self.label, self.calls = parser, label, dict(parser.calls)
        self.columns: dict[str, Derived | None] = {}

    def quantity(self, text: str, polynomial: Polynomial) -> Quantity:
        terms = [term for term, weight in polynomial.items() if term and weight]
        alone = self.calls.get(terms[0][0]) if len(terms) == 1 == len(terms[0]) else None
        sources, name = tuple(dict.fromkeys(self.parser.names)), self.parser.short_name
        if alone is not None and alone.function in (*_POOLED, "quantile", "/"):
            scale, shift = polynomial[terms[0]], polynomial.get((), Fraction(0))
            return Quantity(text, self._alone(alone), sources, scale, shift, name)
        found = self._in_columns(polynomial)
        if not (used := {name: self.columns[name] for name in self._columns_in(found)}):
            self._refuse("it has no output in it")
        found = {term: weight for term, weight in found.items() if weight or not term}
        form = Linear(text, used, found) if self._is_linear(found) else None
        return Quantity(
            text, form or Curved(text, used, found, self.calls), sources, short_name=name
        )

    def _alone(self, call: Call) -> Form:
        """Read a form that is no function of means, and so can only be compared with a number."""
        if call.function == "/":
            above, below = map(self._linear, call.arguments)
            return Ratio(call.text, self.columns, above, below)
        if call.function == "P":
            return Ratio.pooled(call.text, *self._pooled("sum", call))
        entry = self._entry(call.arguments[0])
        if call.function == "mean":
            return Ratio.pooled(call.text, *self._pooled("sum", call), entry)
        level = call.arguments[1]
        if any(level) or not 0 < level[()] < 1:
            self._refuse("a quantile's level lies between 0 and 1, as in quantile(waits, 95%)")
        entries = self._pooled("entries", call)[0]
        columns = {"entries": entries, "size": entries.size}
        return Percentile(call.text, columns, entry, call.written[0], level[()])

    def _pooled(self, kind: str, call: Call) -> tuple[Derived, str]:
        """Return the column of a form that is taken entry by entry, and how an entry is shown."""
        if call.function != "P":
            entry = self._entry(call.arguments[0])
            return Derived(kind, (call.written[0].formula,)), shown_sum(entry.terms)
        for left, right in pairwise(call.written):
            self._entry(add(add({}, left.polynomial, 1), right.polynomial, -1))
        return event_of(kind, call.written, call.relations)

    def _entry(self, polynomial: Polynomial) -> Linear:
        if not varies(polynomial) or not self._is_linear(polynomial):
            self._refuse(
                "P, mean and quantile take an output or a weighted sum of outputs, as in "
                "P(wait + service > 10). Have the simulator return anything else"
            )
        names = [term[0] for term, weight in polynomial.items() if term and weight]
        return Linear(self.label, dict.fromkeys(names), polynomial)

    def _in_columns(self, polynomial: Polynomial, of_baseline: bool = False) -> Polynomial:
        """Put columns in place of the statistical forms, here and within functions."""
        found: Polynomial = {}
        for term, weight in polynomial.items():
            factors = [self._factor(name, of_baseline) for name in term] or [{(): Fraction(1)}]
            if len(factors) == 2:
                first, second = (factor.items() for factor in factors)
                factors = [{}]
                for (s, v), (t, w) in ((a, b) for a in first for b in second):
                    add(factors[0], {tuple(sorted(s + t)): v * w}, 1)
            add(found, {key: weight * value for key, value in factors[0].items()}, 1)
        if any(len(term) > 2 for term in found):
            self._refuse("only linear and quadratic terms can be read")
        return found

    def _factor(self, name: str, of_baseline: bool) -> Polynomial:
        call = self.calls.get(name)
        if call is None or call.function in _POOLED:
            text, derived = (call.text, self._pooled("value", call)[0]) if call else (name, None)
            if of_baseline:
                text = f"baseline({text})"
                derived = replace(derived or Derived.plain(name), of_baseline=True)
            self.columns[text] = derived
            return {(text,): Fraction(1)}
        if call.function == "baseline":
            return self._in_columns(call.arguments[0], of_baseline=True)
        if call.function == "quantile":
            self._refuse("a quantile can be compared only with a number, as in p95(waits) <= 10")
        if call.function == "/":
            self._refuse(
                "a ratio can be compared only with a number, as in lost / arrivals <= 1%. With "
                "other terms it is not convex. Limit each ratio by itself, or compare the "
                "numerators, as in lost <= baseline(lost)"
            )
        key = f"{name}{CALL}{of_baseline}"
        arguments = tuple(self._in_columns(argument, of_baseline) for argument in call.arguments)
        self.calls[key] = replace(call, arguments=arguments)
        return {(key,): Fraction(1)}

    def _columns_in(self, polynomial: Polynomial) -> Iterator[str]:
        for name in (name for term, weight in polynomial.items() if weight for name in term):
            if name in self.calls:
                for inner in self.calls[name].arguments:
                    yield from self._columns_in(inner)
            else:
                yield name

    def _is_linear(self, polynomial: Polynomial) -> bool:
        terms = (term for term, weight in polynomial.items() if term and weight)
        return all(len(term) == 1 and term[0] not in self.calls for term in terms)

    def _linear(self, polynomial: Polynomial) -> Polynomial:
        if not self._is_linear(found := self._in_columns(polynomial)):
            self._refuse("a ratio's two parts must be linear. Multiply it out")
        return found

    def _refuse(self, why: str) -> NoReturn:
        raise RegionError(f"Cannot use {self.label!r:.200}: {why}.")
