"""Which quantities a result shows, and their estimates."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from feasopt._procedures.protocol import Run
from feasopt._regions.region import display_names
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Curved, Estimate, Linear, Percentile, Quantity
from feasopt._results.report import parts_of
from feasopt._results.reporter import Reporter


def shown(run: Run, reporter: Reporter) -> dict[str, Any]:
    """Return the fields of a ``Report`` that hold what is not simply an output's mean."""
    meaning, names = meaning_of(run.region), run.region.names or ()
    listed = [Quantity(ratio.text, ratio, ()) for ratio in meaning.ratios]
    listed += [each for each in meaning.quantities if each.short_name]
    listed += [each for each in meaning.estimated if names and each.name not in names]
    listed += [_difference(run, names[own], names[its]) for own, its in meaning.pairs(names)]
    found = {each.name: estimate(run, each) for each in listed if _can_estimate(each, names)}
    reported = reporter.estimates()

    # A percentile stands in the table for the probabilities that it is tested by.
    named, estimated = (*meaning.quantities, *reporter.reported.quantities), found | reported
    as_written = {each.name if each.name in estimated else each.form.text for each in named}
    return {
        "_parts": parts_of(run.region),
        "_quantities": found,
        "_reported": reported,
        "_limited": {
            q.name: estimate(run, q) for q in meaning.quantities if _is_worth_it(q, names)
        },
        "_leading": tuple(each.name for each in meaning.quantities if each.name in reported),
        "_untabled": frozenset(ratio.text for ratio in meaning.ratios) - as_written,
        "_glossary": {each.short_name: each.text for each in named if each.short_name},
    }


def _is_worth_it(quantity: Quantity, names: Sequence[str]) -> bool:
    """An output is estimated already, and a curve only system by system, which is slow."""
    plain = quantity.is_an_output or isinstance(quantity.form, Curved)
    return _can_estimate(quantity, names) and not plain


def _can_estimate(quantity: Quantity, names: Sequence[str]) -> bool:
    """A percentile is no function of the means, so the reporter estimates it."""
    return set(quantity.form.columns) <= set(names) and not isinstance(quantity.form, Percentile)


def estimate(run: Run, quantity: Quantity) -> Estimate:
    means, cov = run._moments.means_and_errors()[0], run._moments.of_the_means()
    names = display_names(run.region.names, run.region.dim)
    return quantity.scaled(quantity.form.estimate(means, cov, names))


def _difference(run: Run, own: str, its: str) -> Quantity:
    """The replications are paired, so this is sharper than the two means beside it suggest."""
    text, derived = f"{own} - {its}", meaning_of(run.region).derived
    columns = {name: derived.get(name) for name in (own, its)}
    return Quantity(text, Linear(text, columns, {(own,): Fraction(1), (its,): Fraction(-1)}), ())
