"""From requirements in text to a region."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from feasopt._regions.region import Region, body_of, output_names, region_of
from feasopt._requirements.meaning import Meaning, derived_among
from feasopt._requirements.requirement import Requirement, read_requirements
from feasopt_solvers.errors import RegionError, unknown

RegionLike = Region | str | Sequence[str]


def parse_region(
    requirements: str | Sequence[str], *, names: Sequence[str] | None = None
) -> Region:
    """Make a region from inequalities in text, which is read and never run.

    A name stands for that output's mean. Use ``+ - * / ^``, brackets, ``5%``, chains such as
    ``0 <= x <= 1``, and ``abs``, ``max``, ``min``, ``sqrt``, ``norm``, ``exp`` and ``log`` where
    the result is convex. A name that is not an identifier goes in backticks. ``<`` is read as
    ``<=``. Each constraint's g is its smaller side minus its larger. Outputs are ordered as they
    first appear, or by ``names``.

    A tolerance may follow its limit, in the same units: ``wait <= 5 ± 0.2``, or ``+/- 0.2``. A long
    quantity may have a short name for tables: ``score := cost + 10*wait <= 150``. There are also
    these forms:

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
    return region_from([each for text in texts for each in read_requirements(text)], names)


def region_from(requirements: Sequence[Requirement], names: Sequence[str] | None = None) -> Region:
    """The simulator's own outputs come first, and then those that are derived from them."""
    seen = dict.fromkeys(name for each in requirements for name in each.quantity.sources)
    sources = output_names(names) or tuple(seen)
    for name in (name for name in seen if name not in sources):
        raise RegionError(unknown("output", name, sources))
    derived = derived_among(each.columns for each in requirements)
    limited = {name for each in requirements for name in each.columns}
    only_derived = {name for each in derived.values() for name in each.sources} - limited
    outputs = (*(name for name in sources if name not in only_derived), *derived)
    if requirements:
        output_names(outputs, len(outputs))
    blocks = [block for each in requirements for block in each.tested.blocks(each.label, outputs)]
    region = region_of(blocks, len(outputs), outputs)
    region._meaning = Meaning(derived, sources, {each.label: each for each in requirements})
    return region


def as_region(region: Any) -> Region:
    """Return a user's region, which may be requirements in text."""
    texts = isinstance(region, list | tuple) and all(isinstance(text, str) for text in region)
    region = parse_region(region) if isinstance(region, str) or texts else region
    body_of(region)
    return region
