"""Feeders in tables, in the units and layouts that papers and utilities use."""

import pickle

import pytest

from mess_env.case import load_case

HEAD = "from,to,r_ohm,x_ohm,p_kw"


def impedances(network):
    return [value for branch in network.branches for value in (branch.r_ohm, branch.x_ohm)]


@pytest.mark.parametrize(
    ("heading", "line", "tie"),
    [
        *((heading, "closed", "Open") for heading in ("tie", "normally_open", "status", "Switch state")),
        ("tie", "0", "1"),
        ("Tie switch", "no", "yes"),
        ("in_service", "1", "0"),
        ("closed", "true", "false"),
    ],
)
def test_ties_are_never_inverted(write, read, heading, line, tie):
    text = f"{HEAD},{heading}\n1,2,1,1,5,{line}\n2,3,1,1,5,{line}\n1,3,1,1,0,{tie}\n"
    assert [branch.normally_open for branch in read(write("a.csv", text)).branches] == [False, False, True]


def test_a_caption_marks_the_ties_below_it(write, read):
    text = f"{HEAD}\n1,2,1,1,5\n2,3,1,1,5\nTie lines\n1,3,1,1\n"
    assert [branch.normally_open for branch in read(write("a.csv", text)).branches] == [False, False, True]


@pytest.mark.parametrize(
    "loads",
    [
        "Bus,P Load (kW),Q Load (kvar)",
        "Bus No.,Active Power (kW),Reactive Power (kVAr)",
        "Node,Real power demand [kW],Reactive load in kvar",
        "bus number,kW,kVAR",
        "id,Load P (kW),Load Q (kvar)",
    ],
)
def test_loads_under_many_headings(write, read, loads):
    buses = write("buses.csv", f"{loads},base_kv\n1,0,0,11\n2,100,60,11\n")
    for path in (buses, write("branches.csv", "Sending End,Receiving End,R (Ω),X (Ω)\n1,2,1,1\n")):
        network = read(path)
        assert (network.base_kv, network.buses[1].load_mw, network.buses[1].load_mvar) == (11, 0.1, 0.06)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to,length_km,r_ohm_per_km,x_ohm_per_km\n1,2,2,0.3,0.1", {}),
        ("from,to,Length (m),R (Ω/km),X (Ω/km)\n1,2,2000,0.3,0.1", {}),
        ("from,to,length,R,X\n,,ft,ohm/mile,ohm/mile\n1,2,10560,0.3,0.1", {}),
        ("from,to,length,r_ohm_per_km,x_ohm_per_km\n1,2,2000,0.3,0.1", {"length_unit": "m"}),
        ("from,to,r_pu,x_pu\n1,2,0.03,0.01", {"base_kv": 10, "base_mva": 5}),
        ("from,to,R (p.u.),X (p.u.),base_kv,base_kva\n1,2,0.03,0.01,10,5000", {}),
        ("from,to,r_ohm,x_ohm,r_pu,x_pu,r_ohm_per_km,length\n1,2,0.6,0.2,9,9,9,9", {}),
    ],
)
def test_impedances_per_length_and_per_unit(write, read, text, options):
    assert impedances(read(write("a.csv", text), **options)) == pytest.approx([0.6, 0.2])


def test_loads_per_unit_and_lengths_are_kept(write, read):
    text = "from,to,r_ohm,x_ohm,p_pu,q_pu,length_m\n1,2,1,1,0.02,0.01,250\n"
    network = read(write("a.csv", text), base_mva=10)
    assert (network.buses[1].load_mw, network.buses[1].load_mvar) == (0.2, 0.1)
    assert network.branches[0].length_km == 0.25


def test_loads_beside_the_branches_go_to_their_own_bus(write, read):
    text = "from,to,r_ohm,x_ohm,,Bus,P (kW)\n1,2,1,1,,1,10\n2,3,1,1,,2,20\n,,,,,3,30\n"
    network = read(write("a.csv", text))
    assert [(bus.name, bus.load_mw) for bus in network.buses] == [("1", 0.01), ("2", 0.02), ("3", 0.03)]
    assert len(network.branches) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,r_pu,x_pu\n1,2,1,1\n", "row 2: values per unit need their bases"),
        ("from,to,r_ohm_per_km,x_ohm_per_km\n1,2,1,1\n", "needs the branch's length"),
        ("from_bus,to_bus,z1,z2\n1,2,1,1\n", "there is no column r_ohm"),
        ("from,to,r_ohm,x_ohm,Wirkleistung kW\n1,2,1,1,5\n", "Wirkleistung kW; did you mean load_kw?"),
        ("from,to,r_ohm,x_ohm\n1,2,1,1\n", "the feeder has no load"),
        (f"{HEAD},type\n1,2,1,1,5,line\n1,3,1,1,0,tie\n", "type seems to mark ties in row 3"),
        (f"{HEAD},initially_down\n1,2,1,1,5,open\n", "found 'open' under initially_down"),
        (f"{HEAD}\n1,2,1,1,5\n1,2,1,1,0\n", "row 3: rows with the same ends are read as parallel"),
        (f"id,{HEAD}\nL1,1,2,1,1,5\nL1,2,3,1,1,5\n", "error: "),
        (f"{HEAD},length_km\n1,2,1,1,5,?\n", "under length_km; it must be a number such as 2.5; left out"),
        ("from,length_m\na,5\n", "there is no column to_junction"),
        ("bus,load_kw\n1,5\n2,5\n1,5\n", "error: "),
        ("name,depot,speed_km_h,power_mw,capacity_mwh\na,yard,30,1,2\n", "the table lists trucks"),
    ],
)
def test_nothing_is_dropped_in_silence(write, said, text, message):
    assert message in said(write("a.csv", text))


def test_branches_are_not_taken_for_profiles(samples, refusal):
    assert "the table lists branches" in refusal("tiny", {"profiles": samples / "branches.csv"})


def test_lengths_do_not_change_the_fingerprint(write):
    def fingerprint(text):
        network = {"file": write("a.csv", text), "base_kv": 11}
        return load_case("tiny", {"feeders.west.network": network}).fingerprint

    rows = ["1,2,1,1,5", "2,3,1,1,5", "3,4,1,1,5"]
    assert fingerprint("\n".join([HEAD, *rows])) == fingerprint(
        ",2\n".join([HEAD, *rows, ""]).replace("p_kw,2", "p_kw,length_km")
    )


@pytest.mark.parametrize(
    ("name", "protocol"), [("net.p", 0), ("net.pkl", 4), ("net.json", 2), ("net.csv", 5)]
)
def test_a_pickle_is_explained(write, said, refusal, name, protocol):
    path = write(name, pickle.dumps({"bus": [1]}, protocol))
    for message in (said(path), refusal("tiny", {"feeders.west.network": path})):
        assert "is a pickle" in message
        assert "pandapower.to_json" in message
