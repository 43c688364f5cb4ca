"""The quantities of a sweep, each with the limits that are to be tried on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._regions.constraints import Rows
from feasopt._regions.region import Region, everywhere
from feasopt._requirements.derived import Ratio
from feasopt._requirements.objective import is_a_name, weighted_sum
from feasopt._requirements.parsing import parse_region
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

_RELATIONS = {1.0: "<=", -1.0: ">="}


@dataclass(frozen=True, eq=False)
class Swept:
    """A quantity that gets bounds. ``block`` is a ``Ratio`` of it, or the row whose g it is."""

    name: str
    block: Rows
    tolerance: float


@dataclass(frozen=True)
class Limit:
    """``sign·(quantity - value) ≤ 0``, on the swept quantity at that place.

    The user listed it under ``key``, as ``key relation written``. For a quantile those differ from
    the quantity, which is a probability.
    """

    quantity: int
    sign: float
    value: float
    key: str
    relation: str
    written: float

    @property
    def label(self) -> str:
        return f"{self.key} {self.relation} {self.written:.15g}"


@dataclass(frozen=True, eq=False)
class Limits:
    """``region`` has all the outputs that the quantities need, and limits none."""

    region: Region
    quantities: tuple[Swept, ...]
    listed: tuple[Limit, ...]

    @classmethod
    def read(cls, upper: Any, lower: Any, tolerance: Any) -> Limits:
        sides = {1.0: _by_key("upper", upper), -1.0: _by_key("lower", lower)}
        keys = list(dict.fromkeys(key for side in sides.values() for key in side))
        if not any(len(values) for side in sides.values() for values in side.values()):
            raise InputError('Give limits to try, as in upper={"wait": [4, 5, 6]}.')
        tolerances = _tolerances(tolerance, keys)
        parts: dict[str, tuple[Region, float]] = {}
        listed = []
        for key in keys:
            for name, part, limit in _forms(
                key, {s: side.get(key, ()) for s, side in sides.items()}
            ):
                parts.setdefault(name, (part, tolerances[key]))
                listed += [Limit(list(parts).index(name), *limit)] if limit else []

        regions = [part for part, _ in parts.values()]
        names = tuple(dict.fromkeys(name for part in regions for name in part.names or ()))
        blocks: list[Any] = [part._blocks_among(names)[0] for part in regions]
        ratios = [block for block in blocks if isinstance(block, Ratio)]
        region = everywhere(len(names), names, ratios)._deriving(regions)
        if not any(hasattr(familiar(side), "items") for side in (upper, lower)):
            region = everywhere(len(names), None)
        swept = (Swept(name, b, parts[name][1]) for name, b in zip(parts, blocks, strict=True))
        return cls(region, tuple(swept), tuple(listed))


def _forms(key: str, sides: dict[float, Any]) -> Iterator[tuple[str, Region, tuple[Any, ...]]]:
    """Yield a quantity's name, its region of one row, and the rest of each limit on it."""
    plain = is_a_name(key) or not parse_region(f"{key} <= 0.5")._ratios
    if plain:
        yield key, (part := weighted_sum(key)), ()
    elif not any(map(len, sides.values())):
        raise InputError(f"{key} is bounded only at its listed limits. List at least one.")
    for sign, values in sides.items():
        for value in values:
            written = (key, _RELATIONS[sign], value)
            if plain:
                yield key, part, (sign, value, *written)
                continue
            (ratio,) = (region := parse_region(f"{key} {written[1]} {value!r}"))._ratios
            yield ratio.quantity.name, region, (ratio.sign, ratio.limit, *written)


def _by_key(side: str, given: Any) -> dict[str, list[float]]:
    """Return each quantity's limits, from the loosest to the tightest."""
    if given is None:
        return {}
    if not hasattr(given := familiar(given), "items"):
        if isinstance(given, str) or not np.iterable(given):
            raise InputError(f'{side} must list limits by name, as in {side}={{"wait": [4, 5]}}.')
        given = {f"x[{j}]": () if values is None else values for j, values in enumerate(given)}
    found = {}
    for key, values in given.items():
        if not isinstance(key, str):
            raise InputError(f"The keys of {side} must be outputs' names; got {key!r:.80}.")
        listed = list(values) if isinstance(values, set | range) else values
        numbers = np.unique(checks.numeric(f"{side}[{key!r}]", listed))
        found[key] = sorted(set(map(_as_meant, numbers.tolist())), reverse=side == "upper")
    return found


def _as_meant(number: float) -> float:
    """0.1 + 0.2 from a range of floats is meant as 0.3."""
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 4 * checks.EPS * abs(number) else number


def _tolerances(tolerance: Any, keys: list[str]) -> dict[str, float]:
    if not hasattr(tolerance, "items"):
        each: Array = checks.spread("tolerance", tolerance, (len(keys),))
        return dict(zip(keys, each.tolist(), strict=True))
    found, known = dict.fromkeys(keys, 0.0), {unspaced(key): key for key in keys}
    for key, value in tolerance.items():
        if unspaced(key) not in known:
            raise InputError(unknown("quantity in tolerance", key, keys))
        found[known[unspaced(key)]] = float(checks.spread("tolerance", value, ()))
    return found


def unspaced(text: Any) -> str:
    return str(text).replace(" ", "")
