import json
import math
import sys

import networkx as nx
import pytest

from invariants import play_checked
from mess_env.case import load_case
from mess_env.case.schema import Branch

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def pandapower():
    return pytest.importorskip("pandapower")


@pytest.mark.parametrize(
    ("name", "buses", "branches", "load_mw"),
    [("case33bw", 33, 37, 3.715), ("case69", 69, 68, 3.8021), ("case118zh", 118, 132, 22.70972)],
)
def test_matpower_cases_have_their_published_counts(shared, read, said, name, buses, branches, load_mw):
    network = read(shared / "matpower" / f"{name}.m")
    assert (len(network.buses), len(network.branches)) == (buses, branches)
    assert sum(bus.load_mw for bus in network.buses) == pytest.approx(load_mw)
    assert sum(branch.normally_open for branch in network.branches) == branches - buses + 1
    assert said(shared / "matpower" / f"{name}.m") == ""


def test_case33bw_costs_the_same_from_every_source(shared, pandapower, tmp_path):
    net = pytest.importorskip("pandapower.networks").case33bw()
    net.bus["name"] = net.bus.index + 1
    pandapower.to_json(net, str(tmp_path / "net.json"))
    sources = [shared / "matpower" / "case33bw.m"]
    sources += [{"file": file, "bus_names": "name"} for file in (net, tmp_path / "net.json")]
    cases = [load_case("sioux_falls", {"feeders.*.network": source}) for source in sources]
    assert {case.fingerprint for case in cases} == {load_case("sioux_falls").fingerprint}
    costs = {sum(info["cost"] for info in play_checked(case, seed=3)) for case in ("sioux_falls", *cases[:2])}
    assert len(costs) == 1


def test_matpower_conversions_give_the_figures_in_the_tables(samples, read):
    network = read(samples / "feeder.m")
    assert network == read(samples / "branches.csv") == read(samples)
    assert (network.buses[1].load_mw, network.buses[1].load_mvar) == (1.2505, 0.4)
    assert network.branches[0] == Branch(from_bus=1, to_bus=2, r_ohm=0.25, x_ohm=0.125, rating_mva=4)


@pytest.fixture
def edited(samples, write):
    def edited(statements, old="", new=""):
        return write("edited.m", (samples / "feeder.m").read_text().replace(old, new, 1) + statements)

    return edited


@pytest.mark.parametrize(
    ("statements", "load_mw", "load_mvar"),
    [
        (
            "pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = mpc.bus(:, PD) * pf",
            0.048,
            0.036,
        ),
        ("mpc.bus(end, 3:4) = [2^3^2/64, -2^2];", 1, -4),
        ("mpc.bus(:, PD) = 2.*mpc.bus(:, QD) ... doubled\n + 1d-2", 0.07, 0.03),
        ("%{\nmpc.bus(:, PD) = 9;\n%}\nmpc.bus_name = {'a]%'; 'it''s'};", 0.06, 0.03),
        ("return\nmpc.bus(:, PD) = 9;", 0.06, 0.03),
    ],
)
def test_matlab_statements_mean_what_they_do_in_matlab(edited, read, statements, load_mw, load_mvar):
    bus = read(edited(statements)).buses[-1]
    assert (bus.load_mw, bus.load_mvar) == pytest.approx((load_mw, load_mvar))


@pytest.mark.parametrize(
    "statements",
    [
        "n = size(mpc.bus, 1); mpc.priority = ones(n, 1);",
        "mpc.weights = [1 2 3]';",
        "[rows, columns] = size(mpc.bus);",
        "mpc.zones = [[1 2];\n[3 4]]; mpc.extra = [zeros(2, 1) rows];",
        "mpc.names = {{'a'}, {'b'}};",
        "for i = 1:5\n if mpc.bus(i, 3) >= 1, mpc.critical(i) = 1; else, disp(i); end\nend",
        "fprintf('%d buses\\n', size(mpc.bus, 1)); clc",
        "mpc.gencost(:, 5) = rand(1);",
    ],
)
def test_statements_that_cannot_change_the_data_are_skipped(edited, read, statements):
    assert read(edited(f"{statements}\nmpc.bus(end, PD) = 7;")) == read(edited("mpc.bus(end, PD) = 7;"))


@pytest.mark.parametrize(
    "statement",
    [
        "system('echo');",
        "mpc = scale_load(2, mpc);",
        "if true, mpc.bus(:, 3) = 0; end",
        "mpc.bus(2, :) = [];",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus = mpc.bus';",
        "k = rand(); mpc.bus(:, 3) = k;",
        "k = 1; if rand() > 0.5, k = 2; end, mpc.bus(:, 3) = k;",
        "s.k = 1; s = load('other'); mpc.baseMVA = s.k;",
        "k = 1; for k = 1:3, end, mpc.baseMVA = k;",
        "if (true) mpc.baseMVA = 1; end",
        "if true, return, end",
        "[n, mpc.bus] = deal(1, 2);",
        "mpc.('bus') = 1;",
        "x = evalc('mpc.baseMVA = 1');",
        "my_script",
        "clear",
        "x = [[1 2]; 3",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
    ],
)
def test_other_statements_are_refused_by_line(edited, said, statement):
    assert "edited.m, line 34: cannot read" in said(edited(statement))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(3, 6) = 1", "shunts at bus: 5"),
        ("mpc.bus(3, 3) = -1", "negative loads (-1 MW) at bus 5"),
        ("mpc.bus(5, 2) = 4", "their branches: 2-11, 10-11"),
        ("mpc.gen(1, 1) = 10", "at bus: 10"),
        ("mpc.branch(1, 5) = 1", "charging of: 1-2"),
        ("mpc.branch(1, 9) = 1.1", "phase shifts of: 1-2"),
        ("mpc.bus(:, 10) = 0", "baseKV is 0"),
        ("mpc.branch(2, 2) = 99", "line 22: branches.2-99.to_bus: there is no bus 99"),
    ],
)
def test_nothing_is_dropped_in_silence(edited, said, statement, message):
    assert message in said(edited(statement))


def test_parallel_branches_get_names(edited, read):
    assert read(edited("mpc.branch(5, 1:2) = [1 2]")).branches[-1].label == "1-2#2"


def test_version_1_and_per_unit_values(write, read):
    text = """function [baseMVA, bus, gen, branch] = old
baseMVA = 50/5;
bus = [1 3 0 0 0 0 1 1 0 sqrt(400); 2 1 1 0 0 0 1 1 0 20];
branch = [1, 2, 0.01, 0.02, 0, 0, 0, 0, 0, 0, 1];"""
    assert read(write("old.m", text)).branches == (Branch(from_bus=1, to_bus=2, r_ohm=0.4, x_ohm=0.8),)


@pytest.fixture
def grid(pandapower):
    """Three voltages, with every kind of branch, and loads so light that the power flow is linear."""
    pp, net = pandapower, pandapower.create_empty_network()
    for index, kv in {3: 110, 10: 20, 11: 20, 12: 20, 13: 20, 14: 0.4, 15: 20, 16: 10}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 3)
    pp.create_transformer3w_from_parameters(
        net, 3, 10, 16, 110, 20, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.31, 0.32, 0, 0
    )
    pp.create_line_from_parameters(net, 10, 11, 3, 0.4, 0.3, 0, 0.2, parallel=2, df=0.5)
    pp.create_switch(net, 11, 12, "b", z_ohm=0.5)
    pp.create_impedance(net, 12, 13, 0.02, 0.03, 10)
    pp.create_transformer_from_parameters(net, 13, 14, 0.4, 20, 0.4, 1.2, 6, 0, 0, parallel=2)
    pp.create_line_from_parameters(net, 12, 15, 1, 0.4, 0.3, 0, 0.2)
    pp.create_switch(
        net, 15, pp.create_line_from_parameters(net, 10, 15, 1, 0.4, 0.3, 0, 0.2), "l", closed=False
    )
    pp.create_load(net, 14, 0.002, 0.001, scaling=0.5)
    pp.create_load(net, 14, 0.001, 0.001)
    pp.create_load(net, 16, 0.003, 0.002)
    pp.create_load(net, 15, 9, 9, in_service=False)
    return net


def test_impedances_give_the_voltages_of_pandapowers_own_power_flow(pandapower, grid, tmp_path, read):
    pandapower.to_json(grid, str(tmp_path / "grid.json"))
    network = read(tmp_path / "grid.json")
    pandapower.runpp(grid, numba=False, tolerance_mva=1e-11)
    tree = nx.Graph((b.from_bus, b.to_bus, {"branch": b}) for b in network.branches if not b.normally_open)

    def feeding(bus):
        return {tree.edges[edge]["branch"] for edge in nx.utils.pairwise(nx.shortest_path(tree, "3", bus))}

    for bus, voltage in grid.res_bus.vm_pu.items():
        drop = sum(
            branch.r_ohm * load.load_mw + branch.x_ohm * load.load_mvar
            for load in network.buses
            for branch in feeding(load.name) & feeding(str(bus))
        )
        assert drop / network.base_kv**2 == pytest.approx(1 - voltage, rel=0.002, abs=1e-10)
    assert network.branches[0].rating_mva == pytest.approx(math.sqrt(3) * 20 * 0.2)


def test_pandapower_switches_and_what_is_left_out(pandapower, grid, tmp_path, read, said):
    pandapower.create_sgen(grid, 11, 1)
    grid.bus.loc[14, "in_service"] = False
    pandapower.to_json(grid, str(path := tmp_path / "grid.json"))
    branches = read(path, only_switches=True).branches
    assert [branch.label for branch in branches if branch.switchable] == ["10-15", "11-12"]
    assert [branch.label for branch in branches if branch.normally_open] == ["10-15"]
    for message in ("`sgen` elements", "buses out of service: 14", "at buses out of service: trafo 0"):
        assert message in said(path)


def test_pandapower_json_imports_nothing_that_it_names(pandapower, grid, write, read, monkeypatch):
    monkeypatch.syspath_prepend(write("named_in_a_file.py", "class Thing: pass").parent)
    content = json.loads(pandapower.to_json(grid))
    content["_object"]["extra"] = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}
    content["_object"]["bus"]["_module"] = "named_in_a_file"
    assert read(write("grid.json", json.dumps(content))).base_kv == 20
    assert "named_in_a_file" not in sys.modules


@pytest.fixture
def small_net(pandapower):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=11, geodata=[(0, 0), (3, 4), (6, 8)])
    pandapower.create_lines(net, [0, 1], [1, 2], length_km=[1.5, 2.5], std_type="NAYY 4x50 SE")
    pandapower.create_load(net, 2, p_mw=0.5)
    pandapower.create_switch(net, 1, 1, "l", closed=False)
    return net


def test_pandapower_indices_may_be_text(pandapower, small_net, write, read):
    net, names = small_net, dict(enumerate("abc"))
    net.bus.index, net.line.index, net.switch["element"] = list("abc"), ["first", "second"], "second"
    for table, column in (("line", "from_bus"), ("line", "to_bus"), ("load", "bus"), ("switch", "bus")):
        net[table][column] = net[table][column].map(names)
    network = read(write("net.json", pandapower.to_json(net)))
    assert [(bus.name, bus.load_mw, bus.x, bus.y) for bus in network.buses] == [
        ("a", 0, 0, 0),
        ("b", 0, 3, 4),
        ("c", 0.5, 6, 8),
    ]
    assert [(b.label, b.length_km, b.normally_open) for b in network.branches] == [
        ("a-b", 1.5, False),
        ("b-c", 2.5, True),
    ]


def test_a_repeated_bus_index_is_refused(small_net, refusal):
    small_net.bus.index = [0, 1, 1]
    assert "the table bus repeats the index 1" in refusal("tiny", {"feeders.east.network": small_net})


@pytest.mark.filterwarnings("ignore::mess_env.case.CaseWarning")
def test_solar_generators_can_be_given_to_a_microgrid(pandapower, small_net, write, refusal):
    pandapower.create_sgen(small_net, 1, p_mw=0.25, type="PV", scaling=0)
    pandapower.create_sgen(small_net, 2, p_mw=0.5)
    pandapower.create_sgen(small_net, 2, p_mw=1, type="WP")
    pandapower.create_sgen(small_net, 2, p_mw=2, type="PV", in_service=False)
    profile = load_case("tiny").profiles[0].name

    def changes(file, **options):
        return {"microgrids.east.solar": {"file": file, "profile": profile, **options}}

    for file in (small_net, write("net.json", pandapower.to_json(small_net))):
        assert load_case("tiny", changes(file)).microgrids[1].solar.peak_mw == 0.75
        assert load_case("tiny", changes(file, at_buses=[1])).microgrids[1].solar.peak_mw == 0.25
        assert "no solar `sgen`" in refusal("tiny", changes(file, at_buses=[0]))
        assert "no bus has the index 9" in refusal("tiny", changes(file, at_buses=[9]))
