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
# Differences need not put systems in one order, so the lead could go round in a circle.
_CHANGES_OF_LEADER = 3


def race(contest: Contest, step: float) -> Steps:
    """Sample a leader, and the rivals that stand in its way, until none does."""
    run = contest.run
    while not contest.is_over():
        if len(sampled := contest.newcomers()):
            counts = np.full(len(sampled), contest.n0)
        else:
            leader = settled_leader(contest)
            if contest.is_over():
                return
            sampled, counts = _round(contest, leader, step)
        if not len(sampled):
            return
        yield sampled, counts
        contest.look(sampled[run.n[sampled] > 0])
        yield from contest.checks()


def settled_leader(contest: Contest) -> int | None:
    """Return the leader, having bounded its differences. Those may show that another leads."""
    for _ in range(_CHANGES_OF_LEADER):
        leader = _leader(contest, contest.standing())
        if leader is None or not contest.compare_with(leader):
            break
    return leader


def _round(contest: Contest, leader: int | None, step: float) -> tuple[Array, Array]:
    run, incumbent = contest.run, contest.incumbent()
    rivals = standing = (found := contest.rivals(incumbent))[run.n[found] > 0]
    if leader is not None and leader != incumbent:
        rivals = (found := contest.rivals(leader))[run.n[found] > 0]
        # What a paired test has shown of the incumbent is of no use to another.
        if incumbent not in contest.paired:
            rivals = rivals[np.isin(rivals, standing) | (rivals == incumbent)]
    sampled, counts = _requests(contest, leader, rivals, step)
    if not len(sampled):  # Nothing hinders the leader, but it still hinders the incumbent.
        sampled, counts = _requests(contest, incumbent, standing, step)
    return sampled, schedule.worth_a_round(counts)


def _leader(contest: Contest, standing: Array) -> int | None:
    """Of those that look feasible and within δ of the best, return the quickest to prove."""
    run = contest.run
    hopeful = (
        contest.looks_feasible & (contest.passed | ~run._exhausted) & np.isfinite(contest.mean)
    )
    if not len(systems := standing[hopeful[standing]]):
        return None
    mean = contest.estimates()[systems]
    behind = mean - mean.min()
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
        rivals = rivals[by_objective]
        if (in_pairs := _better_in_pairs(contest, leader, rivals)).any():
            _pair_off(contest, leader, rivals[in_pairs], step, wanted)
        if not in_pairs.all():
            _separate(contest, leader, rivals[~in_pairs], step, wanted)
    sampled = np.flatnonzero((wanted > 0) & ~run._exhausted)
    return sampled, wanted[sampled]


def _nearer_to_worse(contest: Contest, leader: int | None, rivals: Array) -> Array:
    """Which rivals will sooner be shown no better than the leader, than infeasible."""
    if leader is None or contest.judge is None:
        return np.full(len(rivals), leader is not None)
    mean, run = np.nan_to_num(contest.mean[rivals], posinf=contest.mean[leader]), contest.run
    gap = mean - contest.mean[leader] + contest.within
    # The leader's own bound will take up to half of the gap.
    left = gap - np.minimum(contest.upper[leader] - contest.mean[leader], gap / 2)
    share = ratio(left, mean - contest.lower[rivals], tie=0.0)
    if (pairs := contest.paired.get(leader)) is not None:
        difference = pairs.mean[rivals]
        in_pairs = ratio(contest.within - difference, pairs.upper[rivals] - difference, tie=0.0)
        share, gap = np.fmax(share, in_pairs), np.maximum(gap, contest.within - difference)
    stuck = contest.passed[rivals] | run._exhausted[rivals]
    return stuck | (gap >= 0) & (np.nan_to_num(share) >= contest.shares[1, rivals])


def _better_in_pairs(contest: Contest, leader: int, rivals: Array) -> Array:
    """Which rivals will cost less to rule out by their differences than by their own bounds.

    Times √n, let the margins be p for a difference, a for a rival and b for the leader. To close a
    gap of one against k rivals takes (k + 1)·p² replications in pairs. Apart, the best split of the
    gap takes ((k·a²)^⅓ + b^⅔)³.
    """
    if (pairs := contest.paired.get(leader)) is None:
        return np.zeros(len(rivals), dtype=bool)
    run, k = contest.run, len(rivals)
    p2 = (pairs.upper - pairs.mean)[rivals] ** 2 * pairs.n[rivals]
    a2 = (contest.mean[rivals] - contest.lower[rivals]) ** 2 * run.n[rivals]
    b2 = (contest.upper[leader] - contest.mean[leader]) ** 2 * run.n[leader]
    # A pair can go on only as far as the one of the two that is at its cap.
    can_go_on = ~(run._exhausted[rivals] & (run.n[rivals] <= pairs.n[rivals]))
    can_go_on &= ~(run._exhausted[leader] & (run.n[leader] <= pairs.n[rivals]))
    return can_go_on & ((k + 1) * p2 <= (np.cbrt(k * a2) + np.cbrt(b2)) ** 3)


def _pair_off(contest: Contest, leader: int, rivals: Array, step: float, wanted: Array) -> None:
    """Give each pair more replications, which the one of the two that is ahead may have already."""
    run, pairs = contest.run, contest.paired[leader]
    shared, mean = pairs.n[rivals], pairs.mean[rivals]
    share = ratio(contest.within - mean, pairs.upper[rivals] - mean, tie=0.0)
    progress = schedule.Progress(shared, np.nan_to_num(share)[None], pairs.test.boundary(shared))
    more = np.minimum(_more(run, shared, step), schedule.until_next_look(progress, step))
    targets = shared + more
    wanted[rivals] = np.maximum(targets - run.n[rivals], 0)
    wanted[leader] = max(wanted[leader], targets.max() - run.n[leader])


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
        wanted[leader] = max(wanted[leader], _more(run, run.n[[leader]], step)[0])
    if (early or step or not leads) and len(chosen := rivals[ahead] if early else rivals):
        wanted[chosen] = _more(run, run.n[chosen], step)


def _more(run: Run, n: Array, step: float) -> Array:
    return schedule.to_grow(n, max(_PACE, _LEAST_ROUND * run.n.sum() / n.sum()), step)
