"""From requirements in text to a region, and to the outputs that they derive."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn

import numpy as np

from feasopt._regions.constraints import Block
from feasopt._regions.region import Region, body_of, output_names, region_of
from feasopt._requirements.derived import Derived, Form, Quantity, Ratio
from feasopt._requirements.functions import function_blocks
from feasopt._requirements.polynomials import coefficients, polynomial_block
from feasopt._requirements.syntax import CALL, Call, Parser, Polynomial, add
from feasopt_solvers.errors import RegionError, unknown
from feasopt_solvers.printing import format_sum

RegionLike = Region | str | Sequence[str]
# A constraint's blocks can be written only once all the outputs are known.
_Writer = Callable[[Sequence[str]], Iterable[Block]]
_POOLED = ("P", "mean")


def parse_region(
    requirements: str | Sequence[str], *, names: Sequence[str] | None = None
) -> Region:
    """Make a region from inequalities in text, which is read and never run.

    A name stands for that output's mean. Use ``+ - * / ^``, brackets, ``5%``, chains such as
    ``0 <= x <= 1``, and ``abs``, ``max``, ``min``, ``sqrt``, ``norm``, ``exp`` and ``log`` where
    the result is convex. A name that is not an identifier goes in backticks. ``<`` is read as
    ``<=``. Each constraint's g is its smaller side minus its larger. Outputs are ordered as they
    first appear, or by ``names``. There are also these forms, whose tolerances are in their own
    units:

    - ``P(wait > 10) <= 5%``: the share of replications, or for an array, of all entries.
    - ``mean(waits) <= 3``: the mean of all entries of an array, whose length may vary.
    - ``quantile(waits, 95%) <= 10``: the same as ``P(waits > 10) <= 5%``.
    - ``lost / arrivals <= 1%``: a ratio of means, for a positive denominator.
    - ``wait <= 1.05 * baseline(wait)``: against the system that ``baseline=`` names.

    Examples
    --------
    >>> region = parse_region(["`wait (min)` <= 6", "0 <= loss <= 5%"])
    >>> region.names
    ('wait (min)', 'loss')
    >>> region.contains([5.5, 0.04])
    True
    >>> parse_region("quantile(waits, 95%) <= 10").names
    ('count(waits > 10)', 'len(waits)')
    """
    texts = [requirements] if isinstance(requirements, str) else requirements
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise RegionError('Give requirements as text, such as ["wait <= 6", "cost <= 120"].')
    meaning, writers = _Meaning(), list[_Writer]()
    for parser in map(Parser, texts):
        constraints = parser.constraints()
        meaning.take(parser)
        writers += [meaning.constraint(label, g) for label, g in constraints]
    return meaning.region(writers, names)


def parse_sum(text: str) -> Region:
    """Read a weighted sum of means, as the region of one row, whose g is that sum."""
    meaning, parser = _Meaning(), Parser(text)
    polynomial = parser.expression()
    meaning.take(parser)
    return meaning.region([meaning.weighted_sum(text, polynomial)], None)


def as_region(region: Any) -> Region:
    """Return a user's region, which may be requirements in text."""
    texts = isinstance(region, list | tuple) and all(isinstance(text, str) for text in region)
    region = parse_region(region) if isinstance(region, str) or texts else region
    body_of(region)
    return region


class _Meaning:
    """Gives each statistical form its derived outputs, and each constraint its kind of block."""

    def __init__(self) -> None:
        self.calls: dict[str, Call] = {}
        self.derived: dict[str, Derived] = {}
        self.outputs: dict[str, None] = {}
        self.seen: dict[str, None] = {}

    def take(self, parser: Parser) -> None:
        self.calls |= parser.calls
        self.outputs |= {} if parser.calls else dict.fromkeys(parser.names)
        self.seen |= dict.fromkeys(parser.names)

    def region(self, writers: list[_Writer], names: Sequence[str] | None) -> Region:
        sources = output_names(names) or tuple(self.seen)
        for name in (name for name in self.seen if name not in sources):
            raise RegionError(unknown("output", name, sources))
        own = [name for name in sources if name in self.outputs or name not in self.seen]
        outputs = (*own, *(name for name in self.outputs if name in self.derived))
        if writers:
            output_names(outputs, len(outputs))
        region = region_of([b for write in writers for b in write(outputs)], len(outputs), outputs)
        if self.derived:
            region._derived, region._sources = self.derived, sources
        return region

    def weighted_sum(self, label: str, polynomial: Polynomial) -> _Writer:
        self.label = label
        linear = all(call.function in (*_POOLED, "baseline") for call in self.calls.values())
        g = self._in_outputs(polynomial) if linear else polynomial
        if not linear or any(len(term) > 1 for term in g) or not any(self._outputs_in(g)):
            self._refuse(
                "it must be an output, or a weighted sum of outputs such as cost + 10*wait. The "
                "simulator may return any other number for each replication, but a mean of ratios "
                "or of percentiles is not the pooled one. To rank by that, sweep over limits on it"
            )
        return lambda outputs: [polynomial_block(label, g, outputs)]

    def constraint(self, label: str, g: Polynomial) -> _Writer:
        self.label, terms = label, [term for term, weight in g.items() if term and weight]
        alone = self.calls.get(terms[0][0]) if len(terms) == len(terms[0]) == 1 else None
        if alone is not None and alone.function in (*_POOLED, "quantile", "/"):
            weight = g[terms[0]]
            return self._limit_on(
                alone, 1.0 if weight > 0 else -1.0, -g.get((), Fraction(0)) / weight
            )
        g = self._in_outputs(g)
        if not (used := list(dict.fromkeys(self._outputs_in(g)))):
            self._refuse("it limits no output")
        if any(name in self.calls for term in g for name in term):
            return partial(function_blocks, label, g, self.calls, used)
        return lambda outputs: [polynomial_block(label, g, outputs)]

    def _limit_on(self, call: Call, sign: float, limit: Fraction) -> _Writer:
        """Write a ratio against a number. The pooled forms are ratios too."""
        label, written = self.label, call.text
        if call.function == "quantile":
            call, sign, limit = self._as_probability(call, sign, limit)
        if call.function == "P" and not 0 <= limit <= 1:
            self._refuse("a probability lies between 0 and 1. Write 5% or 0.05")
        parts = (
            self._pooled(call) if call.function in _POOLED else map(self._linear, call.arguments)
        )
        above, below = parts

        def write(outputs: Sequence[str]) -> list[Block]:
            place = {name: j for j, name in enumerate(outputs)}
            rows = (coefficients(label, part, place) for part in (above, below))
            quantity = Quantity(call.text, *(np.append(q, -p) for _, q, p in rows))
            return [Ratio.of(label, quantity, sign, float(limit), written)]

        return write

    def _as_probability(
        self, call: Call, sign: float, limit: Fraction
    ) -> tuple[Call, float, Fraction]:
        """The q quantile is at most c if P(x > c) ≤ 1 - q, and at least c if P(x < c) ≤ q."""
        entry, level = call.arguments
        if any(level) or not 0 < level[()] < 1:
            self._refuse("a quantile's level lies between 0 and 1, as in quantile(waits, 95%)")
        relation, share = (">", 1 - level[()]) if sign > 0 else ("<", level[()])
        gap = add(dict(entry), {(): limit}, -1)
        text = f"P({_shown(self._form(gap, relation))})"
        return Call("P", (gap,), text, (relation,)), 1.0, share

    def _pooled(self, call: Call) -> tuple[Polynomial, Polynomial]:
        total = Derived("sum", self._forms(call))
        counted = (
            f"{'count' if total.is_an_event else 'sum'}({' and '.join(map(_shown, total.forms))})"
        )
        size = Derived("size", (Form(tuple((name, 1.0) for name in total.sources)),))
        return self._output(counted, total), self._output(f"len({', '.join(total.sources)})", size)

    def _in_outputs(self, polynomial: Polynomial, of_baseline: bool = False) -> Polynomial:
        """Put derived outputs in place of the statistical forms, here and within functions."""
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
            if call is None and not of_baseline:
                self.outputs[name] = None
                return {(name,): Fraction(1)}
            derived = Derived.plain(name) if call is None else Derived("value", self._forms(call))
            text = name if call is None else call.text
            shown = f"baseline({text})" if of_baseline else text
            return self._output(shown, replace(derived, of_baseline=of_baseline))
        if call.function == "baseline":
            return self._in_outputs(call.arguments[0], of_baseline=True)
        if call.function == "quantile":
            self._refuse("a quantile can be compared only with a number, as in p95(waits) <= 10")
        if call.function == "/":
            self._refuse(
                "a ratio can be compared only with a number, as in lost / arrivals <= 1%. With "
                "other terms it is not convex. Limit each ratio by itself, or compare the "
                "numerators, as in lost <= baseline(lost)"
            )
        key = f"{name}{CALL}{of_baseline}"
        arguments = tuple(self._in_outputs(argument, of_baseline) for argument in call.arguments)
        self.calls[key] = replace(call, arguments=arguments)
        return {(key,): Fraction(1)}

    def _outputs_in(self, polynomial: Polynomial) -> Iterator[str]:
        for name in (name for term, weight in polynomial.items() if weight for name in term):
            if name in self.calls:
                yield from (
                    n for inner in self.calls[name].arguments for n in self._outputs_in(inner)
                )
            else:
                yield name

    def _linear(self, polynomial: Polynomial) -> Polynomial:
        found = self._in_outputs(polynomial)
        if any(len(term) > 1 or (term and term[0] in self.calls) for term in found):
            self._refuse("a ratio's two parts must be linear. Multiply it out")
        return found

    def _forms(self, call: Call) -> tuple[Form, ...]:
        relations = call.relations or (None,)
        return tuple(self._form(*pair) for pair in zip(call.arguments, relations, strict=True))

    def _form(self, polynomial: Polynomial, relation: str | None) -> Form:
        terms = {term: weight for term, weight in polynomial.items() if term and weight}
        if not terms or any(len(term) > 1 or term[0] in self.calls for term in terms):
            self._refuse(
                "P, mean and quantile take an output or a weighted sum of outputs, as in "
                "P(wait + service > 10). Have the simulator return anything else"
            )
        weights = tuple((term[0], float(weight)) for term, weight in terms.items())
        return Form(weights, float(polynomial.get((), 0)), relation)

    def _output(self, name: str, derived: Derived) -> Polynomial:
        self.derived[name], self.outputs[name] = derived, None
        return {(name,): Fraction(1)}

    def _refuse(self, why: str) -> NoReturn:
        raise RegionError(f"Cannot use {self.label!r:.200}: {why}.")


def _shown(form: Form) -> str:
    names, weights = zip(*form.weights, strict=True)
    if form.relation is None:
        return format_sum(weights, names, form.constant)
    return f"{format_sum(weights, names)} {form.relation} {-form.constant + 0.0:.12g}"
