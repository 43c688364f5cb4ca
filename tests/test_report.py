"""The HTML report, as text and in a browser."""

import html
import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._cli import main

HOSTILE = '<script>alert(1)</script><img src="x.png">{{ 7*7 }} $a^$ " id="' + "w" * 120


def shop(rng, n, tills, speed=1):
    waits = rng.exponential(24 / (tills * speed), (n, 10))
    return {
        "wait": waits.mean(axis=1),
        "waits": waits,
        "cost": rng.normal(20 * tills + 25 * speed, 8, n),
    }


DESIGNS = fo.grid(fo.Batched(shop), tills=range(1, 11), speed=np.arange(1, 3.5, 0.25))
LIMITS, QUICK = ["wait <= 4", "cost <= 160"], {"rng": 0, "max_per_system": 300}
KINDS = {
    "verdicts": lambda: fo.classify(DESIGNS, LIMITS, **QUICK),
    "ordered": lambda: fo.classify(
        DESIGNS, "p90(waits) <= 9 ± 0.5", monotone={"waits": -1}, **QUICK
    ),
    "selection": lambda: fo.select(
        DESIGNS, LIMITS[0], minimize="cost", within=3, tolerance=0.2, **QUICK
    ),
    "sweep": lambda: fo.sweep(DESIGNS, {"wait": [3, 4, 5], "cost": [150, 200]}, **QUICK),
    "threshold": lambda: fo.threshold(
        fo.Batched(shop), "wait <= 4.4", {"tills": (1, 30)}, within=0.5, rng=0
    ),
    "comparison": lambda: fo.compare(
        fo.Normal([0, 2]), "x <= 1", [fo.Anytime(), fo.BaturKim(0.3)], 3, rng=0
    ),
    "hostile": lambda: fo.classify(
        fo.Normal(pd.DataFrame({HOSTILE: [0, 9]}, [HOSTILE, "b"])),
        fo.Box(upper={HOSTILE: 4}),
        rng=0,
    ),
}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    @cache
    def write(kind):
        KINDS[kind]().to_html(path := tmp_path_factory.mktemp("pages") / f"{kind}.html")
        return path

    return write


def some_quick(kinds):
    quick = ("selection", "threshold", "hostile")
    return [pytest.param(kind, marks=[pytest.mark.slow] * (kind not in quick)) for kind in kinds]


@pytest.mark.parametrize("kind", some_quick(KINDS))
def test_a_page_has_its_parts_in_order_and_is_small(kind, page):
    text = page(kind).read_text("utf-8")
    parts = [
        'class="answer"',
        "What was asked",
        "<svg",
        "<table",
        "relied on</h2>",
        "How to repeat it",
    ]
    assert sorted(places := [text.index(part) for part in parts]) == places and len(text) < 1e6
    assert (
        text.count("<svg") == text.count('role="img" aria-label=')
        and "could not be drawn" not in text
    )
    assert not re.search(r"<script|<img|https?:", text)
    assert (html.escape(HOSTILE[:25]) in text) == (kind == "hostile")
    assert ("waits never rises" in text) == (kind == "ordered")


@pytest.mark.parametrize("kind", some_quick(KINDS))
def test_in_a_browser_nothing_is_fetched_and_nothing_overflows(kind, page, browser):
    tab, requests = browser.new_page(), []
    tab.on("request", lambda request: requests.append(request.url))
    for width in (400, 1200):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(page(kind).as_uri())
        boxes = (
            "[...document.querySelectorAll('body, body :not(svg *)')]"
            ".map(e => e.getBoundingClientRect().right)"
        )
        assert (
            max(*tab.evaluate(boxes), tab.evaluate("document.documentElement.scrollWidth")) <= width
        )
    assert {url for url in requests if not url.startswith("data:")} == {page(kind).as_uri()}


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("There is no chromium on the PATH, so the report is not tried in a browser.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.mark.slow
@pytest.mark.parametrize("ask", [fo.classify, fo.select, fo.sweep])
def test_a_hundred_thousand_designs_are_counted(ask, tmp_path):
    systems = fo.Normal(np.random.default_rng(0).normal(0, 9, (100_000, 2)))
    question = {"upper": [[0, 1], [2]]} if ask is fo.sweep else {"region": fo.Box(upper=[0, 0])}
    question |= {"minimize": 0} if ask is fo.select else {}
    ask(systems, **question, max_per_system=25, rng=0).to_html(path := tmp_path / "r.html")
    assert path.stat().st_size < 3e6 and "Another 99,900" in path.read_text("utf-8")


@pytest.mark.slow
def test_the_command_line_writes_one(tmp_path):
    (runs := tmp_path / "runs.csv").write_text("wait\n1\n2\n1.5\n")
    assert (
        main(["assess", str(runs), "--require", "wait <= 1.6", "--html", str(tmp_path / "r.html")])
        == 0
    )
    assert "Waiting for" in (tmp_path / "r.html").read_text("utf-8")
    assert main(["assess", str(runs), "--require", "wait <= 9", "--html", str(runs)]) == 2
