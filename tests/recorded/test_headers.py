"""A name is read above its own cells, or the file is refused."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from feasopt._recorded.reading import read_replications
from feasopt._recorded.replications import Shaping
from feasopt_solvers.errors import DataError

AS_ROWS = Shaping("rows")
RNG = np.random.default_rng(0)
VALUES = RNG.normal([8, 2], 1, (12, 2)).round(3)


@pytest.fixture
def read(tmp_path):
    def read(content, *outputs, **options):
        (tmp_path / "runs.txt").write_text(content)
        return read_replications(tmp_path / "runs.txt", outputs=outputs or 2, **options)

    return read


def saved(values=VALUES, **options):
    np.savetxt(file := io.StringIO(), values, **options)
    return file.getvalue()


@pytest.mark.parametrize("comments", ["# ", "#", "% ", ""])
@pytest.mark.parametrize("fmt", ["%.18e", "%g", "%9.3f"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt(read, comments, fmt, delimiter):
    header = "queue and wait\n" + delimiter.join(["wait", "queue"])
    content = saved(header=header, comments=comments, fmt=fmt, delimiter=delimiter)
    assert read(content, "queue", "wait").rows.tolist() == VALUES[:, ::-1].tolist()
    assert read(content.partition("\n")[2]).rows.tolist() == VALUES.tolist()


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt_appended(read, delimiter):
    one = saved(header=f"wait{delimiter}queue", footer="the end", delimiter=delimiter)
    assert read(one + one, "wait").rows[:, 0].tolist() == [*VALUES[:, 0]] * 2
    with pytest.raises(DataError, match="another order"):
        read(one + saved(header=f"queue{delimiter}wait", delimiter=delimiter), "wait")
    assert read(saved(header="wait queue", delimiter=delimiter), "queue").rows[0] == VALUES[0, 1]


def random_frame(rng):
    n = int(rng.integers(3, 14))
    columns = {
        "rep": np.arange(n),
        "plan": rng.choice(["a", "Plan B", "the long one"][: rng.integers(1, 4)], n),
        "Avg wait": rng.normal(4, 1, n).round(rng.integers(1, 7)),
        "cost": rng.normal(100, 30, n).round(1),
        "lost": rng.integers(0, 12, n),
        "time in queue": rng.normal(0, 1000, n),
        "x": rng.normal(size=n).round(2),
    }
    chosen = ["cost", *rng.choice([name for name in columns if name != "cost"], 3, replace=False)]
    return pd.DataFrame({str(name): columns[name] for name in rng.permutation(chosen)})


def columns_read(read, content, frame):
    for name in frame.select_dtypes("number"):
        yield lambda name=name: np.testing.assert_allclose(
            read(content, name, shaping=AS_ROWS).rows[:, 0], frame[name], atol=1e-5, err_msg=content
        )


@pytest.mark.parametrize("count", [25, pytest.param(150, marks=pytest.mark.slow)])
def test_to_string_is_read_back(read, count):
    rng = np.random.default_rng(count)
    for frame in (random_frame(rng) for _ in range(count)):
        for content in (
            frame.to_string(),
            frame.to_string(index=False),
            frame.rename_axis("id").to_string(show_dimensions=True),
        ):
            for check in columns_read(read, content, frame):
                check()


@pytest.mark.parametrize("count", [25, pytest.param(600, marks=pytest.mark.slow)])
def test_no_spacing_gives_a_name_its_neighbours_cells(read, count):
    rng = np.random.default_rng(count)
    for frame in (random_frame(rng) for _ in range(count)):
        gap, width = " " * rng.integers(1, 4), rng.choice([0, 0, 7, 12])
        form = f"{{:{rng.choice(list('<>^'))}{width or ''}}}".format
        rows = [list(frame), *frame.round(6).astype(str).to_numpy()]
        content = rng.choice(["", "# "]) + "\n".join(gap.join(map(form, row)) for row in rows)
        for check in columns_read(read, content, frame):
            with suppress(DataError):
                check()


def test_labels_and_durations_with_spaces(read):
    flow = pd.to_timedelta([289, 90_000, 60], unit="s")
    frame = pd.DataFrame({"plan": ["Plan A", "Plan B", "Plan A"], "flow": flow})
    for content in (frame.to_string(), frame.to_string(index=False)):
        got = read(content, "flow", by="plan")
        assert (got.names, got.rows[:, 0].tolist()) == (["Plan A", "Plan B"], [289, 60, 90_000])
    indexed = frame.assign(cost=[1, 2, 3]).set_index("plan")[["cost"]].to_string()
    assert read(indexed, "cost", by="plan").rows[:, 0].tolist() == [1, 3, 2]


@pytest.mark.parametrize(
    "content",
    [
        '"plan" "wait" "cost"\n"1" "a b" 4.5 100\n"2" "a b" 3.5 90\n"3" "c" 2 80\n',
        '"wait","cost"\n"r1",4.5,100\n"r7",3.5,90\n"r9",2,80\n',
        '"wait","cost","note"\n"1",4.5,100,""\n"2",3.5,90,""\n"3",2,80,""\n',
        "plan\twait\tcost\n1\ta\t4.5\t100\n2\ta\t3.5\t90\n5\tb\t2\t80\n",
        "wait cost\n1 4.5 100\n2 3.5 90\n3 2 80\n",
        "rep,wait,cost\n1,4.5,100,\n2,3.5,90,\n3,2,80,\n",
        "# wait cost\n1 4.5 100\n2 3.5 90\n3 2 80\n",
        "#   wait   cost\n4    4.5    100\n7    3.5     90\n9      2     80\n",
        "#\twait\tcost\n4.5\t100\n3.5\t90\n2\t80\n",
        "wait   Avg lost   cost\n 4.5        1    100\n3.5  22    90\n 2        3     80\n",
        "plan      wait    note    cost\n------  ------  ------  ------\n"
        "a          4.5             100\n"
        "b c        3.5    slow      90\na            2              80\n",
        "plan  lost  wait  cost\na  55.0  4.5  100\na  88.8  3.5  90\na  104.4  2  80\n",
        "wait cost note\n4.5 100\n3.5 90 slow\n2 80\n",
        "wait,cost,lost\n4.5,100\n3.5,90,1\n2,80,2\n",
        "wait,cost,note\n4.5,100\n3.5,90\n2,80\n",
    ],
)
def test_what_a_file_proves_is_read(read, content):
    assert read(content, "wait", "cost").rows.tolist() == [[4.5, 100], [3.5, 90], [2, 80]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Avg wait cost lost\n3.7 101 0\n3.8 99 6\n", "more names than the rows have cells"),
        ("id\t\tcost\tlost\n1\t101\t0\n2\t99\t6\n", "more names"),
        ("wait (mean, min),cost,lost\n3.7,101,0\n3.8,99,6\n", "more names"),
        ("# cost lost\n101 0 7\n99 6 8\n98 1 9\n", "Give each column a name"),
        ("cost lost rep\n101 0 1\n6 2\n98 1 3\n97 1 4\n", "line 3: the row has 2 cells"),
        (
            "plan x cost Avg wait\nPlan B    7     101     3\nPlan B    8     99     4\n",
            "more names",
        ),
        ("rep cost\n1 101 0\n2 99 6\n3 98 1\n", "Give each column a name"),
        ("day,cost\n1,101,5\n2,99,6\n3,98,1\n", "Give each column a name"),
        ("wait cost lost\n3.7 101 0\n99 6\n3.8 99 6\n", "line 3: the row has 2 cells"),
        ("wait,cost,lost\n3.7,101,0\n3.8,99,6\n3.9,1", "line 4: the row has 2 cells"),
        ("plan,cost,lost\na,101,0\n99,6\nb,9,1\nb,8,1", "line 3: the row has 2 cells"),
    ],
)
def test_what_it_does_not_prove_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, "cost")


def test_one_column_with_row_names(read):
    for content in (
        '"n"\n"1" 234\n"2" 567\n',
        '"n"\n"1",234\n"2",567\n',
        "     n\n0  234\n1  567\n",
    ):
        assert read(content, "n").rows.tolist() == [[234], [567]]


def test_short_rows_of_other_metrics(read):
    content = "RepNum,Name,Count,Average,Maximum\n" + "".join(
        f"{k},System Time,100,{k}.5,9\n{k},Served,{90 + k}\n" for k in (1, 2)
    )
    assert read(content, "System Time", value="Average").rows.tolist() == [[1.5], [2.5]]
    assert read(content, "Served", value="Count").rows.tolist() == [[91], [92]]
    with pytest.raises(DataError, match="line 3: the row has 3 cells"):
        read(content, "Served", value="Average")
