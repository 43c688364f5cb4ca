"""Workbooks, DataFrames, and the CSV that feasopt writes."""

import csv
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from feasopt._recorded import workbook
from feasopt._recorded.reading import read_replications
from feasopt._recorded.writing import write_csv
from feasopt_solvers.errors import DataError

ROWS = [["plan", "wait"], ["a", 1.234], [7, "5%"], ["a", 3]]


def save(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(tmp_path / "runs.xlsx")
    return tmp_path / "runs.xlsx"


def read(data, **options):
    return read_replications(data, **{"outputs": ["wait"], "by": "plan"} | options)


@pytest.mark.parametrize("outputs", [["wait"], 1])
def test_the_sheet_with_the_columns_is_read(tmp_path, outputs):
    got = read(save(tmp_path, About=[["Read me"]], Runs=[["Title"], [], *ROWS]), outputs=outputs)
    assert (got.names, got.rows.tolist()) == (["a", "7"], [[1.234], [3], [0.05]])
    assert "'Runs'" in got.notes[0]


def test_rival_sheets_need_a_choice(tmp_path):
    path = save(tmp_path, May=ROWS, June=ROWS[:2])
    assert read(path, sheet="june").rows.tolist() == [[1.234]]
    with pytest.raises(DataError, match="--sheet"):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'June'"):
        read(path, sheet="Jun")


def test_a_label_keeps_the_zeros_of_its_format(tmp_path):
    path = save(tmp_path, Runs=ROWS)
    book = openpyxl.load_workbook(path)
    book.active["A3"].number_format = "000"
    book.save(path)
    assert read(path).names == ["a", "007"]


def test_a_formula_needs_its_saved_value(tmp_path):
    path = save(tmp_path, Runs=[["wait"], [1], ["=A2*2"]])
    with pytest.raises(DataError, match="row 3, column 'wait': the formula has no saved value"):
        read(path, by=None)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v>2</v>")
            new.writestr(name, content.replace(b"<v></v>", b"<v>2</v>"))
    assert read(tmp_path / "saved.xlsx", by=None).rows.tolist() == [[1], [2]]


def test_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(DataError, match="unpacks to"):
        read(save(tmp_path, Runs=ROWS))


def test_dataframe_by_index_level_and_column():
    frame = pd.DataFrame(
        {"site": list("ABA"), "shift": [2.0, 1.0, 2.0], "wait": [1, 2, 3], "late": [True] * 3}
    )
    got = read(frame.set_index("site"), by=["site", "shift"], outputs=2)
    assert got.names == ["site=A, shift=2", "site=B, shift=1"]
    assert (got.outputs, got.rows.tolist()) == (("wait", "late"), [[1, 1], [3, 1], [2, 1]])


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, pd.NA, "slow", [1, 2]])
def test_dataframe_bad_cell(bad):
    with pytest.raises(DataError, match="position 1, column 'wait'"):
        read(pd.DataFrame({"wait": [1.0, bad]}), by=None)


def test_other_objects_are_refused():
    with pytest.raises(DataError, match="path or a pandas DataFrame"):
        read([1, 2])


def test_written_text_is_never_a_formula(tmp_path):
    rows = [["=1+1", -2.5], ["-x", np.float64(-1e-7)], [" @a", None], ["+é", "-3"]]
    write_csv(tmp_path / "out.csv", ["=name", "mean"], rows)
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=name", "mean"],
            ["'=1+1", "-2.5"],
            ["'-x", "-1e-07"],
            ["' @a", ""],
            ["'+é", "-3"],
        ]
