"""A continuous interval, as the values on it that a search may try."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Decimal
from typing import Any

from feasopt._inputs import checks
from feasopt_solvers.errors import InputError

# A bracket spans this many places, so it can be put within a thirtieth of its width of anywhere.
_PLACES_IN_A_BRACKET = 16
# The step has this many digits, which keeps names short and wastes under 1% of the width.
_DIGITS = 3
# A name has twelve digits, and neighbours must differ in them.
_FINEST = 1e-11


class Interval(Sequence[float]):
    """From ``low`` to ``high`` by a step that is a little under a sixteenth of ``within``."""

    def __init__(self, name: str, ends: tuple[Any, Any], within: float) -> None:
        low, high = sorted(checks.spread(f"The ends of {name}", ends, (2,), signed=True).tolist())
        if low == high or not within > 0:
            raise InputError(
                f"A pair is a continuous interval, so it needs two different ends and within=, the "
                f"width of the bracket, as in over={{{name!r}: (0, 1)}}, within=0.01. For whole "
                "steps, give a range or a list."
            )
        step = Decimal(min(within, high - low)) / _PLACES_IN_A_BRACKET
        digit = Decimal(1).scaleb(step.adjusted() + 1 - _DIGITS)
        self._step = (step * Decimal("0.999999")).quantize(digit, ROUND_CEILING) - digit
        if self._step < _FINEST * max(abs(low), abs(high)):
            raise InputError(f"within={within:g} is too fine for values of {name} this large.")
        self._low, self._high = Decimal(repr(low)), high
        # The last step may be shorter than the rest, but not by so much that the names agree.
        self._count = math.ceil((Decimal(repr(high)) - self._low) / self._step - Decimal("0.5")) + 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, k: Any) -> Any:
        k = range(self._count)[k]
        return self._high if k == self._count - 1 else float(self._low + k * self._step)
