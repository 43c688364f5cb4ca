"""Whom to sample when the costs are known, or when any feasible system will do."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._procedures import schedule
from feasopt._procedures.protocol import FEASIBLE, UNDECIDED, Steps
from feasopt._procedures.selecting.contest import Contest
from feasopt_solvers.program import Array

# Of systems that would all do, this many are tried at once: a few rounds then find a clear one.
_WAVE = 16
# A long climb takes longer strides, so that rounds stay few: for each system tried so far, this
# share of them, up to a limit. So it goes one at a time for the first 44.
_STRIDE, _LONGEST_STRIDE = 0.001, 0.25
# Systems are sampled together if they seem to need at most this many times the least.
_AS_PROMISING = 2.0
# A poor start puts a system at most this many times its own n behind, so that none starves.
_LONGEST_WAIT = 50


def cheapest_first(contest: Contest, n0: int, step: float) -> Steps:
    """Go up from the cheapest. Of those within δ of it, sample the likeliest to pass."""
    run, order = contest.run, np.argsort(contest.mean, kind="stable")
    yield run.first_stage(n0, order[:1])
    contest.look(order[:1])
    while len(standing := contest.rivals(contest.incumbent())) or unwitnessed(contest, n0):
        if not len(standing):
            sampled = np.array([contest.incumbent()])
            counts = np.array([unwitnessed(contest, n0)])
        else:
            waiting = np.zeros(len(run.n), dtype=bool)
            waiting[standing] = True
            sampled, counts = _requests(contest, order[waiting[order]], n0, step)
        yield sampled, counts
        contest.look(sampled[run.n[sampled] > 0])


def unwitnessed(contest: Contest, n0: int) -> int:
    """Return how many more replications the pick needs, in place of systems never simulated.

    Their first stages would have been witnesses of rare jumps. Without them, an output that only
    seems constant is not to be trusted.
    """
    run, pick = contest.run, contest.pick()
    assert contest.judge is not None
    if pick is None or contest.judge.record.is_exact(np.array([pick]))[0]:
        return 0
    wanted = min(n0 * (1 + np.count_nonzero(run.n == 0)), PATIENCE, run.max_per_system)
    return int(max(min(wanted - run.n[pick], run.remaining), 0))


def _requests(contest: Contest, standing: Array, n0: int, step: float) -> tuple[Array, Array]:
    """``standing`` is in order of cost."""
    run = contest.run
    standing = standing[~run._exhausted[standing]]
    begun = standing[run.n[standing] > 0]
    # One that has had as much as is left of the budget lets dearer ones have their turn.
    if (patient := run.n[standing] < run._foreseeable).any():
        standing = standing[patient]
    cost = contest.mean[standing]
    would_do = standing[cost <= cost[:1] + contest.within]
    live, tried = would_do[run.n[would_do] > 0], np.count_nonzero(run.n)

    stride = int(tried * max(min(_STRIDE * tried, _LONGEST_STRIDE), step))
    untried = would_do[run.n[would_do] == 0][: max(_WAVE, stride)]
    if not len(live) and len(untried) < stride:
        untried = standing[run.n[standing] == 0][:stride]
    affordable = run.remaining // (n0 * (1 + (run.baseline is not None))) if run.budget else None
    untried = untried[: None if affordable is None else int(affordable)]
    # After the first wave, another is due when as much again as the first stages has been spent.
    if len(untried) and (not len(live) or tried == 1 or run.n.sum() >= 2 * n0 * tried):
        return untried, np.full(len(untried), n0)
    if not len(live := live if len(live) else begun):
        return live, live

    need = schedule.likely_need(contest.towards(FEASIBLE, live))
    need = run.n[live] + np.minimum(need, _LONGEST_WAIT * run.n[live])
    # Those of a stride that are cheaper than any hopeful one must all be settled, so go together.
    ahead = np.setdiff1d(begun[~np.logical_or.accumulate(contest.looks_feasible[begun])], would_do)
    sampled = np.union1d(
        live[need <= _AS_PROMISING * need.min()], ahead[run.n[ahead] < run._foreseeable]
    )
    return sampled, schedule.worth_a_round(
        schedule.until_next_look(contest.towards(UNDECIDED, sampled), step)
    )
