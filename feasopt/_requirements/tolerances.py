"""Whose tolerance a number is, and in what units.

A tolerance is in the units of what its key names. With no key, it is in those of the quantity as
it was written.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from feasopt._inputs import checks
from feasopt._requirements.derived import Derived
from feasopt._requirements.quantity import Form, Quantity, Slack
from feasopt._requirements.reading import read_quantity
from feasopt._requirements.requirement import Requirement, read_requirements
from feasopt_solvers.errors import InputError, RegionError, unknown
from feasopt_solvers.program import Array

Tolerance = float | Sequence[float] | Mapping[str, float] | Array
# When several keys fit a requirement, the one that names it most closely holds.
_BY_A_PART, _BY_ITS_QUANTITY, _BY_ITSELF = range(3)
_KEYS_SHOWN = 4


def slacks(requirements: Sequence[Requirement], tolerance: Any) -> list[Slack | None]:
    """Return each requirement's tolerance: from ``tolerance``, or from beside its limit."""
    if hasattr(tolerance, "items"):
        given = _by_key(requirements, tolerance)
    else:
        numbers = checks.spread("tolerance", tolerance, (len(requirements),)).tolist()
        given = [each.quantity.slack(x) for each, x in zip(requirements, numbers, strict=True)]
    found = []
    for requirement, slack in zip(requirements, given, strict=True):
        if slack is None or not slack.distance:
            found.append(requirement.beside)
            continue
        if requirement.beside is not None:
            raise InputError(
                f"{requirement.label} has a tolerance beside its limit, and another in tolerance= "
                "(--tolerance). Give it one: write ± on each limit, or name only the others."
            )
        requirement.check(slack)
        found.append(slack)
    return found


def read_key(key: Any, requirements: Sequence[Requirement], what: str) -> Quantity:
    """Read a key that names a quantity: by a short name, as a column, or written out."""
    for requirement in requirements:
        if key == requirement.quantity.short_name:
            return requirement.quantity
        if key in (columns := requirement.tested.form.columns):
            return Quantity.of_output(key, columns[key])
    try:
        return read_quantity(str(key))
    except RegionError:
        raise InputError(unknown(what, key, _keys_of(requirements))) from None


def _by_key(requirements: Sequence[Requirement], tolerance: Any) -> list[Slack | None]:
    fits: dict[int, list[tuple[int, Any, Slack]]] = defaultdict(list)
    by_source: dict[str, list[int]] = defaultdict(list)
    for k, requirement in enumerate(requirements):
        for source in _sources(requirement.quantity.form):
            by_source[source].append(k)
    for key, value in tolerance.items():
        distance = float(checks.spread("tolerance", value, ()))
        for k, closeness, slack in _fitting(requirements, by_source, key, distance):
            fits[k].append((closeness, key, slack))
    return [_closest(each, fits[k]) for k, each in enumerate(requirements)]


def _fitting(
    requirements: Sequence[Requirement], by_source: dict[str, list[int]], key: Any, distance: float
) -> Iterator[tuple[int, int, Slack]]:
    """Yield each requirement that a key fits, with how closely and the tolerance that it gets."""
    if named := _named_by(key, requirements):
        yield from ((k, _BY_ITSELF, requirements[k].quantity.slack(distance)) for k in named)
        return
    quantity = read_key(key, requirements, "output or constraint in tolerance")
    related = sorted({k for source in _sources(quantity.form) for k in by_source.get(source, ())})
    fitted = False
    for k in related:
        own = requirements[k].quantity
        for reading in _readings(quantity, own.form):
            if (slack := requirements[k].slack_in(reading, distance)) is not None:
                same = own.form.times(reading.form) == reading.scale / own.scale
                yield k, _BY_ITS_QUANTITY if same else _BY_A_PART, slack
                fitted = True
                break
    if not related:
        raise InputError(unknown("output or constraint in tolerance", key, _keys_of(requirements)))
    if not fitted:
        raise no_single_meaning(key, [requirements[k] for k in related])


def no_single_meaning(key: Any, related: Sequence[Requirement]) -> InputError:
    keys = " or ".join(map(repr, _keys_of(related)[:_KEYS_SHOWN]))
    return InputError(
        f"A tolerance in the units of {key!r} has no single meaning for {related[0].label}. Write "
        f'it beside the limit, as in "wait <= 5 ± 0.2"; or use the key {keys}.'
    )


def _readings(key: Quantity, within: Form) -> Iterator[Quantity]:
    """Yield a key as it reads alone; and for ``P(x > 1)``, as one term of a longer sum."""
    yield key
    total = key.form.origin(next(iter(key.form.columns)))
    if total.kind == "sum" and key.scale == 1:
        term = Derived("value", total.formulas, total.relations)
        yield from (Quantity.of_output(n, term) for n in within.own if within.origin(n) == term)


def _named_by(key: Any, requirements: Sequence[Requirement]) -> list[int]:
    """Return the requirements that a key writes out in full."""
    if found := [k for k, each in enumerate(requirements) if each.label == key]:
        return found
    try:
        written = read_requirements(str(key))
    except RegionError:
        return []
    return [k for k, each in enumerate(requirements) if any(_same(each, w) for w in written)]


def _same(one: Requirement, other: Requirement) -> bool:
    """Tell whether two are the same limit, in the same units."""
    factor = one.quantity.form.times(other.quantity.form)
    if factor is None or abs(factor * one.quantity.scale) != abs(other.quantity.scale):
        return False
    way = 1 if factor * one.quantity.scale * other.quantity.scale > 0 else -1
    limits = float(way * one.limit), float(other.limit)
    return way * one.sign == other.sign and limits[0] == limits[1]


def _closest(requirement: Requirement, fits: list[tuple[int, Any, Slack]]) -> Slack | None:
    if not fits:
        return None
    best = max(closeness for closeness, _, _ in fits)
    (_, key, slack), *others = (fit for fit in fits if fit[0] == best)
    for _, other_key, other in others:
        if other.of != slack.of or abs(other.distance - slack.distance) > 1e-9 * slack.distance:
            raise InputError(
                f"The keys {key!r} and {other_key!r} give {requirement.label} two different "
                f"tolerances. Keep one, or add the key {requirement.label!r}."
            )
    return slack


def _sources(form: Form) -> set[str]:
    return {source for name in form.columns for source in form.origin(name).sources}


def _keys_of(requirements: Sequence[Requirement]) -> list[str]:
    return list(dict.fromkeys(each.key for each in requirements))
