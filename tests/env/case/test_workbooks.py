"""Excel workbooks are read wherever CSV is."""

import csv
import io
import random
import re
import zipfile
from datetime import datetime, time, timedelta
from functools import partial

import openpyxl
import pytest

from mess_env.case import load_case
from workbooks import workbook

NOTES = [["Data of the north feeder"], ["Surveyed in", 2030]]
LINES = [["Line No.", "From Bus", "To Bus", "R (Ω)", "X (Ω)"], [1, 1, 2, 0.125, 0.25], [2, 2, 3, 1.234, 0.5]]
LOADS = [["Bus No.", "P (kW)", "Q (kVAr)"], [1, 0, 0], [2, 100, 60], [3, 90, 40]]


def edited(content, change, part="xl/worksheets/sheet1.xml"):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if name == part else source.read(name))
    return result.getvalue()


def typed(path):
    """A CSV file's rows as a spreadsheet would hold them."""

    def value(cell):
        for convert in (float, datetime.fromisoformat, {"true": True, "false": False, "": None}.__getitem__):
            try:
                return convert(cell)
            except (ValueError, KeyError):
                continue
        return cell

    return [[value(cell) for cell in row] for row in csv.reader(path.read_text("utf-8").splitlines())]


@pytest.mark.parametrize("name", ["roads", "loads", "storm", "buses"])
def test_a_sheet_reads_as_its_csv_does(samples, write, read, name):
    content = workbook(Sheet1=typed(samples / f"{name}.csv"))
    assert read(write(f"{name}.xlsx", content)) == read(samples / f"{name}.csv")


def test_one_workbook_holds_the_tables_of_a_case(samples, write, read):
    sheets = {f"Sheet{n}": typed(samples / f"{name}.csv") for n, name in enumerate(["buses", "branches"])}
    fleet = [["name", "depot", "speed_km_h", "power_kw", "capacity_kwh"], ["a", "yard", 25, 250, 900]]
    day = [["hour", "flat", "rising"], [0, 0.5, 0.25], [12, 1, 0.75]]
    path = write("city.xlsx", workbook(About=[["Our city"]], Day=day, Vehicles=fleet, **sheets))
    assert read(path) == read(samples / "branches.csv")
    case = load_case("tiny", {"trucks": path, "profiles": path})
    assert (case.trucks[0].power_mw, case.profiles[1].factors) == (0.25, (0.25, 0.75))


@pytest.mark.parametrize(
    "sheets",
    [
        {"Notes": NOTES, "Line_data": [["Table 1"], [], *LINES], "Load_data": LOADS},
        {"Data": [[*line, None, *load] for line, load in zip([*LINES, [None] * 5], LOADS, strict=True)]},
        {
            "Data": [
                ["Bus", None, "R (Ω)", "X (Ω)", "Load at receiving end", None],
                ["From", "To", None, None, "P (kW)", "Q (kvar)"],
                [1, 2, 0.125, 0.25, 100, 60],
                [2, 3, 1.234, 0.5, 90, 40],
            ]
        },
    ],
    ids=["a sheet for each", "side by side", "merged headings"],
)
def test_feeders_as_people_keep_them(write, read, sheets):
    ties = [["From", "To", "R (Ω)", "X (Ω)"], [1, 3, 2, 2]]
    network = read(write("feeder.xlsx", workbook(**sheets, Tie_lines=ties)), base_kv=12.66, decimal=",")
    assert [(bus.name, bus.load_mw, bus.load_mvar) for bus in network.buses] == [
        ("1", 0, 0),
        ("2", 0.1, 0.06),
        ("3", 0.09, 0.04),
    ]
    assert [(branch.label, branch.r_ohm, branch.normally_open) for branch in network.branches] == [
        ("1-2", 0.125, False),
        ("2-3", 1.234, False),
        ("1-3", 2, True),
    ]


def test_several_sheets_of_a_kind_must_be_told_apart(write, read, said):
    path = write("two.xlsx", workbook(A=LINES, B=LINES[:2], A_loads=LOADS, B_loads=LOADS[:3]))
    assert "the sheets A, B all hold branches; give `sheet`" in said(path)
    assert "the sheets A loads, B loads all hold buses" in said(path, sheet="B")
    assert "there is no sheet C; known: A, B" in said(path, sheet="C")
    assert len(read(path, sheet="b", buses={"file": path, "sheet": "B loads"}).buses) == 2


@pytest.mark.parametrize(
    "cells",
    [
        lambda n: [datetime(2031, 1, 6) + timedelta(minutes=30 * n, milliseconds=-2 * n)],
        lambda n: [datetime(2031, 1, 6 + n // 48), time(n % 48 // 2, 30 * (n % 2))],
        lambda n: [timedelta(minutes=30 * n)],
    ],
    ids=["moments that drift", "date and time", "durations"],
)
def test_cells_of_dates_and_times(write, read, cells):
    rows = [[*[None] * len(cells(0)), "homes"], *([*cells(n), n / 100] for n in range(96))]
    (profile,) = read(write("loads.xlsx", workbook(Loads=rows))).profiles
    assert (profile.step_h, profile.factors) == (0.5, tuple(n / 100 for n in range(96)))


def test_a_formula_gives_its_saved_value_or_an_error(write, read, said):
    content = workbook(Loads=[["bus", "p_kw"], [1, "=50*2"]])
    assert "sheet Loads, row 2: the formula under p_kw has no saved value" in said(write("a.xlsx", content))
    saved = edited(
        content, lambda xml: xml.replace(b"<v />", b"<v>100</v>").replace(b"<v></v>", b"<v>100</v>")
    )
    assert read(write("a.xlsx", saved)).buses[0].load_mw == 0.1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xls", lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx or as CSV"),
        ("a.ods", lambda: b"PK\x03\x04", "OpenDocument spreadsheet; save it as .xlsx"),
        ("a.xlsx", lambda: b"bus,p_kw\n", "if it is text, name it .csv"),
        ("a.xlsx", lambda: workbook(A=LOADS)[:900], "cannot be read as a workbook"),
        ("a.xlsx", lambda: edited(workbook(A=LOADS), lambda xml: xml + b" " * 2**23), "unpacks to"),
        ("a.xlsx", lambda: edited(workbook(A=LOADS), lambda xml: b"<!DOCTYPE a>" + xml), "XML entities"),
        (
            "a.xlsx",
            lambda: edited(workbook(A=LOADS), lambda xml: xml.replace(b'r="B4"', b'r="XFD1048576"')),
            "more than the limit",
        ),
    ],
)
def test_what_cannot_be_read_is_named(write, said, name, content, message):
    assert message in said(write(name, content()))


def test_a_damaged_sheet_gives_our_own_error(write, said):
    rng, content = random.Random(0), workbook(Lines=LINES, Loads=LOADS)

    def damaged(xml):
        at = rng.randrange(len(xml))
        return xml[:at] + rng.choice([b"", b"9", b"<", b"e999", b"-"]) + xml[at + rng.randrange(3) :]

    refused = sum("error: " in said(write("a.xlsx", edited(content, damaged))) for _ in range(30))
    assert 0 < refused < 30


def changed(content, change):
    """The workbook after `change` has had its first sheet."""
    book = openpyxl.load_workbook(io.BytesIO(content))
    change(book.worksheets[0])
    book.save(result := io.BytesIO())
    return result.getvalue()


def test_a_merged_cell_counts_in_each_of_its_rows(write, read):
    rows = [
        ["Our feeder"],
        ["from", "to", "r_ohm", "x_ohm", "status", "rating_mva"],
        [1, 2, 1, 1, "closed", 2],
        [2, 3, 1, 1, "open"],
        [],
        [1, 3, 5],
    ]

    def merge(sheet):
        for cells in ("A1:F1", "F3:F6", "E4:E6", "C6:D6"):
            sheet.merge_cells(cells)

    branches = read(write("a.xlsx", changed(workbook(A=rows), merge))).branches
    found = [(branch.x_ohm, branch.normally_open, branch.rating_mva) for branch in branches]
    assert found == [(1, False, 2), (1, True, 2), (5, True, 2)]


def test_merged_cells_count_in_rows_without_numbers(write, read):
    content = workbook(A=[["feeder", "branch"], ["north", "1-2"], [None, "2-3"]])
    outages = read(write("a.xlsx", changed(content, lambda sheet: sheet.merge_cells("A2:A3")))).outages
    assert [outage.feeder for outage in outages] == ["north", "north"]


@pytest.mark.parametrize("is_1904", [False, True])
def test_both_date_systems(write, read, is_1904):
    def in_system(rows, number_format):
        def change(sheet):
            for cell in sheet["A"][1:]:
                cell.number_format = number_format

        setting = b'<workbookPr date1904="%d" ' % is_1904
        content = changed(workbook(A=[["time", "homes"], *rows]), change)
        return write(
            "a.xlsx", edited(content, lambda xml: xml.replace(b"<workbookPr ", setting), "xl/workbook.xml")
        )

    (profile,) = read(in_system([[hour / 24, hour / 100] for hour in range(1, 25)], "h:mm")).profiles
    assert (profile.step_h, profile.factors) == (1, tuple(hour / 100 for hour in range(1, 25)))
    day = (datetime(2031, 1, 6) - (datetime(1904, 1, 1) if is_1904 else datetime(1899, 12, 30))).days
    for number_format in ("yyyy-mm-dd h:mm", "General"):
        path = in_system([[day + n / 4, n / 10] for n in range(8)], number_format)
        assert read(path, start="2031-01-07").profiles[0].factors == (0.4, 0.5, 0.6, 0.7)


def test_the_strict_format(write, read):
    content = workbook(A=LOADS)
    for part in ("xl/workbook.xml", "xl/worksheets/sheet1.xml", "xl/_rels/workbook.xml.rels"):
        strict = (
            rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
            rb"purl.oclc.org/ooxml/\1",
        )
        content = edited(content, partial(re.sub, *strict), part)
    assert [bus.load_mw for bus in read(write("a.xlsx", content)).buses] == [0, 0.1, 0.09]


def test_an_error_is_no_empty_cell(write, said):
    assert "found '#DIV/0!' under P (kW)" in said(write("a.xlsx", workbook(A=[*LOADS, [4, "#DIV/0!"]])))


def test_a_percentage_is_divided_once(write, read):
    def as_percent(sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = "0.0%"

    content = changed(workbook(A=[["hour", "homes (%)"], [0, 2.5], [1, 0.5]]), as_percent)
    assert read(write("a.xlsx", content)).profiles[0].factors == (2.5, 0.5)


def test_a_hash_heads_a_column_of_load_data(write, read):
    content = workbook(A=[["# of cars", "hour", "homes"], [7, 0, 0.5], [3, 2, 1]])
    (profile,) = read(write("a.xlsx", content), columns=["homes"]).profiles
    assert (profile.step_h, profile.factors) == (2, (0.5, 1))


def test_sheets_and_cells_that_are_not_needed_do_no_harm(write, read):
    def spoil(sheet):
        sheet["XFD1048576"] = "stray"
        sheet.parent["Old"].sheet_state = "hidden"
        sheet.parent["Lines"]["H2"] = "surveyed twice"

    path = write("a.xlsx", changed(workbook(Notes=NOTES, Old=LINES[:2], Lines=LINES, Loads=LOADS), spoil))
    assert (len(read(path).branches), len(read(path, sheet="Old").branches)) == (2, 1)


def test_columns_find_their_sheet_and_serve_its_ties(write, read):
    header = ["Von", "Nach", "R", "X"]
    content = workbook(Notes=NOTES, Netz=[[*header, "Last"], [1, 2, 1, 1, 5]], Ties=[header, [2, 1, 3, 3]])
    columns = {"from": "Von", "to": "Nach", "r_ohm": "R", "x_ohm": 4, "load_kw": "Last"}
    branches = read(write("a.xlsx", content), columns=columns).branches
    assert [(branch.x_ohm, branch.normally_open) for branch in branches] == [(1, False), (3, True)]
