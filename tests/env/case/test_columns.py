"""The options `columns`, `header_row` and `last_row`, the block to paste, and the reading of `check`."""

import csv
import io
import json
import random
import re

import pytest
from typer.testing import CliRunner

from mess_agents.cli import app
from mess_env.case import load_case
from mess_env.loading.inspection import inspect_file

CASE = """\
extends: tiny
disasters: []
feeders:
  west:
    network:
      file: lines.csv
      base_kv: 10
"""
LINES = "from,to,r_ohm,x_ohm,load_kw\n1,2,1,1,100\n2,3,1,1,50\n"
# What one of each unit is in ohms or MW, for a line of 2 km on bases of 10 kV and 4 MVA.
OHMS = {"ohm": 1, "ohm_per_km": 2, "ohm_per_m": 2000, "ohm_per_mi": 2 / 1.609344, "pu": 25}
LOADS = {"load_mw": 1, "load_kw": 1e-3, "load_w": 1e-6, "p_pu": 4}
LENGTHS = {"length_km": 2, "length_m": 2000, "length_ft": 2 / 0.0003048}


def loads(network):
    return {bus.name: bus.load_mw for bus in network.buses if bus.load_mw}


def block_in(errors):
    return errors[-1].partition("\n")[2] + "\n"


@pytest.mark.parametrize("seed", range(40))
def test_a_feeder_reads_the_same_in_any_headings_order_and_units(write, read, seed):
    rng = random.Random(seed)
    lines = [(rng.randrange(bus), bus, rng.uniform(0.1, 2), rng.uniform(0.1, 1)) for bus in range(1, 9)]
    ohm, load, length = (rng.choice(list(units)) for units in (OHMS, LOADS, LENGTHS))
    table = {
        "from_bus": [line[0] for line in lines],
        "to_bus": [line[1] for line in lines],
        f"r_{ohm}": [line[2] / OHMS[ohm] for line in lines],
        f"x_{ohm}": [2 * line[2] / OHMS[ohm] for line in lines],
        load: [line[3] / LOADS[load] for line in lines],
        length: [LENGTHS[length]] * len(lines),
    }
    keys = rng.sample(list(table), len(table))
    headings = rng.sample(
        ["Von", "to", "节点", "R (ohm)", "a.b: c", "#", "Last, kW", "7", "load_mw"], len(keys)
    )
    has_header = seed % 4 > 0
    above = [["Feeder north"], [], headings][rng.randrange(3) :] if has_header else []
    below = rng.choice([[], [["Total", "", 9]], [[], ["Source: our survey", 2030], ["All rights reserved"]]])
    rows = [*above, *zip(*(table[key] for key in keys), strict=True), *below]
    csv.writer(text := io.StringIO(), delimiter=rng.choice(",\t")).writerows(rows)
    by_heading = has_header and seed % 4 > 1
    options = {
        "columns": dict(zip(keys, headings if by_heading else range(1, 7), strict=True)),
        "base_kv": 10,
    }
    options |= {"header_row": len(above)} if {"#", "7"} & set(headings) else {}
    options |= {"base_mva": 4} if ohm == "pu" or load == "p_pu" else {}
    network = read(write("a.csv", text.getvalue()), **options)
    found = [(int(b.from_bus), int(b.to_bus), b.r_ohm, b.x_ohm, b.length_km) for b in network.branches]
    assert found == [pytest.approx((start, end, r, 2 * r, 2)) for start, end, r, _ in lines]
    assert loads(network) == pytest.approx({str(end): mw for _, end, _, mw in lines})


@pytest.mark.filterwarnings("ignore::mess_env.case.CaseWarning")
def test_the_blocks_of_two_refusals_work_once_pasted_and_completed(write):
    write("lines.csv", "Anfang,Ende,R,X\n1,2,0.5,0.25\n2,3,1,1\n3,4,1,1\n")
    write("buses.csv", 'Knoten,"Art: ""a""",PD\n1,a,0\n2,a,100\n3,a,50\n4,a,0\n')
    block = block_in(inspect_file(write("case.yaml", CASE)).errors)
    block = block.replace("HEADING", "Anfang", 1).replace("HEADING", "2")
    assert "keep only the one" in inspect_file(write("case.yaml", f"{CASE}    {block}")).errors[0]
    case = CASE + "    " + re.sub(r"\|[\w|]+", "", block)
    block = block_in(inspect_file(write("case.yaml", case)).errors)
    case += "    " + block.replace("HEADING", "Knoten").replace("load_mw|load_kw|p_pu", "load_kw")
    network = load_case(write("case.yaml", case)).feeders[0].network
    assert (loads(network), network.branches[0].r_ohm) == ({"2": 0.1, "3": 0.05}, 0.5)


def test_the_block_keeps_what_was_given_and_numbers_repeated_headings(write):
    errors = inspect_file(write("a.csv", "A,B,R,R,X\n1,2,3,4,5\n"), {"columns": {"from": "A", "r": 3}}).errors
    block = block_in(errors)
    assert ('from: "A",' in block, "r_ohm|r_ohm_per_km|r_pu: 3," in block, " r: " in block) == (
        True,
        True,
        False,
    )


@pytest.mark.filterwarnings("ignore::mess_env.case.CaseWarning")
def test_any_list_of_a_case_takes_columns(write):
    fleet = write("fleet.csv", "Wagen,Hof,v,P,E\nLkw 1,yard,20,250,900000\n")
    columns = {"name": 1, "depot": "hof", "speed_mph": "v", "power_kw": "P", "capacity_wh": "E"}
    storm = {"file": write("storm.csv", "Straße,ab\nwest-east,90\n"), "columns": {"road": 1, "from_min": 2}}
    case = load_case("tiny", {"trucks": {"file": fleet, "columns": columns}, "disasters": [storm]})
    (truck,), (outage,) = case.trucks, case.disasters[0].outages
    assert (truck.name, truck.speed_km_h, truck.power_mw, truck.capacity_mwh) == (
        "Lkw 1",
        32.18688,
        0.25,
        0.9,
    )
    assert (outage.road, outage.from_h) == ("west-east", 1.5)


def test_roads_and_junctions_each_have_their_own_columns(write, read):
    write("map/edges.csv", "a,b,L\nm,n,500\n")
    junctions = {"file": write("map/nodes.csv", "K,O,N\nm,1,2\nn,3,4\n"), "columns": {"name": "K", "x": "O"}}
    found = read(
        junctions["file"].parent, columns={"from": "a", "to": "b", "length_m": "L"}, junctions=junctions
    )
    assert (found.roads[0].length_km, [junction.x for junction in found.junctions]) == (0.5, [1, 3])


def test_two_tables_in_one_file(write, read, said):
    path = write("a.csv", "from,to,r_ohm,x_ohm\n1,2,1,1\n\nbus,load_kw\n1,0\n2,70\n")
    assert "give `last_row: 2`" in said(path)
    assert loads(read(path, last_row=2, buses={"file": path, "header_row": 4})) == {"2": 0.07}


def test_a_matrix_between_spaces_with_ratings_in_amperes(write, read):
    columns = {"from": 1, "to": 2, "r_ohm": 3, "x_ohm": 4, "rating_a": 5}
    network = read(write("a.txt", " 1  2 0.5 0.2 100\n 2 3 1e-1 1 0 \n"), columns=columns, base_kv=10)
    assert [branch.rating_mva for branch in network.branches] == [pytest.approx(3**0.5), None]


def test_a_row_of_units_below_named_headings_is_skipped(write, read):
    path = write("a.csv", "Knoten,Last,Imax\n,kW,A\n1,5,9\n")
    assert loads(read(path, columns={"name": "Knoten", "load_kw": "Last"})) == {"1": 0.005}


def test_null_leaves_a_column_out(write, read):
    path = write("a.csv", "from,to,r_ohm,x_ohm,load_kw,status,Rating (A)\n1,2,1,1,5,0,200\n")
    (branch,) = read(path, columns={"status": None}).branches
    assert (branch.normally_open, branch.rating_mva) == (False, None)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"laod_kw": 5}, "columns.laod_kw: unknown field; did you mean load_kw?"),
        ({"load_kw": "lod_kw"}, "there is no such heading; did you mean load_kw?"),
        ({"load_kw": 6}, "the columns are numbered from 1 to 5"),
        ({"r_ohm": 3, "x_ohm": 3}, "that column is r_ohm already"),
        ({"load": 5}, "load_kw has no unit"),
        ({"r_ohm": 3, "r_pu": 4}, "r_ohm and x_ohm both give r_ohm"),
        ({"load_kw": [5]}, "; write {FIELD: HEADING, ...}"),
        (["from", "to"], "only profiles take a list"),
    ],
)
def test_mistakes_in_columns_are_named(write, said, columns, message):
    assert message in said(write("a.csv", LINES), columns=columns)


def test_common_headings(write, read, said):
    assert loads(read(write("a.csv", "Bus Number,Bus Name,MW Load\n1,Mill,0\n2,Quay,0.5\n"))) == {"2": 0.5}
    assert "PD has no unit" in said(write("a.csv", "NODES,Tb,PD\n1,1,100\n2,0,200\n3,0,0\n"))


@pytest.mark.parametrize("header", ["#,from,to", "# of line,from,to", "# from,to,line"])
def test_a_header_may_start_with_a_hash(write, read, header):
    network = read(write("a.csv", f"# by us, in 2030\n{header},r_ohm,x_ohm\n1,2,3,1,1\n# 2,3,4,1,1\n"))
    assert [branch.label for branch in network.branches] == ["1-2" if "to,line" in header else "2-3"]


@pytest.mark.parametrize(
    "below",
    [
        ",,,Total P,150\n,,,Total Q,60",
        ",,,,150",
        "Total load (kW),,,,150\nMax,,1,1,100",
        "All loads are at peak",
        "\nSource: Baran and Wu, 1989, table 1, page 3, left, top\nIEEE",
        "* estimated",
    ],
)
def test_totals_and_notes_are_left_out_with_a_warning(write, below):
    found = inspect_file(write("a.csv", LINES + below))
    assert loads(found.content) == {"2": 0.1, "3": 0.05}
    assert re.search(r"row [45].*: left out", found.warnings[0])


@pytest.mark.parametrize("last", ["3,4,,,", "3,4,n/a,n/a,n/a", "3", "Total,,,,150\n3,4,1,1,5"])
def test_a_broken_last_row_is_no_note(write, said, last):
    assert said(write("a.csv", LINES + last)).startswith("error: ")


def test_a_refusal_over_figures_below_the_data_names_the_last_row(write, read, said):
    path = write("a.csv", LINES + ",,2,2,150\nLosses,,,,0.4\n")
    assert "give `last_row: 3`" in said(path)
    assert loads(read(path, last_row=3)) == {"2": 0.1, "3": 0.05}


@pytest.mark.parametrize("last", ["St. Mary Church,", "Total Garage,5", "Max,5", "Source,"])
def test_a_name_is_no_note(write, read, last):
    assert len(read(write("a.csv", f"bus,load_kw\nMill,5\n{last}\n")).buses) == 2


def test_a_legend_below_load_data_is_left_out(write, read):
    text = "time,P\n20310113:0000,0.5\n20310113:0100,1\n\nP: power (W)\nPVGIS (c) EU, 2001-2031\n"
    assert read(write("a.csv", text)).profiles[0].factors == (0.5, 1)


@pytest.mark.parametrize(
    ("heading", "nodes", "expected"),
    [
        ("node", "AB", "23"),
        ("node", "77", "23"),
        ("node", "12", "23"),  # it counts the rows
        ("node", "32", "32"),
        ("node", "13", "13"),
        ("Load bus", "12", "12"),
    ],
)
def test_a_column_node_places_the_loads_only_if_it_lists_the_buses(write, read, heading, nodes, expected):
    path = write(
        "a.csv", f"from,to,r_ohm,x_ohm,load_kw,{heading}\n1,2,1,1,100,{nodes[0]}\n2,3,1,1,50,{nodes[1]}\n"
    )
    assert loads(read(path)) == {expected[0]: 0.1, expected[1]: 0.05}


def test_columns_can_insist_on_the_buses_of_the_loads(write, read):
    path = write("a.csv", "from,to,r_ohm,x_ohm,load_kw,node\n1,2,1,1,100,1\n2,3,1,1,50,2\n")
    assert loads(read(path, columns={"bus": "node"})) == {"1": 0.1, "2": 0.05}


@pytest.mark.parametrize("name", ["Max", "Peak Road", "Note 1", "* a", "Old town water works"])
def test_a_last_row_that_is_an_item_is_no_note(write, read, name):
    buses = write("buses.csv", f"bus,load_kw\n1,5\n2,0\n{name},\n")
    network = read(write("lines.csv", f"from,to,r_ohm,x_ohm\n1,2,1,1\n{name},2,1,1\n"))
    assert (network.buses[2].name, network.branches[1].from_bus) == (name, name)
    assert read(buses, last_row=4).buses[2].name == name
    assert read(write("storm.csv", f"road,from_h\n1-2,0\n{name},3\n")).outages[1].road == name


def test_a_row_of_remarks_below_the_header_is_passed_with_first_row(write, read, said):
    path = write("a.csv", "from,to,r_ohm,x_ohm,load_kw,status\n,,,,0,1=on\n1,2,1,1,5,1\n")
    assert "give `first_row: 3`" in said(path)
    assert loads(read(path, first_row=3)) == {"2": 0.005}


def test_a_table_of_loads_may_omit_and_repeat_buses(write, read, said):
    lines = write("lines.csv", "name,bus0,bus1,x,r\na,1,2,1,2\nb,2,3,1,2\n")
    columns = {"from": "bus0", "to": "bus1", "r_ohm": "r", "x_ohm": "x"}
    table = {"file": write("demand.csv", "name,bus,p\nA,3,0.1\nB,3,0.2\n"), "columns": {"load_mw": "p"}}
    assert "paste this" in said(lines)
    assert "lacks bus 1, 2; if it lists only the loads" in said(lines, columns=columns, buses=table)
    network = read(lines, columns=columns, loads=table)
    assert [(bus.name, bus.load_mw) for bus in network.buses] == [("1", 0), ("2", 0), ("3", 0.3)]
    buses = write("all.csv", "bus,load_mw\n1,0\n2,1\n3,1\n")
    assert loads(read(lines, columns=columns, loads=table, buses=buses)) == {"2": 1, "3": 1.3}
    write("demand.csv", "bus,p\n9,0.1\n")
    assert "row 2: the load is at bus '9', which no branch" in said(lines, columns=columns, loads=table)


@pytest.mark.parametrize("key", ["network", "network.branches"])
def test_bases_count_wherever_branches_are_named_and_however_they_are_spelt(write, key):
    write("lines.csv", "from,to,R,X,load_kw\n1,2,0.1,0.2,5\n2,3,1,1,5\n")
    table = "{file: lines.csv, base_kv: 10.00, base_mva: 4, columns: {r_pu: R, x_pu: X}}"
    found = inspect_file(write("case.yaml", f"extends: tiny\ndisasters: []\nfeeders.west.{key}: {table}\n"))
    branch = found.content.feeders[0].network.branches[0]
    assert (branch.r_ohm, branch.x_ohm) == (2.5, 5)


def test_one_wrong_bus_among_right_ones_is_an_error(write, said):
    text = "from,to,r_ohm,x_ohm,load_kw,node\n1,2,1,1,5,1\n2,3,1,1,5,2\n3,4,1,1,5,33\n"
    assert "bus '33', which no branch reaches" in said(write("a.csv", text))


def test_check_shows_its_reading_of_every_file(write):
    write(
        "lines.csv", "Our feeder\nfrom,to,R (ohm/mile),X (ohm),Length (ft)\n1,2,1,1,9\n2,3,1,1,9\n3,4,1,1,9\n"
    )
    write("buses.csv", "bus;P (kW)\n1;0\n2;1,5\n3;0\n4;0\nTotal;1,5\n")
    path = str(write("case.yaml", CASE))
    lines, buses = json.loads(CliRunner().invoke(app, ["check", path, "--json"]).stdout)["readings"]
    assert (lines["key"], lines["header_row"], lines["first_row"]) == ("feeders.west.network", 2, 3)
    assert lines["columns"] == {
        "from_bus": "from",
        "to_bus": "to",
        "r_ohm_per_mi": "R (ohm/mile)",
        "x_ohm": "X (ohm)",
        "length_ft": "Length (ft)",
    }
    assert (buses["last_row"], buses["left_out_rows"], buses["decimal"]) == (5, [6], ",")
    assert re.search(
        r"buses.csv\n +columns +name: bus\n +load_kw: P \(kW\)",
        CliRunner().invoke(app, ["check", path]).stdout,
    )
