import numpy as np
import pandas as pd
import pytest

import feasopt as fo

SYSTEMS = {name: lambda rng, m=m: rng.normal(m) for name, m in [("a", [-1, -0.5]), ("b", [0.4, 0])]}
REGION = fo.Box(upper={"x": 0, "y": 0})


@pytest.mark.parametrize(
    "method", [fo.Anytime(), fo.BaturKim(0.3), fo.TwoStage(stages=3)], ids=repr
)
def test_rows_in_any_order_and_in_parts_give_what_classify_gives(method):
    study, shuffle = fo.Study(SYSTEMS, REGION, method, rng=4), np.random.default_rng(0).permutation
    while not study.done:
        jobs = [(name, j) for name in study.ask() for j in study.pending(name)]
        assert len(jobs) == sum(study.ask().values())
        for k in shuffle(len(jobs)):
            name, j = jobs[k]
            study.tell(name, SYSTEMS[name](study.stream(name, j)), replications=[j])
    expected = fo.classify(SYSTEMS, REGION, method, rng=4)
    assert study.ask() == {}
    pd.testing.assert_frame_equal(study.result().to_frame(), expected.to_frame(), check_exact=True)


@pytest.mark.parametrize(
    "rows",
    [
        np.array([[1, 2], [3, 6]]),
        [[1, 2], (3, 6)],
        [{"y": 2, "x": 1}, {"x": 3, "y": 6, "z": "text"}],
        {"y": [2, 6], "x": np.array([1, 3])},
        pd.DataFrame({"y": [2, 6], "x": [1, 3], "label": ["p", "q"]}),
    ],
)
def test_forms_of_rows(rows):
    study = fo.Study(["a"], REGION)
    study.tell("a", rows)
    study.tell("a", [])
    study.tell("a", {"x": 2, "y": 4})
    assert study.ask() == {"a": 17}
    assert study.result().means.tolist() == [[2, 4]] and not study.result().complete


def test_rows_beyond_the_request_are_kept_for_later():
    study = fo.Study(["a"], fo.Box(upper=0))
    study.tell("a", np.random.default_rng(0).normal(-0.3, 1, 5000))
    assert study.done and 20 < study.result().n[0] < study.result().simulated[0] == 5000


def test_a_bad_tell_changes_nothing():
    study = fo.Study(["alpha"], REGION)
    study.tell("alpha", [[1, 2]], replications=[3])
    for name, rows, numbers, message in [
        ("alpah", [[1, 2]], None, "Did you mean 'alpha'"),
        ("alpha", [[1, 2], [np.nan, 1]], None, "replication 1: output 'x' is NaN"),
        ("alpha", [[1, 2, 3]], None, "3 output"),
        ("alpha", [[1, 2]], [3], "told twice"),
        ("alpha", [[1, 2], [1, 2]], [5], "one for each row"),
    ]:
        with pytest.raises(fo.FeasoptError, match=message):
            study.tell(name, rows, numbers)
    assert study.ask() == {"alpha": 19}
