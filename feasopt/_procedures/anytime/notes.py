"""What a result of ``Anytime`` tells the user about its own limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from feasopt._procedures.anytime.evidence import Evidence
from feasopt._procedures.protocol import UNDECIDED
from feasopt._procedures.spread import constants_note

# An exponential has kurtosis 9, and the guard copes with it.
_KURTOSIS = 15.0


def caveats(evidence: Evidence) -> Iterator[str]:
    run, body, guards = evidence.run, evidence.body, evidence.guards
    heavy, guarded = [], np.zeros((len(run.n), body.dim), dtype=bool)
    for systems in np.array_split(run.systems, len(run.n) // 8192 + 1):
        exact = np.zeros((len(body.labels), len(systems)), dtype=bool)
        if guards.active(systems):
            exact[body.linear] = guards.exact_rows(systems)
            undeclared = body.uses[~body.linear] & ~guards.declared
            exact[~body.linear] = ~undeclared.any(axis=1, keepdims=True)
            floored = body.uses[~body.linear | (body.uses.sum(axis=1) > 1)].any(axis=0)
            guarded[systems] = guards.ranged(systems) & (exact.T @ body.uses | floored)
        if len(systems := systems[seen := run.n[systems] > 1]):
            n, (sd, kurtosis) = run.n[systems], evidence.shape.moments(systems, kurtosis=True)
            suspect = (kurtosis > np.clip(0.45 * n, 8.0, _KURTOSIS)) & (n < 100 * kurtosis)
            if (suspect := suspect & ~exact[:, seen]).any():
                # A mean that is very far from a limit is safe from any likely tail.
                far = np.abs(body.values(run.mean(systems)).T) > 30 * sd
                heavy.append(systems[(suspect & ~far).any(axis=0)])

    if heavy and len(found := np.concatenate(heavy)):
        yield (
            f"The data of {run._listing(found)} look too heavy-tailed for the guarantee at this "
            "sample size. Average several runs into one replication, raise n0, or declare bounds."
        )
    yield from constants_note(run, guarded)
    unseen = (run._moments.variance(run.systems) == 0) & guarded & ~guards.declared
    if len(found := np.flatnonzero(unseen.any(axis=1))):
        yield (
            f"In {run._listing(found)} an output was always 0 or always 1, and was taken to lie "
            "between 0 and 1. If it has another range, declare bounds."
        )
    capped = np.flatnonzero((run._verdicts == UNDECIDED) & (run.n >= run.max_per_system))
    if len(capped):
        fix = "A wider" if evidence.epsilon.all() else "A"
        yield (
            f"The mean of {run._listing(capped)} may be on or very near the boundary, where "
            f"no number of replications is enough. {fix} tolerance would settle it."
        )
