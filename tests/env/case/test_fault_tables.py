"""Faults in CSV files and workbooks, and the tables that were read before there were any."""

import csv
import re
from pathlib import Path

import pytest

from mess_env import CaseError, CaseWarning, Disaster, load_case, load_disaster, save_disaster
from mess_env.case.recording import to_faults
from mess_env.case.schema import Fault
from mess_env.loading.inspection import inspect_file
from workbooks import workbook

NAMES = ["=1+1", "+a", "-", "-1", "@SUM(A1)", "\uff1d1", "# 1", '=A("b,c")', "t Zand"]
NOTES = [["Tickets of the storm"], ["Closed in", 2030]]
CREW = {"crews": [{"name": "c", "depot": "yard"}]}
FAULTS = (
    Fault(feeder="east", branch="1-2", estimate_h=2.5, work_h=4.25),
    Fault(feeder="east", branch="3-2", estimate_h=1),
    Fault(feeder="west", branch="2-3", estimate_h=0.75, work_h=0.5),
)
SHEET = [list(Fault.model_fields), *([*dict(fault).values()] for fault in FAULTS)]
OWN_SHEET = [["Circuit", "Span", "ETR", "Took"], ["east", "1-2", 150, 4.25], ["east", "3-2", 60, "n/a"]]
OWN_SHEET += [["west", "2-3", 45, 0.5]]
OWN_COLUMNS = {"feeder": "Circuit", "branch": "Span", "estimate_min": "ETR", "work_h": 4}
OUTAGES = [["road", "from_h"], ["west-east", 1]]


def test_a_file_of_nothing_but_faults_is_laid_on_the_cases_branches(samples):
    case = load_case("tiny", CREW)
    disaster = load_disaster(samples / "faults.csv", case)
    assert disaster == Disaster(name="faults", faults=FAULTS)
    estimate_h, work_h = to_faults(disaster, case)
    assert (estimate_h.tolist(), work_h.tolist()) == ([0, 0.75, 2.5, 1, 0, 0], [0, 0.5, 4.25, 1, 0, 0])


@pytest.mark.parametrize("key", ["disasters.d", "disasters.d.faults"])
@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        (
            "a.csv",
            "Feeder;Branch;Estimate (min);Work (h)\neast;1-2;150;4,25\neast;3-2;60;-\nwest;2-3;45;0,5",
            {},
        ),
        ("a.csv", "\n".join(",".join(map(str, row)) for row in OWN_SHEET), {"columns": OWN_COLUMNS}),
        ("a.xlsx", workbook(Notes=NOTES, Tickets=SHEET), {}),
        ("a.xlsx", workbook(Notes=NOTES, Tickets=OWN_SHEET), {"columns": OWN_COLUMNS}),
        ("a.xlsx", workbook(May=SHEET[:2], June=SHEET), {"sheet": "June"}),
    ],
    ids=range(5),
)
def test_a_case_names_a_table_as_a_disaster_or_as_its_faults(write, key, name, content, options):
    case = load_case("tiny", CREW | {key: {"file": write(name, content), **options}})
    assert case.disasters[-1] == Disaster(name="d", faults=FAULTS)


def test_a_disasters_document_names_a_table_beside_it(samples, write, read):
    write("tickets.csv", (samples / "faults.csv").read_text("utf-8"))
    assert read(write("d.yaml", "faults: tickets.csv")).faults == FAULTS


@pytest.mark.parametrize(("faults", "options"), [(SHEET, {}), (OWN_SHEET, {"columns": OWN_COLUMNS})])
def test_a_workbook_keeps_each_kind_of_row_on_its_sheet(write, read, faults, options):
    content = workbook(Notes=NOTES, Roads=OUTAGES, Tickets=faults, Grid=[["grid_return_h"], [4]])
    outages = [{"road": "west-east", "from_h": 1}]
    expected = Disaster(name="d", outages=outages, faults=FAULTS, grid_return_h=4)
    assert read(write("d.xlsx", content), **options) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("feeder,branch,estimate_h\neast,1-2,", "error: .*row 2: a fault needs estimate_h"),
        ("feeder,branch,work_h\neast,1-2,3", "error: .*row 2: a fault needs estimate_h"),
        ("branch,estimate_h\n1-2,3", "error: .*row 2: a fault needs feeder"),
        ("feeder,branch,estimate_h\neast,1-2,soon", "error: .*row 2: found 'soon' under estimate_h"),
        ("feeder,branch,estimate_h\neast,1-2,0", "error: .*row 2: .*estimate_h: found 0.0; .* more than 0"),
        ("feeder,branch,estimate_h\neast,1-2,inf", "error: .*row 2: .*a finite number"),
        ("feeder,branch,from_h,estimate_h\neast,1-2,,3\neast,2-3,,", "error: .*row 3: .*needs from_h"),
        ("feeder,branch,estimate\neast,1-2,3", "did you mean estimate_h"),
        (workbook(May=SHEET, June=SHEET), "error: .*the sheets May, June all hold faults"),
        (workbook(Roads=OUTAGES, Faults=OWN_SHEET), "sheet Faults: left out the sheet"),
    ],
    ids=range(10),
)
def test_a_doubtful_table_is_not_passed_over(write, said, content, message):
    assert re.search(message, said(write("d.csv" if isinstance(content, str) else "d.xlsx", content)))


def test_faults_that_do_not_fit_the_case_are_all_named(write):
    path = write("d.csv", "feeder,branch,estimate_h\neast,1-2,1\neast,2-1,1\neast,1-9,1\nsouth,1-2,1")
    with pytest.raises(CaseError) as caught:
        load_disaster(path, load_case("tiny", CREW))
    assert [problem.partition("disaster d, ")[2] for problem in caught.value.problems] == [
        "fault 2: branch 2-1 has a fault already; give one, with all the work",
        "fault 3: the case has no branch 1-9 in feeder east, whose branches have names like 1-2, 2-3, 3-4",
        "fault 4: the case has no feeder south; known: west, east",
    ]
    with pytest.raises(CaseError, match="need a case with `crews` or"):
        load_disaster(path, load_case("tiny"))


@pytest.mark.parametrize("suffix", [".csv", ".yaml", ".json"])
@pytest.mark.parametrize("is_alone", [True, False])
def test_saved_faults_read_back_exactly(read, tmp_path, suffix, is_alone):
    names = [quotes + name for quotes in ("", "'") for name in NAMES] + ["007", "1.10"]
    faults = [
        {"feeder": a, "branch": b, "estimate_h": n / 7, "work_h": [None, 1e-7 * n, 1.125][n % 3]}
        for n, (a, b) in enumerate(zip(names, reversed(names), strict=True), 1)
    ]
    rest = {
        "outages": [{"feeder": "f", "branch": "1-2"}, {"road": "r", "from_h": 1, "until_h": 2}],
        "loads": [{"name": "p", "factors": [0.5, 1]}],
        "estimates": [{"issued_h": 0, "return_h": 9}],
        "grid_return_h": 8,
    }
    disaster = Disaster(name="d", faults=faults, **({} if is_alone else rest))
    path = save_disaster(disaster, tmp_path / f"d{suffix}")
    assert read(path) == disaster
    if suffix == ".csv":
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@", "\uff1d"))]


def test_a_disaster_without_faults_is_written_as_before(tmp_path):
    path = save_disaster(load_case("tiny").disasters[1], tmp_path / "d.csv")
    assert path.read_text("utf-8") == (
        "road,feeder,branch,profile,from_h,until_h,factor,repeat\nwest-east,,,,1.0,3.0,,\n,east,1-4,,4.0,,,\n"
    )


def test_outages_with_hours_of_work_beside_them_stay_outages(write):
    path = write("d.csv", "road,feeder,branch,from_h,estimate_h,work_h\n,east,1-2,2,3,4\nwest-east,,,,1,")
    with pytest.warns(CaseWarning, match="row 2: left out the hours of work in 2 such rows"):
        disaster = load_disaster(path, load_case("tiny"))
    outages = [{"feeder": "east", "branch": "1-2", "from_h": 2}, {"road": "west-east"}]
    assert disaster == Disaster(name="d", outages=outages)


@pytest.mark.parametrize("heading", ["Estimate", "Work", "Work (h)", "estimate_h"])
def test_a_remark_beside_an_outage_is_left_out_as_before(write, heading):
    found = inspect_file(write("d.csv", f"feeder,branch,until_h,{heading}\neast,1-2,2,to be seen"))
    assert found.content == Disaster(name="d", outages=[{"feeder": "east", "branch": "1-2", "until_h": 2}])
    assert (found.likely_mistakes, len(found.warnings)) == ((), 1)


@pytest.mark.parametrize(
    ("key", "table", "field", "values"),
    [
        (
            "feeders.west.network.buses",
            "name,load_kw,junction\n1,0,\n2,9,east\n3,9,",
            "junction",
            [None, "east"],
        ),
        (
            "trucks",
            "name,depot,speed_km_h,power_mw,capacity_mwh,charge_power_mw\n1,yard,9,1,1,0\n2,yard,9,1,1,",
            "charge_power_mw",
            [0, None],
        ),
    ],
)
def test_a_column_that_stored_tables_may_have_is_read_only_on_request(write, key, table, field, values):
    without = load_case("tiny", {key: write("old.csv", re.sub(r"(?m),[^,\n]*$", "", table))})
    with pytest.warns(CaseWarning, match=f"left out the column {field}; to read it, give `columns") as caught:
        assert load_case("tiny", {key: write("new.csv", table)}) == without
    assert [warning.category for warning in caught] == [CaseWarning]
    case = load_case("tiny", {key: {"file": write("new.csv", table), "columns": {field: field}}})
    items = case.trucks if key == "trucks" else case.feeders[0].network.buses
    assert [getattr(item, field) for item in items[:2]] == values


def test_crews_and_connection_points_come_from_the_sheets_of_those_names(write):
    crews = [["Name", "Depot", "Speed (km/h)"], ["c", "yard", 25]]
    points = [["name", "feeder", "bus", "junction"], ["p", "east", 3, "yard"]]
    path = write("a.xlsx", workbook(Notes=NOTES, Crews=crews, Connection_points=points))
    case = load_case("tiny", {"crews": path, "connection_points": path})
    assert [[*dict(item).values()] for item in (*case.crews, *case.connection_points)] == [
        ["c", "yard", 25],
        ["p", "east", "3", "yard"],
    ]


def test_the_manuals_table_fits_the_built_in_storm(write):
    text = (Path(__file__).parents[3] / "docs" / "storm.md").read_text("utf-8")
    path = write("faults.csv", re.findall(r"```csv\n(.*?)```", text, re.S)[0])
    assert to_faults(load_disaster(path, case := load_case("sioux_falls_storm")), case).work_h.sum() == 8
