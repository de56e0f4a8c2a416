"""Excel workbooks are read wherever CSV is."""

import csv
import io
import random
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from mess_env.case import load_case

NOTES = [["Data of the north feeder"], ["Surveyed in", 2030]]
LINES = [["Line No.", "From Bus", "To Bus", "R (Ω)", "X (Ω)"], [1, 1, 2, 0.125, 0.25], [2, 2, 3, 1.234, 0.5]]
LOADS = [["Bus No.", "P (kW)", "Q (kVAr)"], [1, 0, 0], [2, 100, 60], [3, 90, 40]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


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
            lambda: edited(workbook(A=LOADS), lambda xml: xml.replace(b'r="4"', b'r="999999999"')),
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
