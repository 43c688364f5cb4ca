"""Read linear and convex quadratic requirements from text, without evaluating it."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, product
from typing import NoReturn

import numpy as np

from feasopt._regions import checks
from feasopt._regions.constraints import Block
from feasopt._regions.curved import quadratic_block
from feasopt._regions.region import Region, output_names, region_of
from feasopt_solvers.errors import RegionError, unknown

MAX_LENGTH = 100_000
MAX_NESTING = 100
_MAX_PRODUCTS = 1_000_000

# Each term's sorted names, to its coefficient. Fractions keep (x - 1e9)^2 exact.
_Polynomial = dict[tuple[str, ...], Fraction]
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d[\d_]{0,60}\.?\d{0,60}|\.\d{1,60})(?:[eE][-+]?\d{1,3})?(?![\d.]))
    |(?P<name>[^\W\d²][^\W²]*(?:\[\d+\])*)|`(?P<quoted>[^`]+)`
    |(?P<symbol><=|>=|==|!=|\*\*|[-+*/^()<>=≤≥%²]))""",
    re.VERBOSE,
)
_SEVERAL = "give several requirements as a list, or repeat --require"
_RELATIONS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1}


def parse_region(
    requirements: str | Sequence[str], *, names: Sequence[str] | None = None
) -> Region:
    """Make a region from linear and convex quadratic inequalities in text.

    Use ``+ - * / ^ **``, brackets, ``5%`` and chains such as ``0 <= x <= 1``. A name that is
    not an identifier goes in backticks. ``<`` is read as ``<=``. Each constraint's g is its
    smaller side minus its larger. Outputs are ordered as they first appear, or by ``names``.

    Examples
    --------
    >>> region = parse_region(["`wait (min)` <= 6", "0 <= loss <= 5%"])
    >>> region.names
    ('wait (min)', 'loss')
    >>> region.contains([5.5, 0.04])
    True
    """
    texts = [requirements] if isinstance(requirements, str) else requirements
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise RegionError('Give requirements as text, such as ["wait <= 6", "cost <= 120"].')
    parsers = [_Parser(text) for text in texts]
    found = [constraint for parser in parsers for constraint in parser.constraints()]
    seen = list(dict.fromkeys(name for parser in parsers for name in parser.names))
    outputs = output_names(names) or tuple(seen)
    for name in seen:
        if name not in outputs:
            raise RegionError(unknown("output", name, outputs))
    if found:
        output_names(outputs, len(outputs))
    return region_of([_block(*constraint, outputs) for constraint in found], len(outputs), outputs)


def _block(label: str, g: _Polynomial, names: Sequence[str]) -> Block:
    place = {name: j for j, name in enumerate(names)}
    Q, q, p = _coefficients(label, g, place)
    used = Q.any(axis=0)
    if not used.any():
        return quadratic_block(label, Q, q, p)
    # Re-centre in exact arithmetic, so that a small ball far from zero loses no digits.
    origin, (scale, unit) = np.zeros(len(q)), checks.correlation(Q[np.ix_(used, used)])
    if scale.all() and np.linalg.eigvalsh(unit)[0] > 1e-6:
        origin[used] = np.linalg.solve(unit, -q[used] / scale) / scale
    if np.abs(origin) @ np.abs(q) < 1e4 * abs(p - origin @ q / 2):
        return quadratic_block(label, Q, q, p)
    moved: _Polynomial = defaultdict(Fraction)
    for term, weight in g.items():
        parts = [{(name,): Fraction(1), (): Fraction(origin[place[name]])} for name in term]
        for picks in product(*(part.items() for part in parts)):
            key = tuple(name for pick, _ in picks for name in pick)
            moved[key] += weight * math.prod(factor for _, factor in picks)
    return quadratic_block(label, *_coefficients(label, moved, place), origin)


def _coefficients(
    label: str, g: _Polynomial, place: dict[str, int]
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


class _Parser:
    """Recursive descent over one requirement."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise RegionError(
                f"A requirement of {len(text):,} characters is too long: the limit is "
                f"{MAX_LENGTH:,}. Use Polyhedron or Quadratic."
            )
        self.text, self.names = text.strip().replace("−", "-"), list[str]()
        self.start = self.end = self.depth = self.products = 0
        self.kind = self.token = ""
        self._advance()

    def constraints(self) -> list[tuple[str, _Polynomial]]:
        sides, spans, relations = [], [], []
        while True:
            start = self.start
            sides.append(self._sum())
            spans.append(self.text[start : self.start].strip())
            if self._at("=") and self.text[self.end : self.end + 1] in ("<", ">"):
                self._fail("write <= or >=, with the = last")
            if self._at("=", "==", "!="):
                self._fail("an equality leaves no interior. Allow a range, as in 1 <= x <= 2")
            if not self._at(*_RELATIONS):
                break
            relations.append(self._advance())
        if self.token == "and":
            self._fail(_SEVERAL)
        if self.kind != "end":
            self._fail("an operator is missing. Write 2*x, and put a name with spaces in backticks")
        if not relations:
            self._fail("it needs <= or >=, as in wait <= 6")
        found = []
        for relation, (a, b), (left, right) in zip(
            relations, pairwise(sides), pairwise(spans), strict=True
        ):
            sign = _RELATIONS[relation]
            g = _add(_add({}, a, sign), b, -sign)
            if not any(term and weight for term, weight in g.items()):
                self._fail("it limits no output")
            found.append((f"{left} {relation} {right}", g))
        return found

    def _advance(self) -> str:
        passed, match = self.token, _TOKEN.match(self.text, self.end)
        self.start = self.end
        if match:
            self.kind = str(match.lastgroup)
            self.token, self.end = match[self.kind], match.end()
        elif self.end == len(self.text):
            self.kind, self.token = "end", ""
        elif re.match(r"\s*[,;&]+\s*[^\d\s]", self.text[self.end :]):
            self._fail(_SEVERAL)
        else:
            self._fail(
                f"{self.text[self.end :].strip()[:12]!r} is not understood. Write numbers as "
                "1200.5, and put an unusual name in backticks"
            )
        return passed

    def _at(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.token in symbols

    def _fail(self, why: str) -> NoReturn:
        raise RegionError(f"Cannot read {self.text!r:.200} at column {self.start + 1}: {why}.")

    def _sum(self) -> _Polynomial:
        total = self._product()
        while self._at("+", "-"):
            sign = 1 if self._advance() == "+" else -1
            total = _add(total, self._product(), sign)
        return total

    def _product(self) -> _Polynomial:
        total = self._power()
        while self._at("*", "/"):
            dividing, other = self._advance() == "/", self._power()
            if dividing and (any(other) or not other[()]):
                self._fail("divide only by a number other than zero. For more, use Convex")
            total = self._times(total, {(): 1 / other[()]} if dividing else other)
        return total

    def _power(self) -> _Polynomial:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self._fail(f"it is nested more than {MAX_NESTING} deep. Simplify it")
        if self._at("+", "-"):
            sign = 1 if self._advance() == "+" else -1
            value = _add({}, self._power(), sign)
        else:
            value = self._atom()
            if self._at("^", "**", "²"):
                squared = self._advance() == "²"
                value = self._raised(value, {(): Fraction(2)} if squared else self._power())
        self.depth -= 1
        return value

    def _raised(self, base: _Polynomial, exponent: _Polynomial) -> _Polynomial:
        power = exponent.get((), Fraction(0))
        if not any(exponent) and any(base) and power in (1, 2):
            return base if power == 1 else self._times(base, base)
        if any(exponent) or any(base):
            self._fail("only linear and quadratic terms can be read. For more, use Convex")
        try:
            return {(): Fraction(float(base[()]) ** float(power))}
        except (ArithmeticError, TypeError):
            self._fail("that power is not a finite real number")

    def _atom(self) -> _Polynomial:
        if self.kind == "number":
            number = Fraction(self._advance().replace("_", ""))
            return {(): number / 100 if self._at("%") and self._advance() else number}
        if self.kind in ("name", "quoted"):
            self.names.append(self._advance())
            if self._at("("):
                self._fail("functions cannot be read. Use Convex, or backticks if this is a name")
            return {(self.names[-1],): Fraction(1)}
        if not self._at("("):
            self._fail("a number, a name or a bracket should come here")
        self._advance()
        inner = self._sum()
        if not self._at(")"):
            self._fail("a closing bracket is missing")
        self._advance()
        return inner

    def _times(self, a: _Polynomial, b: _Polynomial) -> _Polynomial:
        self.products += len(a) * len(b)
        if self.products > _MAX_PRODUCTS:
            self._fail("it multiplies out to too many terms. Use Quadratic")
        total: _Polynomial = defaultdict(Fraction)
        for (s, v), (t, w) in product(a.items(), b.items()):
            weight = v * w
            if len(s + t) > 2:
                self._fail("only linear and quadratic terms can be read. For more, use Convex")
            if max(weight.numerator.bit_length(), weight.denominator.bit_length()) > 8_000:
                self._fail("its numbers are too large or too small")
            total[tuple(sorted(s + t))] += weight
        return total


def _add(total: _Polynomial, other: _Polynomial, sign: int) -> _Polynomial:
    for term, weight in other.items():
        total[term] = total.get(term, 0) + sign * weight
    return total
