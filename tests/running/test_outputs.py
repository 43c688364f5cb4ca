"""What a simulator may return: durations, tensors, enums, and things that are of no use."""

from datetime import time, timedelta
from enum import Enum

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._inputs.durations import seconds


def mean_of(output, region="wait <= 1e6", **options):
    return fo.classify([lambda rng: (rng.random(), output)[1]], region, budget=20, **options)


@pytest.mark.parametrize(
    "text",
    [
        "0:04:49",
        "26:00:00.25",
        "1 days 02:03:04.5",
        "-1 days +23:59:59",
        "PT4M49.5S",
        "P1DT2H",
        "250 ms",
        "1h 3min",
        "0m1.234s",
        "3 µs",
        "1.5 hours",
        "-2s",
    ],
)
def test_text_is_read_as_pandas_reads_it(text):
    assert seconds(text) == pytest.approx(pd.Timedelta(text) / pd.Timedelta("1s"), rel=1e-12)


@pytest.mark.parametrize("amount", [-1.5, 0, 289, 86_400, 200_000.25])
def test_text_that_python_and_pandas_write(amount):
    duration = pd.Timedelta(seconds=amount)
    for text in (str(duration), str(duration.to_pytimedelta())):
        assert seconds(text) == amount
    assert seconds(abs(duration).isoformat()) == abs(amount)


def test_other_spellings_and_what_is_no_duration():
    known = {"1-00:00:05": 86_405, "4:49.5": 289.5, "0:00:01,5": 1.5, time(0, 4, 49): 289}
    assert {text: seconds(text) for text in known} == known
    for other in ("4:49", "5 m", "1,234 ms", "P1M", "P", "3 sheep", "2024-01-01 10:00:00", "7"):
        assert seconds(other) is None


@pytest.mark.parametrize(
    "duration",
    [timedelta(minutes=3), np.timedelta64(3, "m"), pd.Timedelta("3min"), "0:03:00", "3 min"],
)
def test_durations_are_seconds_and_say_so(duration, tmp_path):
    region = fo.Box(upper={"wait": 200, "cost": 2})
    study = fo.Study([0], region)
    study.tell(0, {"wait": [duration] * 20, "cost": [1.5] * 20})
    blocks = [
        lambda rng, n: pd.DataFrame({"cost": rng.random(n) * 0 + 1.5, "wait": [duration] * n}),
        lambda rng, n: (rng.random(), [[duration, 1.5]] * n)[1],
    ]
    for result in (
        mean_of([duration, 1.5], region),
        mean_of({"cost": 1.5, "wait": duration}, region, store=tmp_path / "s.db"),
        fo.assess(tmp_path / "s.db", region),
        study.result(),
        *(fo.classify([fo.Batched(block)], region, budget=20) for block in blocks),
    ):
        assert result.means.tolist() == [[180, 1.5]] and "in seconds" in str(result)
    pooled = mean_of({"waits": [duration, timedelta(0)]}, "mean(waits) <= 100", report=["waits[0]"])
    assert "in seconds: 'waits'" in str(pooled) and "90" in str(pooled)
    assert "seconds" not in str(mean_of({"x": 1, "took": duration}, fo.Box(upper=[5])))


def test_durations_with_no_length_and_as_limits():
    with pytest.raises(fo.SimulationError, match="no fixed length"):
        mean_of({"wait": np.timedelta64(1, "M")})
    with pytest.raises(fo.SimulationError, match="NaN"):
        mean_of({"wait": np.timedelta64("NaT", "s")})
    with pytest.raises(fo.SimulationError, match="h:mm:ss"):
        mean_of({"wait": "4:49"})
    with pytest.raises(fo.InputError, match="duration"):
        fo.Box(upper=[np.timedelta64(3, "m"), 1.5])


class Hostile:
    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")


class Tensor(Hostile):
    def tolist(self):
        return 2.5


def test_an_unused_output_never_stops_a_run(tmp_path):
    endless = []
    endless.append(endless)
    for k, unused in enumerate([Hostile(), endless, [1, [2, Hostile()]], 10**400, {1: 2}, b"x"]):
        batched = fo.Batched(lambda rng, n, x=unused: {"wait": rng.random(n), "loss": x})
        assert fo.classify([batched], "wait <= 9", store=tmp_path / f"b{k}").feasible
        assert mean_of({"wait": 1, "loss": unused}, store=tmp_path / f"s{k}").means[0, 0] == 1
    assert mean_of({"wait": Tensor()}).means[0, 0] == 2.5
    with pytest.raises(fo.SimulationError, match=r"'wait' cannot be read.*requires grad"):
        mean_of({"wait": Hostile()})


def test_real_tensors():
    torch = pytest.importorskip("torch")
    weights = torch.tensor([1.0, 2.0], requires_grad=True)
    outputs = {
        "wait": weights.sum(),
        "half": weights.bfloat16(),
        "sparse": torch.eye(2).to_sparse(),
    }
    assert mean_of(outputs, ["wait <= 9", "half[1] <= 9"]).means.tolist() == [[3, 2]]
    assert mean_of(weights, fo.Box(upper=[9, 9])).means.tolist() == [[1, 2]]
    batched = fo.Batched(lambda rng, n: torch.tensor(rng.random((n, 1))) * weights)
    assert fo.classify([batched], fo.Box(upper=[9, 9])).feasible


def test_a_string_enum_is_a_key():
    output = Enum("Output", {"WAIT": "wait"}, type=str)
    assert mean_of({output.WAIT: 2}).means[0, 0] == 2
    batched = fo.Batched(lambda rng, n: {output.WAIT: rng.random(n)})
    assert fo.classify([batched], "wait <= 9").feasible


def test_a_used_label_must_be_unique():
    import pyarrow as pa

    frame = pd.DataFrame([[1.0, 9.0, 3.0]], columns=["wait", "wait", "cost"])
    arrow = pa.table([[1.0], [9.0], [3.0]], names=list(frame))
    for output in (frame, frame.iloc[0], arrow):
        with pytest.raises(fo.SimulationError, match="'wait' occurs twice"):
            mean_of(output)
        assert mean_of(output, "cost <= 5").means[0, 0] == 3
    with pytest.raises(fo.SimulationError, match="'wait' occurs twice"):
        fo.Study([0], "wait <= 5").tell(0, frame)
    with pytest.raises(fo.SimulationError, match="'1' occurs twice"):
        mean_of({1: 0, "1": 9}, "`1` <= 5")
    with pytest.raises(fo.SimulationError, match="'wait' occurs twice"):
        mean_of(pd.Series([1, 9, 3, 4], ["wait", "wait", "a", "b"]), fo.Box(upper=[5, 5]))
    with pytest.raises(fo.InputError, match="'wait' occurs twice"):
        fo.Normal(frame)


def test_a_column_that_numpy_cannot_hold(capfd):
    import polars as pl

    frame = pl.DataFrame({"wait": [1.0, 3.0], "id": pl.Series([2**100, 1], dtype=pl.Int128)})
    assert fo.assess(frame, "wait <= 9").means[0, 0] == 2
    assert fo.assess(frame, "id <= 9").means[0, 0] == 2.0**99
    assert mean_of(frame[:1]).means[0, 0] == 1 and not capfd.readouterr().err


def test_a_nan_says_what_to_do_and_the_advice_works():
    with pytest.raises(fo.SimulationError, match=r"mean of nothing.*mean\(waits\)"):
        mean_of({"wait": np.nan})
    with pytest.raises(fo.SimulationError, match="Leave out the entries"):
        mean_of({"waits": [1, np.nan]}, "mean(waits) <= 9")
    sometimes_nobody = [lambda rng: {"waits": rng.random(rng.integers(3))}]
    assert fo.classify(sometimes_nobody, "mean(waits) <= 9", rng=0).feasible


@pytest.mark.slow
def test_the_note_on_durations_comes_back_from_workers():
    block = fo.Batched(lambda rng, n: rng.integers(1, 3, n).astype("m8[m]"))
    for system in (block, lambda rng: {"wait": timedelta(minutes=1 + rng.random())}):
        result = fo.classify([system], "wait <= 200", workers=2)
        assert 60 < result.means[0, 0] < 120 and "in seconds" in str(result)
