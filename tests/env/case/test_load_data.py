"""Load profiles as meters, grid operators, spreadsheets and pandas write them."""

import random
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from mess_env.case import limits, load_case

DAY = timedelta(days=1)
BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"


def formatted(heading, *formats):
    return heading, lambda t, step: [t.strftime(pattern) for pattern in formats]


def minutes(t):
    return 60 * t.hour + t.minute


def serial(t):
    return (t - datetime(1899, 12, 30)) / DAY


def unix(t):
    return int(t.replace(tzinfo=UTC).timestamp())


def ending(t, step):
    return "{:02}:{:02}".format(*divmod(minutes(t) + step // timedelta(minutes=1), 60))


# For each spelling: the headings of its columns of time, and their cells for the step that starts at t.
SPELLINGS = {
    "iso": formatted(["timestamp"], "%Y-%m-%d %H:%M:%S"),
    "no heading": formatted([""], "%Y-%m-%dT%H:%M"),
    "saved twice by pandas": formatted(["Unnamed: 0"], "%Y-%m-%d %H:%M:%S.0000000"),
    "zulu": formatted(["utc_timestamp"], "%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": formatted(["when"], "%Y-%m-%d %H:%M:%S-05:00"),
    "offset after a local date": formatted(["when"], "%d %b %Y %H:%M GMT+0100"),
    "name of a zone": formatted(["when"], "%Y-%m-%d %H:%M EST"),
    "slashes": formatted(["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S"),
    "german": formatted(["Zeitpunkt"], "%d.%m.%Y %H:%M"),
    "finnish": formatted(["Aika"], "%d.%m.%Y %H.%M"),
    "french": formatted(["Horodate"], "%d/%m/%Y %Hh%M"),
    "british": formatted(["Reading taken"], "%d/%m/%Y %H:%M"),
    "american": formatted(["datetime_beginning_ept"], "%m/%d/%Y %I:%M:%S %p"),
    "short year": formatted(["when"], "%m/%d/%y %H:%M"),
    "month's name": formatted(["when"], "%d-%b-%y %I:%M%p"),
    "in words": formatted(["when"], "%A, %B %d, %Y %I:%M %p"),
    "ctime": formatted(["when"], "%a %b %d %H:%M:%S %Y"),
    "sas": formatted(["when"], "%d%b%Y:%H:%M:%S"),
    "chinese": formatted(["时间"], "%Y年%m月%d日 %H:%M"),
    "clock first": formatted(["when"], "%H:%M %Y-%m-%d"),
    "digits": formatted(["stamp"], "%Y%m%d%H%M"),
    "two columns": formatted(["Datum", "Uhrzeit"], "%d.%m.%Y", "%H:%M"),
    "two columns, clock first": formatted(["a", "b"], "%I:%M %p", "%m/%d/%Y"),
    "date at midnight": formatted(["Date", "Time"], "%Y-%m-%d 00:00:00", "%H:%M:%S"),
    "digits in two columns": formatted(["date", "time"], "%Y%m%d", "%H%M"),
    "calendar": formatted(["Year", "Month", "Day", "Hour", "Minute"], "%Y", "%m", "%d", "%H", "%M"),
    "unix": (["ts"], lambda t, step: [unix(t)]),
    "unix milliseconds": ([""], lambda t, step: [1000 * unix(t)]),
    "unix nanoseconds": (["time"], lambda t, step: [10**9 * unix(t)]),
    "spreadsheet days": (["stamp"], lambda t, step: [round(serial(t), 6)]),
    "day and fraction": (["date", "time"], lambda t, step: [int(serial(t)), round(minutes(t) / 1440, 8)]),
    "entso-e": (["Time (CET/CEST)"], lambda t, step: [f"{t:%d.%m.%Y %H:%M} - {t + step:%d.%m.%Y %H:%M}"]),
    "range of clocks": (["Date", "Slot"], lambda t, step: [t.date(), f"{t:%H:%M}-{t + step:%H:%M}"]),
    "from and to": (["From", "To"], lambda t, step: [t, t + step]),
    "interval ending": (["Interval End"], lambda t, step: [t + step]),
    "24:00": (["when"], lambda t, step: [f"{t:%m/%d/%Y} {ending(t, step)}"]),
    "24:00 in two columns": (["date", "time"], lambda t, step: [t.date(), ending(t, step)]),
    "00:00 for 24:00": (["date", "end"], lambda t, step: [t.date(), f"{t + step:%H:%M}"]),
    "settlement periods": (
        ["SETTLEMENT_DATE", "SETTLEMENT_PERIOD"],
        lambda t, step: [f"{t:%d-%b-%Y}".upper(), timedelta(minutes=minutes(t)) // step + 1],
    ),
}
MONTH_FIRST = ("american", "short year", "24:00", "two columns, clock first")


def table(headings, rows, delimiter=","):
    def cell(value):
        text = str(value).replace(".", ",") if delimiter == ";" and isinstance(value, float) else str(value)
        return f'"{text}"' if delimiter in text else text

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in [headings, *rows] if row)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_series_in_any_spelling_gives_one_profile_or_names_the_ambiguity(write, read, said, spelling):
    headings, cells = SPELLINGS[spelling]
    rng = random.Random(spelling)
    for _ in range(3):
        step = timedelta(minutes=rng.choice([15, 30, 60]))
        first = datetime(rng.randint(2005, 2035), rng.choice([1, 2, 6, 7, 12]), rng.randint(1, 28))
        per_day, days = DAY // step, rng.randint(1, 3)
        factors = [rng.randint(1, 99) / 100 for _ in range(days * per_day)]
        rows = [[*cells(first + n * step, step), factor] for n, factor in enumerate(factors)]
        rows = rows[:: rng.choice([1, -1])]
        path = write("loads.csv", table([*headings, "homes"], rows, rng.choice(",;\t")))
        (profile,) = read(path).profiles
        assert (profile.name, list(profile.factors)) == ("homes", factors)
        assert profile.step_h == step / timedelta(hours=1)

        day = rng.randrange(days)
        options = {"start": first.date() + day * DAY, "duration_h": 24}
        if "the dates are ambiguous" in said(path, **options):
            options["date_order"] = "mdy" if spelling in MONTH_FIRST else "dmy"
        assert list(read(path, **options).profiles[0].factors) == factors[day * per_day :][:per_day]


@pytest.mark.parametrize("spelling", ["iso", "german", "american", "24:00", "entso-e", "unix", "calendar"])
@pytest.mark.parametrize("order", [1, -1])
def test_gaps_and_repeats_are_named_in_any_spelling(write, said, spelling, order):
    headings, cells = SPELLINGS[spelling]
    step = timedelta(minutes=30)
    rows = [[*cells(datetime(2031, 1, 20) + n * step, step), 0.5] for n in range(96)]
    gap, repeat = rows[:30] + rows[32:], rows[:30] + rows[29:]
    assert "1.5 h after row" in said(write("a.csv", table([*headings, "homes"], gap[::order])))
    assert "repeats the time of row" in said(write("a.csv", table([*headings, "homes"], repeat[::order])))


@pytest.mark.parametrize(("step_min", "order"), [(60, 1), (30, -1)])
@pytest.mark.parametrize("spelling", ["german", "24:00", "two columns", "aware"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [(BERLIN, "2031-03-29"), (BERLIN, "2016-10-29"), (NEW_YORK, "2019-03-09"), (NEW_YORK, "2019-11-02")],
    ids=["europe spring", "europe autumn", "america spring", "america autumn"],
)
def test_clock_changes_are_even_steps(write, read, zone, day, spelling, step_min, order):
    times = pd.date_range(day, periods=72 * 60 // step_min, freq=f"{step_min}min", tz=zone).to_pydatetime()
    headings, cells = SPELLINGS.get(spelling, (["time"], lambda t, step: [t.isoformat()]))
    rows = [[*cells(t, timedelta(minutes=step_min)), n / 1000] for n, t in enumerate(times)]
    (profile,) = read(write("loads.csv", table([*headings, "homes"], rows[::order]))).profiles
    assert (profile.step_h, list(profile.factors)) == (step_min / 60, [row[-1] for row in rows])


@pytest.mark.parametrize(("first", "periods"), [(date(2023, 3, 25), 46), (date(2023, 10, 28), 50)])
def test_settlement_days_may_be_short_or_long(write, read, first, periods):
    times = [(first + n * DAY, p + 1) for n, count in enumerate([48, periods, 48]) for p in range(count)]
    rows = [[*time, n / 1000] for n, time in enumerate(times)]
    (profile,) = read(write("loads.csv", table(["date", "period", "homes"], rows))).profiles
    assert (profile.step_h, list(profile.factors)) == (0.5, [row[-1] for row in rows])


@pytest.mark.parametrize("missing", ["2031-03-30 14:00", "2031-03-26 02:00"])
def test_a_missing_hour_is_no_clock_change(write, said, missing):
    times = pd.date_range(missing, periods=9, freq="h") - pd.Timedelta(hours=4)
    rows = [[t, 0.5] for t in times if t != pd.Timestamp(missing)]
    assert "rows are missing" in said(write("loads.csv", table(["time", "homes"], rows)))


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(),
        lambda frame: frame.rename_axis("t").reset_index().to_csv(),
        lambda frame: frame.tz_localize("Asia/Kolkata").to_csv(sep=";", decimal=","),
        lambda frame: frame.to_csv(header=False),
        lambda frame: frame["homes"].rename(None).to_csv(),
        lambda frame: frame.set_axis(frame.index - frame.index[0]).to_csv(),
        lambda frame: frame.sample(frac=1, random_state=0).to_csv(),
        lambda frame: frame.assign(hour=frame.index.hour, week=2).to_csv(),
    ],
)
def test_tables_saved_by_pandas(write, read, save):
    factors = [0.3] * 32 + [0.8] * 32 + [1.0] * 32
    frame = pd.DataFrame({"homes": factors}, pd.date_range("2031-01-06", periods=96, freq="15min"))
    (profile,) = read(write("loads.csv", save(frame))).profiles
    assert (profile.step_h, list(profile.factors)) == (0.25, factors)


def lines(header, row, count=24):
    return header + "".join(row(n) + "\n" for n in range(count))


RISING = [(n + 1) / 24 for n in range(24)]
EXPORTS = {
    "green button": lines(
        "Name,A CUSTOMER\nAddress,1 MAIN ST\nAccount Number,1234567\n\n"
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n",
        lambda n: f"Electric usage,2023-01-06,{n:02}:00,{n:02}:59,{(n + 1) / 4},kWh,$0.1{n},",
    ),
    "pjm": lines(
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified\n",
        lambda n: (
            f"{datetime(2023, 1, 16, 5) + timedelta(hours=n):%m/%d/%Y %I:%M:%S %p},"
            f"{datetime(2023, 1, 16, n):%m/%d/%Y %I:%M:%S %p},AE,{50 * (n + 1)},True"
        ),
    ),
    "hour ending": lines("Date,HE,DemandMW\n", lambda n: f"1/16/2023,{n + 1},{1000 * (n + 1)}"),
    "london": lines(
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour) \n",
        lambda n: f"MAC000002,Std,2012-10-12 {n:02}:00:00.0000000, {n + 1} ",
    ),
    "energyplus": lines(
        "Date/Time,Electricity:Facility [kW](Hourly)\n", lambda n: f" 01/01  {n + 1:02}:00:00,{n + 1}"
    ),
    "row of units": lines("Report of 2031-01-06\nStunde;Last\nh;kW\n", lambda n: f"{n};{n + 1},0"),
    "percent": lines("Hour,Load (%)\n", lambda n: f"{n + 1},{100 * (n + 1) / 24}"),
    "seconds": lines("Time (s),P [W]\n", lambda n: f"{3600 * n},{n + 1}"),
    "any heading": lines("godzina,homes\n", lambda n: f"{n},{(n + 1) / 24}"),
    "am and pm": lines("when,homes\n", lambda n: f"{(n - 1) % 12 + 1} {'AP'[n // 12]}M,{(n + 1) / 24}"),
    "newest first": lines("hour,homes\n", lambda n: f"{23 - n},{(24 - n) / 24}"),
    "bare": lines("", lambda n: f"{(n + 1) / 24}"),
    "bare with commas": lines("", lambda n: f"{(n + 1) / 24:.12f}".replace(".", ",")),
    "bare with hours": lines("", lambda n: f"{n},{(n + 1) / 24}"),
    "nord pool": lines("Date;Hours;NO1 (MWh)\n", lambda n: f"16-01-2023;{n:02} - {(n + 1) % 24:02};{n + 1}"),
    "ercot in autumn": lines(
        "Hour Ending,COAST (MW)\n", lambda n: f"11/06/2022 {n + (n < 2):02}:00{' DST' * (n == 2)},{n + 1}"
    ),
    "gefcom": table(["year", "month", "day", *(f"h{n + 1}" for n in range(24))], [[2004, 1, 1, *RISING]]),
    "row to a day": table(["date", *(f"{n + 1}:00" for n in range(24))], [["2031-01-06", *RISING]]),
    "numbered hours": table(["date", *(f"H{n + 1}" for n in range(24))], [["2031-01-06", *RISING]]),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_are_read_as_they_come(write, read, export):
    (profile,) = read(write("loads.csv", EXPORTS[export])).profiles
    assert profile.step_h == 1
    assert profile.factors == pytest.approx(RISING)


def test_profiles_are_not_taken_for_times(write, read):
    text = "ramp,day,weekday,zone_w,note\n0,1,0,0.5,at 18:00\n1,1,1,0.5\n2,1,0,0.5\n3,1,1,0.5\n"
    assert [profile.factors for profile in read(write("loads.csv", text)).profiles] == [
        (0, 1, 2, 3),
        (1, 1, 1, 1),
        (0, 1, 0, 1),
        (0.5, 0.5, 0.5, 0.5),
    ]


@pytest.mark.parametrize(
    ("scale", "factors"),
    [(None, (0.25, 0.5)), ("peak", (0.25, 0.5)), ("window_peak", (0.5, 1)), ("none", (2, 4))],
)
def test_a_load_is_scaled_to_its_peak(write, read, said, scale, factors):
    path = write("loads.csv", "hour,Load (kW)\n0,8\n1,2\n2,4\n3,n/a\n")
    assert read(path, start=1, duration_h=2, scale=scale).profiles[0].factors == factors
    assert ("divided by its peak of 8" in said(path, start=1, duration_h=2, scale=scale)) == (scale is None)


@pytest.mark.parametrize(
    ("heading", "peak", "options", "factors"),
    [
        *((name, 0.8, {}, (0.2, 0.8)) for name in ("pv_5kw", "solar (5 kW)", "homes_mw", "KW_district")),
        *((load, 0.8, {}, (0.25, 1)) for load in ("load_mw", "p_kw", "Homes (kW)", "kWh")),
        ("homes_mw", 0.8, {"scale": "peak"}, (0.25, 1)),
        ("homes_mw", 0.8, {"columns": {"homes": "homes_mw"}}, (0.25, 1)),
        ("pv_5kw", 4, {}, (0.25, 1)),
    ],
)
def test_a_unit_in_a_name_leaves_factors_as_they_are(write, read, said, heading, peak, options, factors):
    path = write("loads.csv", f"hour,{heading}\n0,{peak / 4}\n1,{peak}\n")
    assert read(path, **options).profiles[0].factors == factors
    assert ("`scale: peak`" in said(path, **options)) == ("scale" not in options)


def test_solar_may_be_slightly_negative_at_night(write, read, said):
    path = write("loads.csv", "hour,pv_kw\n0,-0.004\n1,-0.01\n2,2.5\n3,5\n")
    assert read(path).profiles[0].factors == (0, 0, 0.5, 1)
    assert read(path, duration_h=2, scale="none").profiles[0].factors == (0, 0)
    assert "down to -0.01; they are read as 0" in said(path)
    assert "row 2: found '-1' under pv_kw" in said(write("loads.csv", "hour,pv_kw\n0,-1\n1,5\n"))


@pytest.mark.parametrize(
    ("header", "columns", "name", "factors"),
    [
        ("Z,V,B\n", {"minute": "Z", "homes": "V"}, "homes", (2, 4)),
        ("Z,V,B\n", {"minute": "Z", "homes_kw": "V"}, "homes_kw", (0.5, 1)),
        ("Z,V,B\n", {"minute": "Z", "day": "V"}, "day", (2, 4)),
        ("Z,V,B\n", {"minute": "Z", "B": None}, "V", (2, 4)),
        ("", {"minute": 1, "shops": 3}, "shops", (3, 5)),
    ],
)
def test_columns_name_the_time_and_the_profiles(write, read, header, columns, name, factors):
    (profile,) = read(write("loads.csv", f"{header}0,2,3\n15,4,5\n"), columns=columns).profiles
    assert (profile.name, profile.step_h, profile.factors) == (name, 0.25, factors)


def test_columns_name_the_parts_of_a_date(write, read):
    path = write("loads.csv", "J,M,T,S,V\n2031,1,31,23,0.1\n2031,2,1,0,0.2\n2031,2,1,1,0.3\n")
    columns = {"year": "J", "month": "M", "day": "T", "hour": "S", "homes": "V"}
    (profile,) = read(path, columns=columns, start="2031-02-01").profiles
    assert (profile.name, profile.factors) == ("homes", (0.2, 0.3))


def test_columns_name_every_part_of_a_disaster(write, read):
    text = "Weg,Netz,Last,F,Von,Bis,Ende\na-b,,,,30,90,\n,m2,,,0,,600\n,,homes,0.5,0,30,\n"
    fields = ["road", "generator", "profile", "factor", "from_min", "until_min", "grid_return_min"]
    disaster = read(write("storm.csv", text), columns=dict(zip(fields, range(1, 8), strict=True)))
    road, generator = disaster.outages
    assert (road.road, road.from_h, road.until_h, generator.generator) == ("a-b", 0.5, 1.5, "m2")
    assert (disaster.loads[0].step_h, disaster.loads[0].factors, disaster.grid_return_h) == (0.5, (0.5,), 10)


def test_a_stretch_of_some_columns_is_read_from_a_table_beyond_the_limit(write, said, monkeypatch):
    times = pd.date_range("2016-01-01", periods=960, freq="15min").delete(5)
    rows = [[f"{t:%d.%m.%Y %H:%M}", t.day / 10, *[-1.0] * 20, t.hour / 100] for t in times]
    path = write("year.csv", table(["time", "flat", *(f"q{n}" for n in range(20)), "rising"], rows, ";"))
    monkeypatch.setattr(limits, "VALUES", 10_000)
    assert "choose some with `columns`" in said(path)
    chosen = {"file": path, "columns": ["flat", "rising"], "start": "2016-01-07 06:00", "duration_h": 12}
    flat, rising = load_case("tiny", {"profiles": chosen | {"date_order": "dmy"}}).profiles
    assert (flat.factors, rising.factors[::4]) == ((0.7,) * 48, tuple(hour / 100 for hour in range(6, 18)))


def test_one_series_is_chosen_from_several(write, read, said):
    path = write("loads.csv", "time,zone,homes\n0:00,a,0.1\n0:00,b,0.2\n0:30,a,0.3\n0:30,b,0.4\n")
    assert "choose one with `where: zone = a`" in said(path)
    assert read(path, where="zone = b").profiles[0].factors == (0.2, 0.4)


def test_the_start_is_on_the_chosen_clock(write, read):
    text = lines(
        "utc,local,homes\n", lambda n: f"2031-01-06T{n + 5:02}:00Z,2031-01-06T{n:02}:00-05:00,{n}", 9
    )
    path = write("loads.csv", text)
    assert read(path, start="2031-01-06 06:00").profiles[0].factors[0] == 1
    assert read(path, start="2031-01-06 06:00", time_column="local").profiles[0].factors[0] == 6
    assert read(path, start="2031-01-06T06:00Z", time_column="local").profiles[0].factors[0] == 1
    assert read(path, start="2031-01-06 06:00", time_marks="end").profiles[0].factors[0] == 2


def test_a_given_step_counts_before_faulty_times(write, read, said):
    path = write("loads.csv", "hour,homes\n0,0.1\n1,0.2\n5,0.3\n")
    assert read(path, step_h=2).profiles[0].factors == (0.1, 0.2, 0.3)
    assert "4 h after row 3" in said(path, step_h=2)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,a\n0,1\n900,1\n1800,1\n", {}, "may be hours, minutes or seconds"),
        (",a\n0,1\n1,1\n", {}, "column 1 is taken as hours"),
        ("x,a\nPT0M,1\nPT15M,1\n", {}, "error: "),
        ("x,a\n1 janv. 2031 00:00,1\n1 janv. 2031 00:30,1\n", {}, "only times of day are read"),
        ("x,a\n30.02.2031 00:00,1\n30.02.2031 01:00,1\n", {}, "a date that exists"),
        ("x,a\n2031-01-06 00:00,1\nsoon,1\n2031-01-06 02:00,1\n", {}, "row 3: found 'soon' under x"),
        ("x,a\n2031-01-06 00:00Z,1\n2031-01-06 01:00,1\n", {}, "with or without an offset"),
        ("x,a\n01/02/2031 00:00,1\n01/02/2031 01:00,1\n", {"start": "2031-02-01"}, "dates are ambiguous"),
        ("x,a\n2031-01-06,1\n2031-01-07,1\n", {"start": "2032-01-06"}, "start from 2031-01-06 00:00 to"),
        ("x,a\n2031-01-06,1\n2031-01-07,1\n", {"start": "7/1/2031"}, "write it as 2030-01-31"),
        ("hour,homes\n0,1\n", {"columns": "home"}, "did you mean homes?"),
        ("hour,homes\n0,40\n1,50\n", {}, "give `scale: peak`"),
        ("hour,p_kw\n0,0\n1,0\n", {}, "no peak"),
        ("homes\nn/a\n0.5\n", {}, "row 2: found 'n/a' under homes"),
        ("tau,a\n0,1\n0.25,1\n0.5,1\n0.75,1\n", {}, "if it is the time, give `time_column`"),
        ("Zeit,a\n0000-0015,1\n0015-0030,1\n", {}, "found '0000-0015' under Zeit"),
        ("0,120\n1,135\n2,110\n", {}, "reaches 135"),
        ("Report\nStunde;Last\n5", {}, "error: "),
        ("0.5," * 23 + "0.5", {}, "the steps seem to run across"),
        ("hour,a\n0,1\n1e999,1\n", {}, "row 3: found '1e999' under hour"),
        (f"x,a\n6 Jan 2031 {'9' * 30}m 00:00,1\n", {}, "is not understood"),
        ("0.5\n" * 96, {}, "the 96 rows are hours"),
    ],
)
def test_nothing_is_guessed_in_silence(write, said, text, options, message):
    assert message in said(write("loads.csv", text), **options)


def test_damaged_load_data_gives_a_profile_or_our_own_error(write, said, rounds=4):
    step, rng = timedelta(hours=1), random.Random(0)
    texts = list(EXPORTS.values())
    for headings, cells in SPELLINGS.values():
        rows = [[*cells(datetime(2031, 1, 6) + n * step, step), 0.5] for n in range(26)]
        texts.append(table([*headings, "homes"], rows))
    junk = ["", ",", "\n", "-", "0", "99", "1e999", "1e300", ":", ".", "/", "%", " PM", "Z", "inf", "9" * 30]
    options = [{}, {}, {"start": "2031-01-06 02:00"}, {"start": 3, "duration_h": 2}, {"step_h": 2}]
    refused = 0
    for text in texts * rounds:
        at = rng.randrange(len(text))
        damaged = text[:at] + rng.choice(junk) + text[at + rng.choice([0, 1, 2, 10, 1000]) :]
        refused += "error: " in said(write("loads.csv", damaged), **rng.choice(options))
    assert 0 < refused < len(texts) * rounds
