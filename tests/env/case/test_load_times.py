"""The order of the rows of load data, and the row that `start` finds, where clocks and years jump."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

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


def assert_even_from_any_start(read, path, starts, factors, **options):
    assert list(read(path, **options).profiles[0].factors) == factors
    for n, t in enumerate(starts):
        if (t.hour, t.minute) in ((0, 0), (6, 0)):
            (profile,) = read(path, start=f"{t:%Y-%m-%d %H:%M}", duration_h=12, **options).profiles
            assert list(profile.factors) == factors[n:][: 12 * HOUR // (starts[1] - starts[0])]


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
