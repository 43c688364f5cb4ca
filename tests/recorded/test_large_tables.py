"""The quick reading of a large table is the careful one, or gives way to it."""

import numpy as np
import pandas as pd
import pytest

from feasopt._recorded import clean, sources
from feasopt._recorded.reading import read_replications
from feasopt_solvers.errors import DataError

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "plan": RNG.choice(["007", "NA", "Thé, 2"], 300),
        "rep": np.arange(300),
        "wait": RNG.normal(size=300).round(5),
        "count": RNG.integers(900, 999, 300),
        "remark": RNG.choice(["", "slow"], 300),
    }
)
CSV = ROWS.to_csv(index=False)
EUROPEAN = ROWS.to_csv(index=False, sep=";", decimal=",")
QUICK = {
    "plain": CSV,
    "title": "Results\n\n" + CSV + "\n\n",
    "bom and crlf": "\ufeff" + CSV.replace("\n", "\r\n"),
    "european": EUROPEAN,
    "tabs": ROWS.to_csv(index=False, sep="\t"),
    "all quoted": ROWS.to_csv(index=False, quoting=1),
    "padded label": CSV + " NA ,900,1,2,\n",
    "blank label": CSV + ",900,1,2,\nNA,901,1,2,\n",
    "number repeats": CSV + "NA,900,1,2,\nNA,900,2,2,\n",
}
CAREFUL = {
    "total": CSV + "Total,,12,2530,\n",
    "numbered total": CSV + "Total,301,12,2530,\n",
    "summary": CSV + "NA,,1,2,\nNA,900,1,2,\n",
    "joined": CSV + CSV.splitlines()[0] + "\nNA,900,1,2,\n",
    "short": CSV + "NA,900,1\n",
    "long": CSV + "NA,900,1,5,2,x\n",
    "missing": CSV + "NA,900,,2,\n",
    "infinite": CSV + "NA,900,inf,2,\n",
    "percent": CSV + "NA,900,5%,2,\n",
    "blank line": CSV + "\nNA,900,1,2,\n",
    "open quote": CSV + 'NA,900,1,2,"odd\nNA,901,1,2,\n',
    "thousands": EUROPEAN + "NA;900;1,5;1.020;\n",
    "cp1252 later": CSV.replace("é", "e").encode() + "é,900,1,2,\n".encode("cp1252"),
}


def reading(path):
    try:
        got = read_replications(path, outputs=["wait", "count"], by="plan")
    except DataError as error:
        return str(error)
    return got.names, got.counts.tolist(), got.rows.tolist(), got.notes


@pytest.mark.parametrize("form", QUICK | CAREFUL)
def test_both_readers_agree(form, tmp_path, monkeypatch):
    content, path = (QUICK | CAREFUL)[form], tmp_path / "runs.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    careful = reading(path)
    for module in (clean, sources):
        monkeypatch.setattr(module, "HEAD_BYTES", 1000)
    if form in QUICK:
        monkeypatch.setattr(sources, "read_delimited", None)
    assert reading(path) == careful
