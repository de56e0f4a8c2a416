"""Names that a spreadsheet would compute, in the CSV files that we write."""

import csv
from itertools import product

from mess_env import Disaster, save_disaster

NAMES = ["=1+1", "+a", "-", "-1", "@SUM(A1)", "\uff1d1", "# 1", '=A("b,c")', "a=b", "t Zand"]


def test_names_stay_text_and_read_back_as_they_were(read, tmp_path):
    names = [quotes + name for quotes, name in product(["", "'", "''"], NAMES)] + [" =1", "'"]
    outages = [{"road": name} for name in names] + [{"generator": name} for name in names]
    outages += [{"feeder": a, "branch": b} for a, b in zip(names, reversed(names), strict=True)]
    disaster = Disaster(name="d", outages=outages, loads=[{"name": n, "factors": [0.5, 1]} for n in names])
    path = save_disaster(disaster, tmp_path / "d.csv")
    cells = {cell for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) for cell in row}
    assert {"'=1+1", "''=1+1", "'t Zand", "a=b"} <= cells
    assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@", "\uff1d"))]
    assert read(path) == disaster


def test_stored_tables_keep_their_names(write, read):
    unmarked = write("d.csv", "road,from_h\n=1+1,0\n'=1+1,0\n")
    marked = write("e.csv", "road,from_h,escaped\n'=1+1,0,true\n''=1+1,0,TRUE\n")
    for path in (unmarked, marked):
        assert [outage.road for outage in read(path).outages] == ["=1+1", "'=1+1"]
