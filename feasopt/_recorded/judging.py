"""One look at recorded replications: for a verdict on each system, or for the best."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.classifying.judge import Judge
from feasopt._procedures.protocol import Method, Run
from feasopt._procedures.selecting.contest import Contest
from feasopt._procedures.selecting.history import numbered
from feasopt._procedures.selecting.procedure import Select
from feasopt._procedures.selecting.race import settled_leader
from feasopt._recorded.pairing import aligned
from feasopt._recorded.reading import Recorded
from feasopt._results.reporter import Reporter
from feasopt._results.result import Result
from feasopt._results.selection import Selection
from feasopt._results.summarise import summarise
from feasopt._running.loop import split

# One replication says nothing of the variance; this many more give a first idea of it.
_FOR_A_FIRST_IDEA = 4


def classified(
    run: Run, method: Anytime, recorded: Recorded, reporter: Reporter, sequential: bool
) -> Result:
    judge = Judge.of_every_system(run, method, 1 if sequential else None)
    _feed(run, recorded, reporter)
    list(judge.look(run.systems))
    more = np.where(run.n == 1, _FOR_A_FIRST_IDEA, 0)
    open_ = judge.waiting(run.systems)
    more[open_] = judge.more(open_)
    return replace(_result(run, method, recorded, reporter, sequential), more=more * ~run.decided)


def selected(
    run: Run, method: Select, recorded: Recorded, reporter: Reporter, sequential: bool
) -> Selection:
    """Rows are paired only on common streams. Otherwise their order may be a sorted one."""
    shared = 0
    if run.common:
        recorded, shared = aligned(recorded)
    question = (method.objective, method.within, method.tests)
    contest = Contest.among_all(run, *question, sequential, may_pair=shared > 1)
    contest.aligned, contest.n0 = shared, int(recorded.counts.max())  # All are the first stage.
    method.enter(contest)
    _feed(run, recorded, reporter)
    contest.look(run.systems)
    if contest.scores is not None:
        settled_leader(contest)
    return _result(run, method, recorded, reporter, sequential)


def _feed(run: Run, recorded: Recorded, reporter: Reporter) -> None:
    starts, dim = np.cumsum(recorded.counts) - recorded.counts, run.region.dim
    for systems, counts in split(run.systems, recorded.counts, dim):
        rows = recorded.rows[numbered(starts[systems] + run.n[systems], counts)]
        run._absorb(Batch(systems, counts, rows[:, :dim]))
        reporter.add(Batch(systems, counts, rows[:, dim:]))


def _result(
    run: Run, method: Method, recorded: Recorded, reporter: Reporter, sequential: bool
) -> Any:
    found = summarise(
        run,
        method,
        outputs=recorded.outputs[: run.region.dim],
        reporter=reporter,
        seed=None,
        simulated=run.n.copy(),
        complete=True,
    )
    when = "however often you add rows and look" if sequential else "if you look only once"
    claim, how_exact = found.guarantee.split(": ", 1)
    guarantee = f"{claim}, {when}: {how_exact}"
    return replace(found, guarantee=guarantee, notes=(*recorded.notes, *found.notes))
