"""What all reports on a run say in the same way, in everyday words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from feasopt._procedures.protocol import percent
from feasopt._regions.region import Region
from feasopt._results import tables
from feasopt._results.names import label
from feasopt._results.report import Report
from feasopt._running.clock import shown

# A sentence names this many designs, and a list has this many requirements or notes.
_NAMED, _LISTED = 6, 25
# These notes are about the run, and qualify nothing.
_ONLY_FACTS = ("Reused ", "The baseline ")


def designs(count: int) -> str:
    return f"{count:,} design{'s' * (count != 1)}"


def naming(names: Sequence[Any], most: int = _NAMED) -> str:
    """A design's name may have commas in it, so semicolons go between names."""
    rest = len(names) - most
    return "; ".join([*map(label, names[:most]), *[f"and {rest:,} more"] * (rest > 0)])


def sureness(report: Report) -> list[str]:
    if not report.guarantee.startswith(("With", "If the declared", "If feasibility")):
        return ["This comes with no firm guarantee: see what can be relied on, below."]
    flagged = " Read what is set out below before you act on it." * any(report.cautions)
    return [f"This is stated with {percent(report.confidence)} confidence.{flagged}"]


def asked(report: Report, region: Region | None) -> list[str]:
    labels = region.constraints if region else ()
    found = [f"In the long run, {label}" for label in labels[:_LISTED]]
    found += [f"And {len(labels) - _LISTED:,} more requirements."] * (len(labels) > _LISTED)
    found += [f"{name} stands for {text}." for name, text in report._glossary.items()]
    if report._loose:
        given = tables.tolerances(report._tolerance)
        found.append(
            f"{given}A design that is within its tolerance of a limit may get either verdict."
        )
    if report.baseline is not None:
        found.append(f"The baseline is {label(report.baseline)}.")
    return found


def attention(report: Report, first: Sequence[str] = ()) -> list[str]:
    notes = [note for note in report.notes if not note.startswith(_ONLY_FACTS)]
    return [
        *first,
        *notes[:_LISTED],
        *[f"And {len(notes) - _LISTED:,} more."] * (len(notes) > _LISTED),
    ]


def assumptions(report: Report) -> list[str]:
    found = [
        "The simulator or data describe the real system. Only their random error is allowed for.",
        "The replications of one design are independent of each other.",
    ]
    if (monotone := report._settings.get("monotone")) is not None:
        found += [f"The declared order is true: {claim}." for claim in _order(monotone)]
    return found


def settings(report: Report) -> dict[str, str]:
    given = {key: repr(value) for key, value in report._settings.items() if value is not None}
    found = {"seed": "none: the data were recorded" if report.seed is None else str(report.seed)}
    found |= {"confidence": percent(report.confidence), **given}
    found["random streams"] = "common to all designs" if report.common else "each design's own"
    found["solver"] = str(report.solver_stats["solver"])
    stored = f", of which {report.reused:,} were from the store" * bool(report.reused)
    found["replications"] = f"{max(report._spent, report.n.sum()):,}{stored}"
    found["time"] = "not recorded" if report._seconds is None else shown(report._seconds)
    return found | {"versions": versions(report.versions)}


def versions(found: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in found.items())


def _order(monotone: Mapping[str, Any]) -> Iterator[str]:
    for key, signs in monotone.items():
        for parameter, sign in (
            signs.items() if hasattr(signs, "items") else [("any parameter", signs)]
        ):
            if sign:
                yield f"{key} never {'falls' if sign > 0 else 'rises'} as {parameter} rises"
