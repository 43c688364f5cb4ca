"""Whom to sample when the objective is simulated. Any choice here is valid."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.shapes import ratio
from feasopt._procedures import schedule
from feasopt._procedures.protocol import FEASIBLE, UNDECIDED, Run, Steps
from feasopt._procedures.selecting.contest import Contest
from feasopt_solvers.program import Array

# A leader or a rival grows by this share in a round, since the lead may change at any look.
_PACE = 0.08
# A round is at least this share of the replications so far, so that a large study takes few.
_LEAST_ROUND = 0.005
# While its rivals have far to go, a leader may be false. It gets only so much of its due.
_ON_TRUST = 0.1


def race(contest: Contest, n0: int, step: float) -> Steps:
    """Sample a leader, and the rivals that stand in its way, until none does."""
    run = contest.run
    sampled = run.systems
    yield run.first_stage(n0)
    while True:
        contest.look(sampled)
        incumbent = contest.incumbent()
        if not len(standing := contest.rivals(incumbent)):
            return
        leader = _leader(contest, contest.standing())
        rivals = standing
        if leader is not None and leader != incumbent:
            rivals = contest.rivals(leader)
            rivals = rivals[np.isin(rivals, standing) | (rivals == incumbent)]
        sampled, counts = _requests(contest, leader, rivals, step)
        if not len(sampled):  # Nothing hinders the leader, but it still hinders the incumbent.
            sampled, counts = _requests(contest, incumbent, standing, step)
        if not len(sampled):
            return
        yield sampled, counts


def _leader(contest: Contest, standing: Array) -> int | None:
    """Of those that look feasible and within δ of the best, return the quickest to prove."""
    run = contest.run
    hopeful = contest.looks_feasible & (contest.passed | ~run._exhausted)
    if not len(systems := standing[hopeful[standing]]):
        return None
    behind = contest.mean[systems] - contest.mean[systems].min()
    near = (behind < contest.within) | (behind == 0)
    if len(systems := systems[near]) == 1 or contest.judge is None:
        return int(systems[behind[near].argmin()])
    # To close a gap takes replications in inverse proportion to its square.
    best = systems[behind[near].argmin()]
    variance = run.n[best] * (contest.upper[best] - contest.lower[best]) ** 2
    to_separate = ratio(np.full(len(systems), variance), (contest.within - behind[near]) ** 2, 0.0)
    to_pass = schedule.likely_need(contest.towards(FEASIBLE, systems)) * ~contest.passed[systems]
    return int(systems[np.lexsort((behind[near], to_pass.clip(0) + to_separate))[0]])


def _requests(
    contest: Contest, leader: int | None, rivals: Array, step: float
) -> tuple[Array, Array]:
    """Return whom to sample, and how often."""
    run = contest.run
    wanted = np.zeros(len(run.n), dtype=np.int64)
    by_objective = _nearer_to_worse(contest, leader, rivals)
    to_judge = rivals[~by_objective]
    if leader is not None and not contest.passed[leader]:
        to_judge = np.append(to_judge, leader)
    if len(to_judge):
        wanted[to_judge] = schedule.until_next_look(contest.towards(UNDECIDED, to_judge), step)
    if leader is not None and by_objective.any():
        _separate(contest, leader, rivals[by_objective], step, wanted)
    sampled = np.flatnonzero((wanted > 0) & ~run._exhausted)
    return sampled, wanted[sampled]


def _nearer_to_worse(contest: Contest, leader: int | None, rivals: Array) -> Array:
    """Which rivals will sooner be shown no better than the leader, than infeasible."""
    if leader is None or contest.judge is None:
        return np.full(len(rivals), leader is not None)
    mean, run = contest.mean[rivals], contest.run
    gap = mean - contest.mean[leader] + contest.within
    # The leader's own bound will take up to half of the gap.
    left = gap - np.minimum(contest.upper[leader] - contest.mean[leader], gap / 2)
    share = ratio(left, mean - contest.lower[rivals], tie=0.0)
    stuck = contest.passed[rivals] | run._exhausted[rivals]
    return stuck | (gap >= 0) & (np.nan_to_num(share) >= contest.shares[1, rivals])


def _separate(contest: Contest, leader: int, rivals: Array, step: float, wanted: Array) -> None:
    """Narrow the leader's bound or its rivals', whichever is cheaper.

    A margin falls as 1/√n, so to take a little off it costs in proportion to n over the margin.
    What comes off the leader's serves against all its rivals.
    """
    run, mean, lower = contest.run, contest.mean, contest.lower[rivals]
    capped = run._exhausted[rivals]
    # No bound on the leader could beat these, so they must be sampled in any case.
    ahead = lower <= mean[leader] - contest.within
    own = ratio(run.n[[leader]], contest.upper[[leader]] - mean[leader], tie=np.inf)[0]
    theirs = np.where(capped, np.inf, ratio(run.n[rivals], mean[rivals] - lower, tie=np.inf))
    # A bound that cannot move is worth the leader's effort only if its true mean could beat it.
    theirs = theirs[np.isfinite(theirs) | (lower >= contest.lower[leader] - contest.within)].sum()

    early = (ahead & ~capped).any() and not step
    leads = own < theirs * (_ON_TRUST if early else 1) and not run._exhausted[leader]
    if leads:
        wanted[leader] = max(wanted[leader], _more(run, np.array([leader]), step)[0])
    if (early or step or not leads) and len(chosen := rivals[ahead] if early else rivals):
        wanted[chosen] = _more(run, chosen, step)


def _more(run: Run, systems: Array, step: float) -> Array:
    n = run.n[systems]
    return schedule.to_grow(n, max(_PACE, _LEAST_ROUND * run.n.sum() / n.sum()), step)
