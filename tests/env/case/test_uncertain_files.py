"""Files, summaries and warnings of cases with an unknown end, trips and solar power."""

import csv

import numpy as np
import openpyxl
import pytest

from cases import uncertain
from mess_env import Disaster, MESSRestoreEnv, load_case, load_disaster, save_disaster
from mess_env.case.summary import summarise
from mess_env.loading.inspection import inspect_file

STORM = Disaster(
    name="storm",
    outages=[{"road": "west-east", "from_h": 1}, {"generator": "east", "from_h": 2, "until_h": 4}],
    grid_return_h=4.5,
    estimates=[{"issued_h": 0, "return_h": 3}, {"issued_h": 2, "return_h": 5.25}],
)


@pytest.fixture
def case(samples):
    return load_case(samples / "case_v1_uncertain.yaml")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in csv.reader(text.splitlines()):
            sheet.append([float(cell) if cell.replace(".", "").isdigit() else cell or None for cell in row])
    book.save(path)
    return path


def test_stored_samples_open(samples, case):
    assert (case.grid_return.median_h, case.grid_return.estimates.every_h) == (4, 2)
    assert (case.damage.generators.mean_up_h, case.microgrids[1].solar.peak_mw) == (20, 0.6)
    assert case.profiles[-1].error.correlation_h == 5
    for suffix in ("json", "csv"):
        stored = load_disaster(samples / f"disaster_v1_uncertain.{suffix}", case)
        assert stored.model_copy(update={"name": "storm"}) == STORM


@pytest.mark.parametrize("interval_h", [1, 1 / 3, 0.25])
def test_drawn_disasters_come_back_from_csv_exactly(interval_h, tmp_path):
    env, tripped = MESSRestoreEnv(uncertain(1, interval_h=interval_h)), False
    for seed in range(5):
        env.reset(seed=seed)
        drawn = env.disaster()
        path = save_disaster(drawn, tmp_path / f"{drawn.name}.csv", overwrite=True)
        assert load_disaster(path, env.case) == drawn
        tripped |= any(outage.generator for outage in drawn.outages)
    assert tripped and drawn.estimates and drawn.grid_return_h


def test_a_workbook_holds_the_same_table_or_a_sheet_of_estimates(case, tmp_path):
    table = save_disaster(STORM, tmp_path / "storm.csv").read_text()
    assert load_disaster(workbook(tmp_path / "storm.xlsx", notes="Ida,draft", data=table), case) == STORM
    outages = "road,generator,from_h,until_h\nwest-east,,1,\n,east,2,4"
    said = "Issued (h),Return (h),Grid return (h)\n0,3,4.5\n2,5.25,"
    assert inspect_file(workbook(tmp_path / "storm.xlsx", utility=said, damage=outages)).content == STORM


@pytest.mark.parametrize(
    "table",
    [
        "road,generator,from_h,until_h,issued_h,return_h,grid_return_h\nwest-east,,1,,0,3,4.5\n,east,2,4,2,5.25,4.5",
        "Grid return (min);Road;Microgrid;From (h);Until (h);Issued (h);Return (h)\n270\n;west-east;;1\n"
        ";;east;2;4\n;;;;;0;3\n;;;;;2;5,25",
    ],
)
def test_tables_as_people_write_them(table, write, read, said):
    assert read(path := write("storm.csv", table)) == STORM
    assert said(path) == ""


@pytest.mark.parametrize(
    ("table", "fields"),
    [
        ("grid_return_h\n3", {"grid_return_h": 3}),
        ("generator,from_h\neast,2", {"outages": [{"generator": "east", "from_h": 2}]}),
        ("issued_h,return_h\n0,7", {"estimates": [{"issued_h": 0, "return_h": 7}]}),
    ],
)
def test_a_table_may_hold_one_kind_of_row(table, fields, write, read):
    assert read(write("one.csv", table)) == Disaster(name="one", **fields)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("road,grid_return_h\n,3\n,4", "grid_return_h is 4 here, and 3 above"),
        ("road,return_h\n,3", "an estimate needs issued_h; the hour at which the grid really returns"),
        ("road,from_h,grid_return_h\n,2,3", "names no road, branch, generator or profile"),
        ("road,grid_return\n,3", "has no unit; call it grid_return_h"),
        ("road,issued_h,return_h\n,0,-3", "return_h"),
        ("generator,profile,from_h,until_h,factor\neast,a,0,1,1", "both an outage and a load"),
    ],
)
def test_mistakes_in_a_table_are_named(table, message, write, said):
    assert message in said(write("storm.csv", table))


def test_expected_figures_are_the_means_of_episodes():
    case = uncertain(1, interval_h=0.5)
    env, summary, totals = MESSRestoreEnv(case), summarise(case), []
    for seed in range(400):
        env.reset(seed=seed)
        infos, ended = [], False
        while not ended:
            _, _, ended, _, info = env.step(np.zeros(env.action_space.shape, np.float32))
            infos.append(info)
        critical, other = (
            sum(i[f"{kind}_demand_mwh"] for i in infos) for kind in ("critical", "noncritical")
        )
        solar = sum((i["solar_mw"] + i["curtailed_mw"]).sum() for i in infos) / 2
        totals.append([len(infos) / 2, critical + other, critical, solar, len(infos) == 16])
    keys = [f"expected_{key}" for key in ("outage_h", "demand_mwh", "critical_demand_mwh", "solar_mwh")]
    figures = [summary[key] for key in (*keys, "reaches_horizon_share")]
    assert (np.abs(np.mean(totals, axis=0) - figures) < 4 * np.std(totals, axis=0) / 20).all()
    assert summary["persistent_errors"] == ["a", "sun"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("grid_return.median_h", 30, "nearly every outage is cut off at the horizon of 6 h"),
        ("grid_return.median_h", 0.5, "most episodes end after their first interval"),
        ("grid_return.log_sd", 12, "12 looks like hours or percent"),
        ("grid_return.estimates.log_sd", 50, "50 looks like hours or percent"),
        ("microgrids.east.solar.peak_mw", 600, "600 looks like kW"),
        ("damage.generators.mean_down_h", 80, "down 80% of the time"),
        ("damage.generators.mean_down_h", np.inf, "generators that are never repaired are all down"),
    ],
)
def test_likely_mistakes_are_pointed_out(key, value, message, samples, said):
    assert message in said(samples / "case_v1_uncertain.yaml", **{key: value, "damage.start": "stationary"})


def test_a_sun_that_follows_the_load_is_pointed_out(samples, case, said):
    path = samples / "case_v1_uncertain.yaml"
    assert "a profile of its own" in said(path, **{"microgrids.east.solar.profile": case.feeders[0].profile})
    assert said(path) == said("sioux_falls_uncertain") == said("singapore_uncertain") == ""
