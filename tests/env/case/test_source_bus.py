"""`substation: true`, which takes the substation from the network's file."""

import pytest

from mess_env import CaseWarning, load_case

TRUE = {"feeders.west.substation": True}
GENERATOR, REFERENCE = "\t1\t0\t0\t10\t-10\t1\t100\t1\t", "\t1\t3\t0\t0\t0\t0\t1\t1\t"


def station(network, changes=TRUE):
    found = load_case("tiny", {"grid_return": {"median_h": 3, "log_sd": 1}, **west(network), **changes})
    return found.feeders[0].substation and tuple(dict(found.feeders[0].substation).values())


def west(network):
    return {"feeders.west.network": network}


@pytest.fixture
def matpower(samples, write):
    def matpower(*changes):
        text = (samples / "feeder.m").read_text("utf-8")
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        return write("feeder.m", text)

    return matpower


def test_matpower_gives_its_reference_bus_only_when_asked(matpower):
    moved = (REFERENCE, "1 1 0 0 0 0 1 1 "), ("\t5\t1\t90\t40\t0\t0\t1\t1\t", "5 3 90 40 0 0 1 1.01 ")
    assert station(matpower(*moved, (GENERATOR, "5 0 0 10 -10 1.03 100 1 "))) == ("5", 1.03)
    assert station(path := matpower(*moved, (GENERATOR, "5 0 0 10 -10 1.03 100 0 "))) == ("5", 1.01)
    assert station(path, {}) is None


@pytest.mark.parametrize("voltage", ["1.06", "0.9", "NaN"])
def test_a_voltage_beyond_the_feeders_limits_is_not_taken(matpower, voltage):
    path = matpower((GENERATOR, f"1 0 0 10 -10 {voltage} 100 1 "))
    with pytest.warns(CaseWarning, match="outside the feeder's limits of 0.95 to 1.05, so it holds 1 p.u."):
        assert station(path) == ("1", 1)


def test_later_changes_count(matpower, write):
    path = matpower((GENERATOR, "1 0 0 10 -10 1.06 100 1 "))
    assert station(path, TRUE | {"feeders.west.max_voltage_pu": 1.1}) == ("1", 1.06)
    base = write("base.yaml", "extends: tiny\nfeeders.west: {network: feeder.m, substation: true}")
    changes = {"feeders.west.substation.voltage_pu": 1.02, "feeders.west.network.buses.2.load_mw": 1}
    case = load_case(base, changes | {"grid_return": {"median_h": 3, "log_sd": 1}})
    assert dict(case.feeders[0].substation) == {"bus": "1", "voltage_pu": 1.02}


def test_a_file_without_exactly_one_source_is_refused(matpower, refusal, tmp_path):
    assert "this has 1, 5; name the bus" in refusal("tiny", west(matpower(("\t5\t1\t90", "5 3 90"))) | TRUE)
    assert "this has none" in refusal("tiny", west(matpower((REFERENCE, "1 1 0 0 0 0 1 1 "))) | TRUE)
    assert "substation" not in refusal("tiny", west(tmp_path / "absent.m") | TRUE)


def test_pandapower_gives_its_external_grid_in_service(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    for name in "321":
        pandapower.create_bus(net, 10, name=name)
    for ends in ((0, 1), (1, 2)):
        pandapower.create_line_from_parameters(net, *ends, 1, 1, 1, 0, 1)
    pandapower.create_ext_grid(net, 1, vm_pu=1.04, in_service=False)
    pandapower.create_ext_grid(net, 0, vm_pu=1.02)
    pandapower.to_json(net, str(path := tmp_path / "net.json"))
    assert station(net) == ("0", 1.02)
    assert station({"file": path, "bus_names": "name"}) == ("3", 1.02)


def test_opendss_gives_its_source(write):
    pytest.importorskip("dss")
    lines = "".join(f"New Line.{a} bus1={a} bus2={b} r1=1 x1=1 c1=0 c0=0\n" for a, b in ("s1", "12"))
    assert station(write("a.dss", f"New Circuit.c basekv=10 pu=1.03 bus1=S\n{lines}")) == ("s", 1.03)
