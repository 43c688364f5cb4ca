"""The cells of the calibration study: each form of requirement, noise, company and streams.

A design's outputs are proportional to its *level*, times a noise of mean one. Every limit is at
level 1, with a tolerance of 0.1. So a design at 1.1 must not pass, nor one at 0.9 fail.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import feasopt as fo

Rng = np.random.Generator
TOO_HIGH, LOW_ENOUGH, HOPELESS = 1.1, 0.9, 20.0
NOISES: dict[str, Callable[[Rng, int], Any]] = {
    "normal": lambda rng, n: rng.normal(1, 0.2, n),
    "skewed": lambda rng, n: rng.lognormal(-0.5, 1, n),
    "mostly zero": lambda rng, n: (rng.random(n) < 0.04) * rng.uniform(0, 50, n),
}
FORMS = {
    "mean": "x / 60 <= 1 / 60 ± 0.1 / 60",
    "ratio": "lost / calls <= 1% ± 0.1%",
    "complement": "served / calls >= 99% ± 0.1%",
    "pooled mean": "mean(sizes) <= 1 ± 0.1",
    "probability": "P(waits > 10) <= 1% ± 0.1%",
    "percentile": "p99(delays) <= 10 ± 1",
    "baseline": "cost <= 1.01 * baseline(cost) ± 0.1",
    "curved": "norm(x, y) <= 1 ± 0.1",
}
COMPANY = {
    "alone": [TOO_HIGH],
    "beside a hopeless one": [HOPELESS, TOO_HIGH],
    "among many": [TOO_HIGH] * 5 + [LOW_ENOUGH] * 5,
}


def outputs(form: str, noise: str, rng: Rng, n: int, level: float) -> dict[str, Any]:
    """The draws that all designs share come first, so that common streams keep them in step."""
    base, calls = rng.normal(100, 10, n), rng.poisson(100, n)
    x = level * NOISES[noise](rng, n)
    share = np.clip(x / 100, 0, 1)[:, None]
    if form == "pooled mean":
        return {"sizes": x[:, None] * rng.exponential(1, (n, 10))}
    if form == "probability":  # arrays whose length varies
        waits = 20.0 * (rng.random((n, 200)) < share)
        return {"waits": [row[:count] for row, count in zip(waits, calls // 2, strict=True)]}
    if form == "percentile":
        return {"delays": 20.0 * (rng.random((n, 50)) < share)}
    lost, y = calls * x / 100, rng.normal(0, 0.2, n)
    return {"x": x, "y": y, "cost": base + x, "lost": lost, "served": calls - lost, "calls": calls}


@dataclass(frozen=True)
class Cell:
    form: str
    noise: str
    company: str
    common: bool

    def __str__(self) -> str:
        return f"{self.form}, {self.noise}, {self.company}, {'common' if self.common else 'own'}"

    def errs(self, seed: int, cap: int) -> tuple[bool, bool]:
        """Tell whether a run has any wrong verdict, and any that has no caution."""
        levels = np.array(COMPANY[self.company] + [0.0] * (self.form == "baseline"))
        draw = partial(outputs, self.form, self.noise)
        systems = [fo.Batched(partial(draw, level=level)) for level in levels]
        baseline = len(levels) - 1 if self.form == "baseline" else None
        found = fo.classify(
            systems,
            FORMS[self.form],
            baseline=baseline,
            common=self.common,
            max_per_system=cap,
            rng=seed,
            progress=False,
        )
        wrong = found.verdicts == np.where(levels > 1, "feasible", "infeasible")
        return bool(wrong.any()), bool((wrong & (found.cautions == "")).any())


def cells() -> Iterator[Cell]:
    """One system alone has no use for common streams, unless it has a baseline."""
    for cell in itertools.starmap(Cell, itertools.product(FORMS, NOISES, COMPANY, (False, True))):
        if not (cell.common and cell.company == "alone" and cell.form != "baseline"):
            yield cell
