"""The order of the rows of load data, and the row that `start` finds, where clocks and years jump."""

import json
import re
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from mess_agents.cli import app

HOUR = timedelta(hours=1)
CHANGES = {
    "europe spring": ("Europe/Berlin", (2023, 3, 25)),
    "europe autumn": ("Europe/Berlin", (2023, 10, 28)),
    "britain spring": ("Europe/London", (2023, 3, 25)),
    "britain autumn": ("Europe/London", (2023, 10, 28)),
    "america spring": ("America/Chicago", (2019, 3, 9)),
    "america autumn": ("America/Chicago", (2019, 11, 2)),
    "australia autumn": ("Australia/Sydney", (2023, 4, 1)),
}


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def three_days(change, step=HOUR):
    """The local start of each step of real time, with the clock change on the second day."""
    zone, day = CHANGES[change]
    first = datetime(*day, tzinfo=ZoneInfo(zone))
    starts = ((first.astimezone(UTC) + n * step).astimezone(first.tzinfo) for n in range(74 * (HOUR // step)))
    return [t for t in starts if t < first + 72 * HOUR]


def later(t, time):
    return (t.astimezone(UTC) + time).astimezone(t.tzinfo)


def since_midnight(t):
    return t.astimezone(UTC) - t.replace(hour=0, minute=0, fold=0).astimezone(UTC)


# For each layout: its headings, the minutes in a step, and the cells for the step that starts at t.
LAYOUTS = {
    "starts": ("time", 60, lambda t: [f"{t:%Y-%m-%d %H:%M}"]),
    "ends on the new clock": ("interval_end", 60, lambda t: [f"{later(t, HOUR):%Y-%m-%d %H:%M}"]),
    "ends on the old clock": ("interval_end", 60, lambda t: [f"{t + HOUR:%Y-%m-%d %H:%M}"]),
    "quarters' ends": ("end", 15, lambda t: [f"{later(t, HOUR / 4):%Y-%m-%d %H:%M}"]),
    "ends with offsets": ("end", 60, lambda t: [later(t, HOUR).isoformat()]),
    "names of zones": ("time,Time Zone", 30, lambda t: [f"{t:%Y-%m-%d %H:%M}", t.tzname()]),
    "hours from 0": ("date,hour", 60, lambda t: [t.date(), t.hour]),
    "hours from 1": ("date,hour", 60, lambda t: [t.date(), t.hour + 1]),
    "hours counted from 0": ("date,hour", 60, lambda t: [t.date(), since_midnight(t) // HOUR]),
    "hours counted from 1": ("date,hour", 60, lambda t: [t.date(), since_midnight(t) // HOUR + 1]),
    "calendar": ("year,month,day,hour", 60, lambda t: [t.year, t.month, t.day, t.hour + 1]),
    "hour ending": ("Date,Hr_End", 60, lambda t: [t.date(), f"{t.hour + 1:02}{'X' * t.fold}"]),
    "hour 25": ("OPR_DT,OPR_HR", 60, lambda t: [t.date(), 25 if t.fold else t.hour + 1]),
    "flags": ("Day,HourEnding,DSTFlag", 60, lambda t: [t.date(), f"{t.hour + 1:02}:00", "NY"[t.fold]]),
    "hours and intervals": (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag",
        15,
        lambda t: [t.date(), t.hour + 1, t.minute // 15 + 1, "NY"[t.fold]],
    ),
    "periods": ("date,period", 30, lambda t: [t.date(), since_midnight(t) // (HOUR / 2) + 1]),
    "short years": ("time", 60, lambda t: [f"{t:%d.%m.%y %H:%M}"]),
}


def assert_even_from_any_start(read, path, starts, expected, **options):
    assert list(read(path, **options).profiles[0].factors) == expected
    for n, t in enumerate(starts):
        if (t.hour, t.minute) in ((0, 0), (6, 0)):
            (profile,) = read(path, start=f"{t:%Y-%m-%d %H:%M}", duration_h=12, **options).profiles
            assert list(profile.factors) == expected[n:][: 12 * HOUR // (starts[1] - starts[0])]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_clock_changes_in_any_layout(write, read, layout, change):
    header, step_min, cells = LAYOUTS[layout]
    starts = three_days(change, timedelta(minutes=step_min))
    rows = [[*cells(t), n / 1000] for n, t in enumerate(starts)]
    path = write("loads.csv", csv(f"{header},homes", rows))
    options = {"date_order": "dmy"} if layout == "short years" else {}
    assert_even_from_any_start(read, path, starts, [row[-1] for row in rows], **options)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("layout", ["counted", "counted, with 0 for hour 25", "by the clock"])
def test_clock_changes_with_a_row_for_each_day(write, read, layout, change):
    starts, rows = three_days(change), []
    headings = [f"H{n + 1}" for n in range(25)]
    if layout == "by the clock":
        repeated = next((t.hour + 1 for t in starts if t.fold), 2)
        headings.insert(repeated, headings.pop().replace("25", f"{repeated}X"))
    for day, steps in groupby(enumerate(starts, 1), lambda step: step[1].date()):
        cells = dict.fromkeys(headings, "") | ({"H25": "0.00"} if "0" in layout else {})
        for n, t in steps:
            by_clock = f"H{t.hour + 1}{'X' * t.fold}"
            cells[by_clock if layout == "by the clock" else f"H{since_midnight(t) // HOUR + 1}"] = n / 1000
        rows.append([day, *cells.values()])
    path = write("loads.csv", csv(",".join(["date", *headings]), rows))
    assert_even_from_any_start(read, path, starts, [(n + 1) / 1000 for n in range(len(starts))])


def hours_of(days, pattern="%Y-%m-%d %H:%M"):
    """A row for each hour of the days, with factors that rise through the file."""
    times = [datetime(*day) + hour * HOUR for day in days for hour in range(24)]
    return [[f"{t:{pattern}}", (n + 1) / 1000] for n, t in enumerate(times)]


def factors(rows):
    return tuple(row[-1] for row in rows)


@pytest.mark.parametrize("options", [{}, {"step_h": 1}])
@pytest.mark.parametrize(
    ("header", "pattern"),
    [("time", "%Y%m%d:%H%M"), ("date,time", "%m/%d/%Y,%H:%M"), ("Year,Month,Day,Hour", "%Y,%m,%d,%H")],
)
@pytest.mark.parametrize(
    "days",
    [[(2018, 1, 30), (2018, 1, 31), (2007, 2, 1)], [(2012, 2, 27), (2012, 2, 28), (2005, 3, 1)]],
    ids=["january", "leap year"],
)
def test_a_typical_year_keeps_its_order(write, read, said, days, header, pattern, options):
    rows = hours_of(days, pattern)
    path = write("loads.csv", csv(f"{header},sun", rows))
    assert read(path, **options).profiles[0].factors == factors(rows)
    assert read(path, duration_h=24, **options).profiles[0].factors == factors(rows[:24])
    second_day = "2030-{:02}-{:02}".format(*days[1][1:])
    assert read(path, start=second_day, **options).profiles[0].factors == factors(rows[24:])
    assert "a typical year, in the file's order" in said(path, **options)


def test_months_and_days_run_across_new_year(write, read):
    rows = hours_of([(2030, 12, 31), (2031, 1, 1)], "%m,%d,%H")
    assert read(write("loads.csv", csv("Month,Day,Hour,a", rows))).profiles[0].factors == factors(rows)


@pytest.mark.parametrize(("header", "pattern"), [("time", "%d.%m.%Y %H:%M"), ("date,hour", "%Y-%m-%d,%H")])
def test_typical_days_follow_each_other(write, read, said, header, pattern):
    rows = hours_of([(2031, 7, 15), (2031, 1, 15), (2031, 10, 15)], pattern)
    path = write("loads.csv", csv(f"{header},a", rows))
    assert read(path).profiles[0].factors == factors(rows)
    assert "typical days, in the file's order" in said(path)
    assert read(path, start="2031-01-15", duration_h=24).profiles[0].factors == factors(rows[24:48])
    assert "rows are missing" in said(path, start="2031-01-15", duration_h=25)


def test_a_missing_day_does_not_make_typical_days(write, said):
    rows = hours_of([(2031, 1, 14), (2031, 1, 15), (2031, 1, 17)])
    assert "25 h after row 49" in said(write("loads.csv", csv("time,a", rows)))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        *(("time", f"{date} %H:%M") for date in ("%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y")),
        ("year,month,day,hour", "%y,%m,%d,%H"),
    ],
)
@pytest.mark.parametrize("days", [[(1999, 12, 31), (2000, 1, 1)], [(2011, 10, 12), (2011, 10, 13)]])
def test_years_of_two_digits(write, read, days, header, pattern):
    rows = hours_of(days, pattern)
    path = write("loads.csv", csv(f"{header},a", rows))
    assert read(path, start=datetime(*days[1])).profiles[0].factors == factors(rows[24:])


def test_an_unclear_year_of_two_digits_is_named(write, said):
    path = write("loads.csv", csv("time,a", hours_of([(2011, 10, 12)], "%y/%m/%d %H:%M")))
    assert "day first or month first or year first" in said(path, start="2011-10-12 06:00")


@pytest.mark.parametrize(
    ("header", "pattern", "local"),
    [
        ("begin_utc,begin_local", "%Y-%m-%d %H:%M", "begin_local"),
        ("GMT,Time", "%Y-%m-%d %H:%M", "Time"),
        ("t1,t2", "%Y-%m-%d %H:%M", "t2"),
        ("utc,date,hour", "%Y-%m-%d,%H", "hour"),
    ],
)
def test_of_two_clocks_start_names_the_one_that_it_matched(write, read, said, header, pattern, local):
    rows = hours_of([(2031, 1, 13)], pattern)
    rows = [[datetime(2031, 1, 13, 5) + n * HOUR, *row] for n, row in enumerate(rows)]
    path, start = write("loads.csv", csv(f"{header},a", rows)), "2031-01-13 17:00"
    assert f"`start` is matched against {header.split(',')[0]}" in said(path, start=start)
    assert f"or {local}, as `time_column`" in said(path, start=start)
    assert read(path, start=start, time_column=local).profiles[0].factors == factors(rows[17:])
    assert not said(path, start=start, time_column=local)


@pytest.mark.parametrize(
    ("header", "pattern", "takes_offset"),
    [
        ("time,a", "%Y-%m-%dT%H:%MZ", True),
        ("time (UTC),a", "%Y-%m-%d %H:%M", True),
        ("Date (UTC),Hour,a", "%Y-%m-%d,%H", True),
        ("time,a", "%Y-%m-%d %H:%M GMT", False),
        ("time,tz,a", "%Y-%m-%d %H:%M,UTC", False),
        ("time,a\nUTC,pu", "%Y-%m-%d %H:%M", False),
    ],
)
def test_start_on_a_table_in_utc_says_so(write, read, said, header, pattern, takes_offset):
    rows = hours_of([(2031, 1, 13)], pattern)
    path, start = write("loads.csv", csv(header, rows)), "2031-01-13T12:00-05:00"
    assert ", in UTC;" in said(path, start="2031-01-13 12:00")
    if takes_offset:
        assert read(path, start=start).profiles[0].factors == factors(rows[17:])
    else:
        assert "error: " in said(path, start=start)


def test_stacked_zones_in_short_steps_are_told_from_gaps(write, read, said):
    times = [datetime(2031, 1, 13) + n * HOUR / 12 for n in range(60)]
    rows = [[t, zone, factor] for t in times for zone, factor in zip("abc", (0.2, 0.5, 0.8), strict=True)]
    path = write("loads.csv", csv("time,zone,f", rows))
    assert "repeats the time of row 2" in said(path)
    assert "`where: zone = a`" in said(path)
    (profile,) = read(path, where="zone = b").profiles
    assert (profile.step_h, profile.factors) == (1 / 12, (0.5,) * 60)


def test_check_shows_the_clock_and_the_rows_taken(write):
    rows = [[f"2023-03-26 0{hour}:00", "" if hour == 2 else 0.5] for hour in (0, 1, 2, 3, 5, 4, 6, 7)]
    local = ["check", str(write("local.csv", csv("Zeit,a", rows))), "--set", "duration_h=6"]
    (reading,) = json.loads(CliRunner().invoke(app, [*local, "--json"]).stdout)["readings"]
    assert (reading["time_column"], reading["zone"]) == (["Zeit"], "the table's own clock")
    assert (reading["first_row"], reading["first_time"]) == (2, "2023-03-26 00:00")
    assert (reading["last_row"], reading["last_time"]) == (8, "2023-03-26 06:00")
    assert (reading["dropped_rows"], reading["reordered_row_count"]) == ([4], 2)
    aware = write("aware.csv", "Zeit,a\n2023-03-26T01:00+01:00,1\n2023-03-26T03:00+02:00,1\n")
    printed = CliRunner().invoke(app, ["check", str(aware)]).stdout
    assert re.search(r"time_column +Zeit\n +zone +UTC\+1 to UTC\+2\n", printed)
