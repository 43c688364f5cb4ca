"""The values of one parameter that have been tried, and what each has proved.

Claim. With chance at least 1 - α, no probe's verdict is wrong by the tolerance or more.

Proof. Each probe is judged by ``Anytime``'s rule, at a level that is set before any of its data are
seen, and the levels add up to at most α. If the probes' data are independent, then given all that
went before, a probe errs with at most its level's chance. Otherwise every value that could be
probed has an equal share, which needs no independence. How the probes were aimed does not matter.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import scipy

from feasopt._evidence.moments import Batch
from feasopt._evidence.shapes import ratio
from feasopt._procedures.classifying.judge import Judge, Settings
from feasopt._procedures.ordered.lattice import Lattice
from feasopt._procedures.protocol import Run
from feasopt._procedures.schedule import Progress
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array

END, AIM, PROOF = "end", "aim", "proof"
# A search tries at most this many values.
MOST_PROBES = 1_000
# For each purpose, so many probes share so much of α, in turn. Most of it goes to the first pairs
# that are placed to prove the bracket, since nearly all replications are spent there.
_FINE = {
    END: [(2, 0.05)],
    AIM: [(32, 0.04), (MOST_PROBES, 0.01)],
    PROOF: [(2, 0.5), (2, 0.22), (4, 0.13), (16, 0.04), (MOST_PROBES, 0.01)],
}
# Among whole steps, any probe may turn out to be an end of the bracket.
_COARSE = [(24, 0.8), (MOST_PROBES, 0.2)]


class Probes:
    """Arrays are by system. The outer ``run`` has all the data.

    A probe that is only for aiming may have very few replications, which the guards could make
    nothing of. So the judge has a run of its own, which a probe joins once it has a first stage.

    ``g`` and ``stderr``, (constraints, systems), are in the units of each quantity. ``z`` says by
    how many standard errors a probe looks infeasible, or below zero, feasible.
    """

    def __init__(self, run: Run, lattice: Lattice, settings: Settings, fine: bool) -> None:
        self.run, self.lattice, self.n0 = run, lattice, int(settings.n0)
        self.judged = run._beside(run.region, run.baseline)
        shares = _FINE if fine else {AIM: _COARSE}
        if not run.independent or lattice.size * _COARSE[0][1] <= _COARSE[0][0]:
            shares = {AIM: [(lattice.size, 1.0)]}
        portions, self._tiers = list[float](), dict[str, list[int]]()
        for purpose, listed in shares.items():
            self._tiers[purpose] = []
            for count, share in listed:
                self._tiers[purpose] += [len(portions)] * min(count, MOST_PROBES)
                portions.append(share / count)
        alpha = 1 - run.confidence
        self.judge = Judge(self.judged, settings, (alpha, alpha), self.n0, portions)
        self.shares = np.zeros((2, len(run.n)))
        self.g, self.stderr = np.zeros((2, len(run.region._body.labels), len(run.n)))
        self.z = np.zeros(len(run.n))
        self._held: dict[int, list[Array]] = defaultdict(list)
        self._funded: set[int] = set()
        run.watch(self._pass_on)
        run.explain(lambda *about: (c for each in self.judged._explainers for c in each(*about)))

    @property
    def places(self) -> Array:
        return self.lattice.ranks[:, 0]

    def tried(self) -> Array:
        """Return the probes that say something, in the order of their places."""
        systems = np.flatnonzero((self.run.n > 1) & ~self.run._shelved)
        return systems[np.argsort(self.places[systems])]

    def is_taken(self, place: int) -> bool:
        return place in self.places[: self.lattice.count]

    def at(self, place: int, purpose: str) -> int | None:
        """Return the probe at a place. A new one gets its share of α by its purpose."""
        i = self.lattice.system_at(np.array([place, 0]))
        if i is not None and i not in self._funded:
            self._funded.add(i)
            self.judge.tier[i] = (self._tiers.get(purpose) or self._tiers[AIM]).pop(0)
        return i

    def look(self, sampled: Array) -> None:
        run, sampled = self.run, sampled[self.run.n[sampled] > 1]
        if len(due := sampled[self.judged.n[sampled] > 0]):
            for systems, progress in self.judge.look(due):
                self.shares[:, systems] = progress.share
                sampled = np.union1d(sampled, systems)
            run._verdicts[:], run._shelved[:] = self.judged._verdicts, self.judged._shelved
        if len(sampled):
            self._estimate(sampled)

    def progress(self, systems: Array) -> Progress:
        shares = self.shares[:, systems]
        return Progress(self.run.n[systems], shares, self.judge.boundary(systems))

    def _estimate(self, systems: Array) -> None:
        run, body, n = self.run, self.run.region._body, self.run.n[systems]
        cuts = body.tangents(Frame(run.mean(systems), run.std(systems)))
        variance = np.einsum("skm,smn,skn->ks", cuts.normals, run.cov(systems), cuts.normals)
        g, stderr = cuts.c.T, np.sqrt(variance.clip(0) / n)
        below = run._denominators.means(systems)
        self.g[:, systems], self.stderr[:, systems] = np.array([g, stderr]) / np.where(
            below > 0, below, 1
        )

        # With few replications, t is put on the normal scale. An output that has not varied, or a
        # ratio that has no value, says nothing yet.
        t = ratio(g, stderr, tie=0.0)
        z = -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(n - 1, -np.abs(t)))
        z[(body.uses @ run.still(systems).T) | (below <= 0)] = 0.0
        self.z[systems] = z[body.uses.any(axis=1)].max(axis=0)
        # With a first stage, the guards have their say.
        if len(judged := systems[self.judged.n[systems] > 0]):
            inside, outside = self.shares[:, judged].clip(0, 1) * self.judge.boundary(judged).clip(
                0, 9
            )
            feasible = np.where(
                run.decided[judged], run.feasible[judged], body.contains(run.mean(judged))
            )
            self.z[judged] = np.where(feasible, -inside, outside)

    def _pass_on(self, batch: Batch) -> None:
        for i, rows in zip(
            batch.systems.tolist(), np.split(batch.rows, batch.starts[1:]), strict=True
        ):
            self._held[i].append(rows.copy())
            if self.run.n[i] >= self.n0:
                rows = np.concatenate(self._held.pop(i))
                self.judged._absorb(Batch(np.array([i]), np.array([len(rows)]), rows))
