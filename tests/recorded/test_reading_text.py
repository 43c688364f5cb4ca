"""Delimited text, as people save it."""

import codecs

import pytest

from feasopt._recorded import layout, sources
from feasopt._recorded.reading import read_replications
from feasopt_solvers.errors import DataError

CLEAN = "plan,rep,wait,cost\nThé,1,2.5,1200.25\n007,1,7,30\nThé,2,3.5,1300\nNA,1,-1,0.5\n"
TABS = CLEAN.replace(",", "\t")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200")
HEAD = "plan,rep,wait,cost\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_replications(path, **{"outputs": ["wait", "cost"], "by": "plan"} | options)

    return read


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 unmarked": TABS.encode("utf-16-be"),
    "cp1252": EUROPEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "upper case": CLEAN.replace(HEAD, HEAD.upper()),
    "title": "Results, by plan; May\nSeed;12\n\n" + EUROPEAN + ";;;\n",
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "junk column": CLEAN.replace("\n", ',"1,2 #?"\n'),
    "remarks left off": CLEAN.replace("cost", "cost,remark").replace("1300", "1300,slow"),
    "units": CLEAN.replace(HEAD, HEAD + ",,min,EUR\n"),
    "joined files": CLEAN.replace("NA", HEAD + "NA"),
    "total": CLEAN + "Total,5,12,2530.75\n",
    "footer": CLEAN + "# done\n\nExported on Monday\n",
}


@pytest.mark.parametrize("outputs", [["wait", "cost"], 2])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(read, form, outputs):
    got = read(FORMS[form], outputs=outputs)
    assert got.names == ["Thé", "007", "NA"]
    assert got.counts.tolist() == [2, 1, 1]
    assert got.rows.tolist() == [[2.5, 1200.25], [3.5, 1300], [7, 30], [-1, 0.5]]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("5%", 0.05),
        ("7,1 %", 0.071),
        ("1,234.5", 1234.5),
        ("1.234.567", 1234567),
        ("1\u202f234,567", 1234.567),
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1,234E-02", 0.01234),
        ("−2.5", -2.5),
        ("($3.50)", -3.5),
        ("3,50 €", 3.5),
        ("TRUE", 1),
    ],
)
def test_spellings_of_numbers(read, cell, value):
    assert read(f"plan;wait;cost\nA;{cell};1\n").rows.tolist() == [[value, 1]]


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("plan,wait,cost\nA,1.234,2\n", {}, 1.234),
        ("plan\twait\tcost\nA\t1.234\t2\n", {}, 1.234),
        ("plan;wait;cost\nA;1.234;2,5\n", {}, 1234),
        ('plan,wait,cost\nA,"1,234",2.5\n', {}, 1234),
        ("plan;wait;cost;load\nA;1,234;2;0,5\n", {}, 1.234),
        ("plan;wait;cost\nA;1,234;2\n", {"decimal": ","}, 1.234),
        ("plan;wait;cost\nA;1,234;2\n", {"decimal": "."}, 1234),
        ("wait\n1,5\n2,5\n", {"by": None, "outputs": 1}, 1.5),
    ],
)
def test_decimal_mark_follows_the_evidence(read, content, options, value):
    assert read(content, **options).rows[0, 0] == value


def test_summary_rows_are_skipped_and_listed(read):
    got = read(
        "plan\tReplication\twait\t\tcost\t\n"
        "a\t1\t1\t\t10\t\na\t2\t3\t\t30\t\na\t\t2\t12.7\t20\t127\n\n"
        "b\t1\t5\t\t50\t\nb\t2\t7\t\t70\t\nb\tMean\t6\t12.7\t60\t127\n"
    )
    assert got.rows.tolist() == [[1, 10], [3, 30], [5, 50], [7, 70]]
    assert got.notes == ("Skipped summary rows, which are not replications: lines 4, 8.",)


def test_replications_that_resemble_summaries_are_kept(read):
    got = read(HEAD + "a,1,1,1\na,,2,2\na,3,3,3\nb,,4,4\nb,,5,5\nAverage,1,6,6\nAverage,2,7,7\n")
    assert got.counts.tolist() == [3, 2, 2]
    assert "lines 3, 5, 6" in got.notes[0]


def test_grouping_and_output_order(read):
    got = read(CLEAN, by=["plan", "rep"], outputs=["COST", "wait"])
    assert got.names[:2] == ["plan=Thé, rep=1", "plan=007, rep=1"]
    assert (got.outputs, got.rows[0].tolist()) == (("COST", "wait"), [1200.25, 2.5])
    got = read(CLEAN.replace("rep", "lot"), by=None)
    assert (got.names, got.rows[:, 0].tolist()) == (["all"], [2.5, 7, 3.5, -1])


def test_options_settle_the_reading(read):
    assert read("1 2\n3 4\n", by=None, outputs=2, header=0).rows.tolist() == [[1, 2], [3, 4]]
    assert read("0,1\n3,4\n", by=None, outputs=2, header=1).rows.tolist() == [[3, 4]]
    assert read(HEAD + CLEAN, header=2).counts.sum() == 4
    assert read(CLEAN.replace(",", "!"), delimiter="!").counts.sum() == 4
    assert read((HEAD + "Да,1,2,3").encode("cp1251"), encoding="cp1251").names == ["Да"]
    assert "cp1252" in read(CLEAN.encode("cp1252")).notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEAD, {}, "no replications"),
        (bytes(range(128)), {}, "neither text"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (CLEAN.encode() + b"Th\xe9,3,1,1", {}, "line 6.*--encoding"),
        (codecs.BOM_UTF16_LE + b"a", {}, "--encoding"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"outputs": ["wiat"]}, "Did you mean 'wait'"),
        (CLEAN, {"outputs": 1}, "2 numeric columns.*Give the region names"),
        (CLEAN, {"by": "wait"}, "twice"),
        (CLEAN, {"header": 40}, "nothing on line 40"),
        ("1,2\n3,4\n", {"by": None, "outputs": 2}, "--header 0"),
        ("plan,wait,wait,cost\nA,1,2,3\n", {}, "columns 2 and 3"),
        (CLEAN + "A,1,2,5,3\n", {}, "line 6: the row has 5 cells"),
        (CLEAN + "A,2,3\n", {}, "line 6: the row has 3 cells"),
        (CLEAN + ",1,2,3\n", {}, "line 6, column 'plan': the label is blank"),
        (CLEAN + "\nA,1,,3\n", {}, "line 7, column 'wait': the value is missing"),
        (CLEAN + "A,1,2,NaN\n", {}, "line 6, column 'cost': 'NaN'"),
        (CLEAN + "A,1,2,1e999\n", {}, "line 6, column 'cost': '1e999'"),
        (CLEAN + "A,1,2,1_0\n", {}, "line 6, column 'cost': '1_0'"),
        (EUROPEAN + "A;1;2.5;3\n", {}, "line 6, column 'wait'.*decimal mark ','"),
        ("plan;wait;cost\nA;1,234;2\n", {}, "line 2, column 'wait'.*--decimal ,"),
        ("plan\twait\tcost\nA\t1\t980\nA\t2\t1.020\n", {}, "line 3, column 'cost'.*--decimal"),
        ('plan,wait,cost,remark\nA,1,2,"odd\nA,3,4,\n', {}, "line 2: a quotation mark"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(DataError, match="Cannot read"):
        read_replications(tmp_path / "absent.csv", outputs=1)
    with pytest.raises(DataError, match="directory"):
        read_replications(tmp_path, outputs=1)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(sources, "MAX_FILE_BYTES"), (layout, "MAX_COLUMNS"), (layout, "MAX_CELLS")],
)
def test_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(DataError, match="limit"):
        read(CLEAN)
