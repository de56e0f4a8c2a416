import re
import unicodedata

import pytest

from mess_env.case import load_case


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "mac": lambda text: unicodedata.normalize("NFD", text).replace("\n", "\r"),
}
LAYOUTS = {
    "semicolons": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: european(text).replace("1250", "1.250"),
    "title": lambda text: "Survey of the north, 2030\n\n" + text,
    "empty rows and columns": lambda text: text.replace("\n", ",,\n,,,\n\n"),
    "padding": lambda text: text.replace(",", " , "),
    "headings": header(
        lambda line: line.replace("time", "Time").replace("_k", " (K").replace("_ohm", " [Ω]")
    ),
    "totals": lambda text: text + "Total,,9\n",
}


@pytest.mark.parametrize("change", ENCODINGS)
def test_every_format_reads_the_same_however_it_was_saved(samples, write, read, change):
    for sample in sorted(samples.iterdir(), key=lambda path: path.name != "buses.csv"):
        assert read(write(sample.name, ENCODINGS[change](sample.read_text("utf-8")))) == read(sample), sample


@pytest.mark.parametrize("change", LAYOUTS)
def test_tables_read_the_same_however_they_were_laid_out(samples, write, read, change):
    for sample in sorted(samples.glob("*.csv"), key=lambda path: path.name != "buses.csv"):
        assert read(write(sample.name, LAYOUTS[change](sample.read_text("utf-8")))) == read(sample), sample


def test_roads_from_csv(samples, read):
    assert [(road.label, road.length_km, road.one_way) for road in read(samples / "roads.csv").roads] == [
        ("Dépôt-Mühle", 1.2505, False),
        ("Mühle-St. Mary", 2, False),
        ("St. Mary-Dépôt", 0.75025, True),
        ("St. Mary-Café", 0, False),
    ]


def test_one_table_may_hold_branches_and_loads_under_a_row_of_units(write, read):
    network = read(
        write("ieee.csv", "From,To,R,X,P,Q\n,,ohm,ohm,kW,kvar\n1.0,2.0,0.5,0.25,100,60\n"), base_kv=11
    )
    assert [(bus.name, bus.load_mw, bus.load_mvar) for bus in network.buses] == [
        ("1", 0, 0),
        ("2", 0.1, 0.06),
    ]


def test_options_settle_what_is_ambiguous(write, read, said):
    path = write("roads.csv", "from;to;length\nМост;b;1.250\n".encode("cp1251"))  # noqa: RUF001
    assert "length has no unit; call it length_km or length_m" in said(path)
    assert "row 2: 1.250 may hold a decimal mark or a thousands separator" in said(path, length_unit="m")
    assert "read as Windows-1252" in said(path, length_unit="m", decimal=",")
    road = read(path, length_unit="m", decimal=",", encoding="cp1251").roads[0]
    assert (road.from_junction, road.length_km) == ("Мост", 1.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,length_km\na,b,1,5\n", "row 2: the row has more cells than the header's 3; decimal commas"),
        ("from;to;length_km\na;b;1,5\nb;c;2,5\nc;d;0.5\n", "row 4: found '0.5' under length_km"),
        ("from,to,length_km\n1.23E+09,b,1\n", "seems to have rounded"),
        ("from,to,lenght_km\na,b,1\n", "is lenght_km meant?"),
        ("from,to,length_km,length_m\na,b,1,1\n", "both give length_km"),
        ("from,to,length_km,one_wya\na,b,1,yes\n", "did you mean one_way?"),
        ("from,to,length_km,lanes\na,b,1,2\n", "no use for: lanes"),
        ("from,to,length_km\na,b,1\nb,a,1\n", "listed in both directions"),
        ('from,to,length_km\n"a,b,1\nb,c,1\n', "row 2: a quote is opened"),
        ("bus,load_kw\n1,n/a\n", "found 'n/a' under load_kw"),
        ("hour,homes\n0,1\n1,1\n3,1\n", "row 4: found '3' under hour"),
        ("hour,homes,note\n0,1,ok\n1,1,\n", "left out text columns: note"),
        ("hour,homes\n0,1\n1,\n", "row 3: found nothing under homes"),
        ("profile,from_h,until_h,factor,road\na,0,1,1\na,2,3,1\n", "row 3: the profile a must run from 0 h"),
    ],
)
def test_a_message_names_the_row_and_the_cause(write, said, text, message):
    assert message in said(write("table.csv", text))


@pytest.mark.parametrize(
    ("times", "step_h"),
    [
        ("hour|1|2|3", 1),
        ("Time (h)|0|0.17|0.33|0.5", 1 / 6),
        ("minute|0|15|30", 0.25),
        ("time|23:30|0:00|0:30", 0.5),
        ("time|11:45 AM|12:00 PM|12:15 PM", 0.25),
        ("timestamp|31.01.2030 23:00|01.02.2030 00:00", 1),
        ("timestamp|2030-03-31T01:00+01:00|2030-03-31T03:00+02:00", 1),
        ("datetime|47498|47498.0208333|47498.0416667", 0.5),
    ],
)
def test_the_step_comes_from_the_times(write, read, times, step_h):
    heading, *cells = times.split("|")
    text = f"homes,{heading}\n" + "".join(f"0.5,{cell}\n" for cell in cells)
    assert read(write("loads.csv", text)).profiles[0].step_h == step_h


def test_profiles_match_their_users_in_any_spelling(write):
    path = write("loads.csv", "Forecast\nFLAT;Rising \n0,5;1\n")
    case = load_case("tiny", {"profiles": {"file": path, "repeat": True}})
    assert [(profile.name, profile.factors) for profile in case.profiles] == [
        ("flat", (0.5,)),
        ("rising", (1,)),
    ]
    case = load_case("tiny", {"profiles.flat": {"file": path, "column": "rising", "step_h": 6}})
    assert (case.profiles[0].name, case.profiles[0].factors, case.profiles[0].step_h) == ("flat", (1,), 6)
