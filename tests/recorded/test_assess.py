import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo

REGION = fo.parse_region("wait <= 6")


def table(**groups):
    return pd.DataFrame(
        [(k, v) for k, values in groups.items() for v in values], columns=["site", "wait"]
    )


def test_one_look_is_the_one_sided_t_test():
    spread = np.array([-2, -1, 0, 1, 2]) / 10
    reach = stats.t.isf(0.05 / 4, 4) * stats.sem(spread)
    data = table(**{f"s{k}": 6 + k * reach + spread for k in (-1.01, -0.99, 0.99, 1.01)})
    result = fo.assess(data, REGION, by="site")
    assert list(result.verdicts) == ["feasible", "undecided", "undecided", "infeasible"]
    assert list(result.more) == [0, 1, 1, 0] and "only once" in result.guarantee
    assert {*fo.assess(data, REGION, by="site", sequential=True).verdicts} == {"undecided"}


def test_more_is_what_the_t_test_would_need():
    values = 5.9 + np.tile([-1, 1], 5)
    sd, n = values.std(ddof=1), np.arange(11, 5000)
    needed = n[0.1 * np.sqrt(n) / sd >= stats.t.isf(0.05, n - 1)][0]
    assert fo.assess(table(a=values), REGION).more[0] == pytest.approx(needed - 10, rel=0.03)


def test_error_rate_with_few_rows_on_a_curved_region():
    count, rng = 3000, np.random.default_rng(0)
    data = pd.DataFrame(rng.normal([3, 4], 1, (count * 4, 2)), columns=["x", "y"])
    data["site"] = np.repeat(np.arange(count), 4)
    verdicts = fo.assess(data, fo.parse_region("x^2 + y^2 <= 25"), by="site", scope="each").verdicts
    for verdict in ("feasible", "infeasible"):
        assert 0 < np.mean(verdicts == verdict) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)


def test_three_rows_settle_clear_cases_and_one_settles_nothing():
    data = pd.DataFrame({"site": list("aaabbbc"), "x": [1, 1.1, 0.9, 9, 9.1, 8.8, 1]})
    data["y"], data["z"] = data["x"] ** 0.9, data["x"] ** 1.1
    for text in (["x <= 5", "y <= 5", "z <= 5"], "x^2 + y^2 + z^2 <= 25"):
        result = fo.assess(data, fo.parse_region(text), by="site")
        assert list(result.verdicts) == ["feasible", "infeasible", "undecided"]
        assert result.more[2] > 0


def test_more_for_curved_regions_rare_events_and_the_boundary():
    clear = pd.DataFrame({"a": [100, 101], "b": [0.1, 0.3]})
    assert 1 <= fo.assess(clear, fo.Ball([0, 0], 5, names=["a", "b"])).more[0] <= 3
    rare = fo.parse_region("wait <= 0.001")
    needed = 20 + fo.assess(table(a=[0] * 20), rare).more[0]
    for count, verdict in ((needed, "feasible"), (int(0.97 * needed), "undecided")):
        assert fo.assess(table(a=[0] * count), rare).verdicts[0] == verdict
    assert fo.assess(table(a=[5, 6, 7]), REGION).more[0] == 10**9


def test_low_confidence_does_not_go_against_the_data():
    assert fo.assess(table(a=[5.5, 6.5, 7.5]), REGION, confidence=0.2).verdicts[0] == "infeasible"


def test_labels_that_differ_only_in_case_are_pointed_out():
    result = fo.assess(table(north=[1, 2], North=[1, 2]), REGION, by="site")
    assert "'north' and 'North'" in str(result)


def test_a_mark_in_the_last_row_is_not_taken_for_the_delimiter(tmp_path):
    (tmp_path / "a.csv").write_text("name,x,remark\na,1,\na,2,\na,3,\nb,4,this; that\n")
    with pytest.raises(fo.DataError, match="Choose from: 'name', 'x', 'remark'"):
        fo.assess(tmp_path / "a.csv", "y <= 1", by="system")
