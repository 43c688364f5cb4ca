"""Read a requirement's text into polynomials, without evaluating it."""

from __future__ import annotations

import math
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import NoReturn

from feasopt._requirements.derived import Formula, Step
from feasopt_solvers.errors import RegionError, unknown

MAX_LENGTH = 100_000
MAX_NESTING = 100
_MAX_PRODUCTS = 1_000_000
# CVXPY walks functions of functions by recursion, with a dozen calls for each.
_MAX_FUNCTION_NESTING = 20
# A higher power overflows for any mean above about a thousand.
_MAX_POWER = 100

# Each term's sorted names, to its coefficient. Fractions keep (x - 1e9)^2 exact.
Polynomial = dict[tuple[str, ...], Fraction]
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d[\d_]{0,60}\.?\d{0,60}|\.\d{1,60})(?:[eE][-+]?\d{1,3})?(?![\d.]))
    |(?P<name>[^\W\d²][^\W²]*(?:\[\d+\])*)|`(?P<quoted>[^`]+)`
    |(?P<symbol><=|>=|==|!=|:=|\+/-|\*\*|[-+*/^()<>=≤≥%²±,]))""",
    re.VERBOSE,
)
_SEVERAL = "give several requirements as a list, or repeat --require"
_NOT_CONVEX = (
    "beyond linear and quadratic terms, only even and fractional powers are convex. If x is "
    "positive, take a root of both sides, as in x <= 2 for x^3 <= 8. For more, use Convex"
)
_RELATIONS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1}
_SPELLED = {"≤": "<=", "≥": ">=", "=": "=="}
# Each function, with the least and the most arguments that it takes.
_FUNCTIONS = dict.fromkeys(("abs", "sqrt", "exp", "log", "mean", "median", "baseline"), (1, 1))
_FUNCTIONS |= {"quantile": (2, 2), "max": (2, 1_000), "min": (2, 1_000), "norm": (1, 1_000)}
_STARTS_WITH_A_DIGIT = re.compile(r"(?<![\w.`])\d+(?![eE][-+]?\d)[^\W\d²]\w*")
_PERCENTILE = re.compile(r"[pP](\d\d?)")
# A place in the text: its column, and the number of tokens before it.
_Mark = tuple[int, int]
# No output's name can begin with this, since a backtick ends one.
CALL = "`"


@dataclass(frozen=True)
class Written:
    """Some arithmetic: its text, its value as a polynomial, and the steps that compute it."""

    text: str
    polynomial: Polynomial
    formula: Formula
    # Whether a percentage stands in it.
    in_percent: bool = False


@dataclass(frozen=True)
class Call:
    """What a polynomial cannot hold: a function, a ratio, or a statistical form, as it was written.

    It stands in polynomials as a name of its own. ``P``, ``mean`` and ``quantile`` are taken entry
    by entry, so they keep their arguments as ``written``; the ``relations`` of ``P`` lie between
    those.
    """

    function: str
    arguments: tuple[Polynomial, ...]
    text: str
    written: tuple[Written, ...] = ()
    relations: tuple[str, ...] = ()


@dataclass(frozen=True)
class Inequality:
    """``sign·(left - right) ≤ 0``. ``tolerance`` is what followed a ± on either side."""

    label: str
    left: Written
    right: Written
    sign: int
    tolerance: Written | None


class Parser:
    """Recursive descent over one requirement or quantity, which may begin ``short_name :=``."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise RegionError(
                f"A requirement of {len(text):,} characters is too long: the limit is "
                f"{MAX_LENGTH:,}. Use Polyhedron or Quadratic."
            )
        self.text, self.names = text.strip().replace("−", "-"), list[str]()
        self.calls: dict[str, Call] = {}
        self.start = self.end = self.depth = self.functions = self.products = 0
        self.kind = self.token = ""
        self._steps: list[Step] = []
        self._passed: list[str] = []
        self._advance()
        self.short_name = self._short_name()

    def inequalities(self) -> list[Inequality]:
        sides, tolerances, spans, relations = [], [], [], []
        while True:
            start = self.start
            sides.append(self._written())
            tolerances.append(self._tolerance())
            spans.append(self.text[start : self.start].strip())
            if self._at("=") and self.text[self.end : self.end + 1] in ("<", ">"):
                self._fail("write <= or >=, with the = last")
            if self._at("=", "==", "!="):
                self._fail("an equality leaves no interior. Allow a range, as in 1 <= x <= 2")
            if not self._at(*_RELATIONS):
                break
            relations.append(self._advance())
        if self._at(",") and self.text[self.end : self.end + 1].isdigit():
            self._fail("the comma is not understood. Write numbers as 1200.5")
        if self.token == "and" or self._at(","):
            self._fail(_SEVERAL)
        self._finish()
        if not relations:
            self._fail("it needs <= or >=, as in wait <= 6")
        if self.short_name is not None:
            varying = [k for k, side in enumerate(sides) if varies(side.polynomial)]
            if len(varying) != 1:
                self._fail("a short name is for a quantity that is compared with a number")
            spans[varying[0]] = self.short_name
        found = []
        for k, relation in enumerate(relations):
            left, right = sides[k : k + 2]
            if not varies(add(add({}, left.polynomial, 1), right.polynomial, -1)):
                self._fail("it limits no output")
            if tolerances[k] and tolerances[k + 1]:
                self._fail("an inequality takes one ±, as in wait <= 5 ± 0.2")
            label, tolerance = f"{spans[k]} {relation} {spans[k + 1]}", tolerances[k]
            found.append(
                Inequality(label, left, right, _RELATIONS[relation], tolerance or tolerances[k + 1])
            )
        return found

    def expression(self) -> Written:
        found = self._written()
        if self._at(*_RELATIONS, "±", "+/-"):
            self._fail("give the quantity alone, with no limit")
        self._finish()
        return found

    def _short_name(self) -> str | None:
        if self.kind not in ("name", "quoted") or self.text[self.end :].lstrip()[:2] != ":=":
            return None
        name = self._advance()
        self._advance()
        return name

    def _written(self) -> Written:
        start, steps, passed = self.start, len(self._steps), len(self._passed)
        polynomial = self._sum()
        text, formula = self.text[start : self.start].strip(), Formula(tuple(self._steps[steps:]))
        return Written(text, polynomial, formula, "%" in self._passed[passed:])

    def _tolerance(self) -> Written | None:
        if not self._at("±", "+/-"):
            return None
        self._advance()
        found = self._written()
        if varies(found.polynomial) or found.polynomial.get((), 0) < 0:
            self._fail("a tolerance is a number that is not negative, as in wait <= 5 ± 0.2")
        return found

    def _finish(self) -> None:
        if self.kind != "end":
            self._fail("an operator is missing. Write 2*x, and put a name with spaces in backticks")

    def _advance(self) -> str:
        passed, match = self.token, _TOKEN.match(self.text, self.end)
        self.start = self.end
        self._passed.append(passed)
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
        for word in _STARTS_WITH_A_DIGIT.finditer(self.text):
            if word.start() <= self.start <= word.end():
                why += f". If {word[0]} is an output's name, it needs backticks: `{word[0]}`"
        raise RegionError(f"Cannot read {self.text!r:.200} at column {self.start + 1}: {why}.")

    def _sum(self) -> Polynomial:
        total = self._product()
        while self._at("+", "-"):
            symbol = self._advance()
            total = add(total, self._product(), 1 if symbol == "+" else -1)
            self._steps.append(("apply", symbol))
        return total

    def _product(self) -> Polynomial:
        start, total = self._mark(), self._power()
        while self._at("*", "/"):
            dividing, other = self._advance() == "/", self._power()
            self._steps.append(("apply", "/" if dividing else "*"))
            if dividing and any(other):
                total = self._called("/", [total, other], start)
            elif dividing and not other[()]:
                self._fail("divide only by an output, or by a number other than zero")
            else:
                total = self._times(total, {(): 1 / other[()]} if dividing else other)
        return total

    def _power(self) -> Polynomial:
        start, self.depth = self._mark(), self.depth + 1
        if self.depth > MAX_NESTING:
            self._fail(f"it is nested more than {MAX_NESTING} deep. Simplify it")
        if self._at("+", "-"):
            sign = 1 if self._advance() == "+" else -1
            value = add({}, self._power(), sign)
            self._steps += [("negate", None)] * (sign < 0)
        else:
            value = self._atom()
            if self._at("^", "**", "²"):
                squared = self._advance() == "²"
                exponent = self._number(Fraction(2)) if squared else self._power()
                value = self._raised(value, exponent, start)
                self._steps.append(("apply", "^"))
        self.depth -= 1
        return value

    def _raised(self, base: Polynomial, exponent: Polynomial, start: _Mark) -> Polynomial:
        power = exponent.get((), Fraction(0))
        if any(base) and power > 0 and not 1 / _MAX_POWER <= power <= _MAX_POWER:
            self._fail(
                f"a power must lie between 1/{_MAX_POWER} and {_MAX_POWER}. Take a root of both "
                "sides, as in x <= 2 for x^3 <= 8"
            )
        if not any(exponent) and any(base) and power in (1, 2):
            return base if power == 1 else self._times(base, base)
        if not any(exponent) and any(base) and power > 0 and (power % 2 == 0 or power % 1):
            return self._called("power", [base, exponent], start)
        if any(exponent) or any(base):
            self._fail(_NOT_CONVEX)
        try:
            return {(): Fraction(float(base[()]) ** float(power))}
        except (ArithmeticError, TypeError):
            self._fail("that power is not a finite real number")

    def _atom(self) -> Polynomial:
        if self.kind == "number":
            number = Fraction(self._advance().replace("_", ""))
            return self._number(number / 100 if self._at("%") and self._advance() else number)
        if self.kind in ("name", "quoted"):
            start, quoted, name = self._mark(), self.kind == "quoted", self._advance()
            if self._at("(") and not quoted:
                return self._function(name, start)
            self.names.append(name)
            self._steps.append(("output", name))
            return {(name,): Fraction(1)}
        if not self._at("("):
            self._fail("a number, a name or a bracket should come here")
        self._advance()
        inner = self._sum()
        self._close()
        return inner

    def _number(self, number: Fraction) -> Polynomial:
        self._steps.append(("number", as_float(number)))
        return {(): number}

    def _mark(self) -> _Mark:
        return self.start, len(self._passed)

    def _close(self) -> None:
        if not self._at(")"):
            self._fail("a closing bracket is missing")
        self._advance()

    def _function(self, name: str, start: _Mark) -> Polynomial:
        percentile = _PERCENTILE.fullmatch(name)
        if name not in (*_FUNCTIONS, "P") and not percentile:
            known = unknown("function", name, ["P", *_FUNCTIONS])
            self._fail(f"{known} If this is an output's name, put it in backticks")
        self._advance()
        if name == "P":
            return self._event(start)
        self.functions += 1
        if self.functions > _MAX_FUNCTION_NESTING:
            self._fail(f"functions are nested more than {_MAX_FUNCTION_NESTING} deep. Simplify it")
        written = [self._written()]
        while self._at(","):
            self._advance()
            written.append(self._written())
        self._close()
        self.functions -= 1
        arguments = [each.polynomial for each in written]
        least, most = _FUNCTIONS.get(name, (1, 1))
        if name in ("max", "min") and len(arguments) == 1:
            self._fail(
                f"{name} compares several means, as in {name}(a, b). For the extreme of a run, "
                "have the simulator return it; or limit a share, as in P(waits > 10) <= 1%"
            )
        if not least <= len(arguments) <= most:
            self._fail(f"{name} takes {least} argument{'s' * (least > 1)}")
        if percentile or name == "median":
            name, share = "quantile", Fraction(int(percentile[1]) if percentile else 50, 100)
            arguments.append({(): share})
        return self._called(name, arguments, start, tuple(written[:1]))

    def _event(self, start: _Mark) -> Polynomial:
        """Read the inside of P: a comparison, a chain of them, or an output that is 0 or 1."""
        sides, relations = [self._written()], []
        while self._at(*_RELATIONS, "=", "==", "!="):
            relations.append(_SPELLED.get(self.token, self.token))
            self._advance()
            sides.append(self._written())
        self._close()
        if not relations:
            sides, relations = [*sides, constant(Fraction(0))], ["!="]
        return self._called("P", [], start, tuple(sides), tuple(relations))

    def _called(
        self,
        function: str,
        arguments: list[Polynomial],
        start: _Mark,
        written: tuple[Written, ...] = (),
        relations: tuple[str, ...] = (),
    ) -> Polynomial:
        """A call is known by its tokens, so the spaces between them do not matter."""
        text = " ".join(self.text[start[0] : self.start].split())
        key = CALL + CALL.join(self._passed[start[1] :])
        self.calls.setdefault(key, Call(function, tuple(arguments), text, written, relations))
        return {(key,): Fraction(1)}

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        self.products += len(a) * len(b)
        if self.products > _MAX_PRODUCTS:
            self._fail("it multiplies out to too many terms. Use Quadratic")
        total: Polynomial = defaultdict(Fraction)
        for (s, v), (t, w) in product(a.items(), b.items()):
            weight = v * w
            if len(s + t) > 2:
                self._fail(_NOT_CONVEX)
            if max(weight.numerator.bit_length(), weight.denominator.bit_length()) > 8_000:
                self._fail("its numbers are too large or too small")
            total[tuple(sorted(s + t))] += weight
        return total


def add(total: Polynomial, other: Polynomial, sign: int) -> Polynomial:
    for term, weight in other.items():
        total[term] = total.get(term, 0) + sign * weight
    return total


def varies(polynomial: Polynomial) -> bool:
    return any(term and weight for term, weight in polynomial.items())


def as_float(number: Fraction) -> float:
    return float(number) if abs(number) <= sys.float_info.max else math.inf * (-1) ** (number < 0)


def constant(number: Fraction) -> Written:
    """Return a number, as if it had been written."""
    value = as_float(number)
    return Written(f"{value + 0.0:.15g}", {(): number}, Formula.number(value))
