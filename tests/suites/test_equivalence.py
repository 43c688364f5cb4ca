"""On the same data, every spelling of a question gets the same answer and the same counts.

A question is drawn at random. Each way of asking is then given each of its spellings.
"""

import itertools
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytest

import feasopt as fo

LEVELS = [1.5, 1.2, 1.02, 0.8, 0.6]
CAP = 400


def draw(rng, n, size, rename=str, order=1):
    level = LEVELS[size]
    waits = rng.exponential(level, (n, 12))
    calls = rng.poisson(100, n)
    lost = rng.binomial(calls, 0.05 * level)
    x, cost = level * rng.gamma(9, 1 / 9, n), rng.normal(size, 1, n)
    outputs = {"x": x, "cost": cost, "waits": waits, "lost": lost, "calls": calls}
    return {rename(name): outputs[name] for name in list(outputs)[::order]}


@dataclass
class Spelling:
    """``key`` and ``limit`` say the same to a sweep, if the spelling can be swept."""

    region: Any
    tolerance: Any = 0
    key: str | None = None
    limit: float = 0
    side: str = "upper"
    simulator: dict = field(default_factory=dict)

    @property
    def systems(self):
        return fo.grid(fo.Batched(partial(draw, **self.simulator)), size=range(len(LEVELS)))

    def name(self, output):
        return self.simulator.get("rename", str)(output)


def of_any_quantity(text, limit, epsilon, rng):
    k, shift = int(rng.integers(2, 90)), int(rng.integers(1, 50))
    scaled, shifted, negated = f"{k} * {text}", f"{text} + {shift}", f"-({text})"
    up = f"{k * limit:.10g}"
    return [
        Spelling(f"{text} <= {limit}", epsilon, text, limit),
        Spelling(f"{text} <= {limit} ± {epsilon}"),
        Spelling(f"{limit} +/- {epsilon} >= {text}"),
        Spelling(f"{text} <= {limit}", {text: epsilon}, text, limit, simulator={"order": -1}),
        Spelling(f"{text}<={limit}", {f"{text} <= {limit}": epsilon}),
        Spelling(f"{scaled} <= {up}", k * epsilon, scaled, float(up)),
        Spelling(f"{scaled} <= {up}", {text: epsilon}, scaled, float(up)),
        Spelling(f"{text} <= {limit}", {scaled: k * epsilon}, text, limit),
        Spelling(f"{shifted} <= {limit} + {shift}", [epsilon], shifted, round(limit + shift, 9)),
        Spelling(f"{negated} >= -{limit}", epsilon, negated, -limit, "lower"),
        Spelling(f"q := {text} <= {limit}", {"q": epsilon}, f"q := {text}", limit),
    ]


def spellings(form, rng):
    near = round(float(rng.uniform(0.9, 1.1)), 2)
    if form == "mean":
        return [
            *of_any_quantity("x", near, 0.05, rng),
            Spelling(fo.Box(upper={"x": near}), [0.05]),
            Spelling(fo.Polyhedron([[4]], [4 * near], names=["x"]), {"x": 0.05}),
            Spelling(f"X <= {near}", 0.05, "X", near, simulator={"rename": str.upper}),
        ]
    if form == "pooled mean":
        inside = Spelling(f"mean(4 * waits) <= {4 * near}", {"waits": 0.05})
        return [*of_any_quantity("mean(waits)", near, 0.05, rng), inside]
    if form == "ratio":
        return of_any_quantity("lost / calls", round(0.05 * near, 4), 0.003, rng)
    if form == "baseline":
        text, limit = "(x - baseline(x))", round(near - 1, 2)
        return [
            *of_any_quantity(text, limit, 0.05, rng),
            Spelling(f"x <= baseline(x) + {limit}", {"x": 0.05}),
        ]
    edge = round(2.3 * near, 2)
    if form == "percentile":
        return [
            Spelling(f"p90(waits) <= {edge} ± 0.2"),
            Spelling(f"{edge} ± 0.2 >= quantile(waits, 90%)"),
            Spelling(f"60 * p90(waits) <= 60 * {edge} ± 12"),
            Spelling(f"p90(waits / 4) <= {edge} / 4 ± 0.05"),
        ]
    return [
        *of_any_quantity(f"P(waits > {edge})", 0.1, 0.01, rng),
        Spelling(f"p90(waits) <= {edge}", 0.01, "p90(waits)", edge),
        Spelling(f"60 * p90(waits) <= 60 * {edge}", {"p90(waits)": 0.01}),
        Spelling(f"P({edge} < waits) <= 10% ± 1%"),
        Spelling(f"P(waits <= {edge}) >= 90% ± 1%"),
    ]


def classify(each, **settings):
    found = fo.classify(each.systems, each.region, tolerance=each.tolerance, **settings)
    return found.verdicts.tolist(), found.n.tolist()


def select(each, **settings):
    objective = {"minimize": each.name("cost"), "within": 0.5}
    found = fo.select(each.systems, each.region, tolerance=each.tolerance, **objective, **settings)
    return found.best, found.n.tolist()


def sweep(each, **settings):
    limits = {each.side: {each.key: [each.limit]}}
    found = fo.sweep(each.systems, **limits, tolerance=each.tolerance, **settings)
    assert found.at(found.limits).verdicts.tolist() == found.verdicts[:, 0].tolist()
    return found.verdicts.tolist(), found.n.tolist()


def assess(each, rng, max_per_system, **settings):
    """The table has a row for each wait."""
    frames = []
    for name, system in each.systems.items():
        block = system.f(np.random.default_rng([rng, name.parameters["size"]]), 40)
        columns = {key: np.resize(values.T, (12, 40)).T.ravel() for key, values in block.items()}
        frames.append(pd.DataFrame(columns).assign(design=name, rep=np.arange(40).repeat(12)))
    found = fo.assess(
        pd.concat(frames), each.region, "design", tolerance=each.tolerance, **settings
    )
    return found.verdicts.tolist(), found.more.tolist()


def ordered(each, **settings):
    order = {each.name(output): -1 for output in ("x", "waits", "lost")} | {each.name("calls"): 0}
    order = {"lost / calls": -1} if "lost" in str(each.region) else order
    found = fo.classify(
        each.systems, each.region, tolerance=each.tolerance, monotone=order, **settings
    )
    return found.verdicts.tolist(), found.n.tolist(), list(found.inferred)


def threshold(each, baseline=None, **settings):
    system, over = fo.Batched(partial(draw, **each.simulator)), {"size": range(len(LEVELS))}
    found = fo.threshold(
        system,
        each.region,
        over=over,
        tolerance=each.tolerance,
        baseline=baseline and 2,
        **settings,
    )
    return found.feasible_at, found.infeasible_at, found.probes.n.tolist()


ASKERS = [classify, select, sweep, assess, ordered, threshold]
FORMS = ["mean", "pooled mean", "ratio", "baseline", "probability", "percentile"]


def cases():
    """The quick tests ask every form of ``classify``, and two forms in each other way."""
    for ask, form, seed in itertools.product(ASKERS, FORMS, (0, 1)):
        quick = seed == 0 and (ask is classify or form in ("ratio", "percentile"))
        if (ask, form) != (sweep, "percentile"):
            yield pytest.param(ask, form, seed, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize(("ask", "form", "seed"), [*cases()])
def test_every_spelling_gets_the_same_answer(ask, form, seed):
    settings = {"rng": seed, "max_per_system": CAP, "common": seed == 1}
    settings |= {"baseline": "size=2"} if form == "baseline" else {}
    first, *others = spellings(form, np.random.default_rng(seed))
    expected = ask(first, **settings)
    for each in (each for each in others if each.key or ask is not sweep):
        assert ask(each, **settings) == expected, each
