"""OpenDSS scripts, against values worked by hand and against OpenDSS's own power flow."""

import math
import re
import shutil
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from invariants import play_checked
from mess_env.case import CaseWarning, load_case
from mess_env.case.summary import summarise
from mess_env.loading.inspection import inspect_file
from mess_env.readers import opendss

dss = pytest.importorskip("dss")

HEAD = """\
Clear
New Circuit.town bus1=Sub basekv=10 r1=0 x1=1e-6 r0=0 x0=1e-6
New Linecode.three nphases=3 r1=0.3 x1=0.4 r0=0.9 x0=1.3 c1=0 c0=0 units=km
New Linecode.one nphases=1 rmatrix=[0.5] xmatrix=[0.2] cmatrix=[0] units=km normamps=100
New Line.main Sub A three 2
New Load.shop bus1=A kv=10 kw=300 kvar=100
"""


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    """Starting a process for each script would take most of the time."""
    if "own_process" not in request.fixturenames:
        monkeypatch.setattr(
            opendss,
            "_in_own_process",
            lambda source: opendss.read_circuit(source.path, source.option("encoding")),
        )


@pytest.fixture
def own_process():
    """Scripts are run as they are for users."""


@pytest.fixture
def feeder(read, write):
    return lambda text="", **options: read(write("town.dss", HEAD + text), **options)


def branches(network):
    return {branch.label: branch for branch in network.branches}


def ohm(branch):
    return complex(branch.r_ohm, branch.x_ohm)


@pytest.mark.parametrize(
    ("script", "impedance_ohm", "rating_mva", "length_km"),
    [
        ("New Line.x A B three length=500 units=m", 0.15 + 0.2j, None, 0.5),
        ("New Line.x A B three length=(1 2 /) normamps=400", 0.15 + 0.2j, 4 * math.sqrt(3), 0.5),
        ("New Line.x A B r1=1 x1=2 length=3", 3 + 6j, None, None),
        ("New Line.x A.2 B.2 one 1", 3 * (0.5 + 0.2j), 1 / math.sqrt(3), 1),
        ("\n".join(f"New Line.x{n} A.{n} B.{n} one 1" for n in "123"), 0.5 + 0.2j, math.sqrt(3), 1),
        ("New Line.x A.1.3 B.1.3 phases=2 rmatrix=[1|.4 1] xmatrix=[2|1 2]", 1.5 * (0.8 + 1.5j), None, None),
        ("New Line.x A.1.0 B.1.0 phases=2 rmatrix=[1|.5 1] xmatrix=[0|0 0]", 3 * 0.75, None, None),
        ("New Line.x A B switch=yes", 0.001 + 0.001j, None, 0),
        ("New Reactor.x A B r=0.1 x=2", 0.1 + 2j, None, None),
        ("New Capacitor.x A B kv=10 kvar=50000", -2j, None, None),
        (
            "New Transformer.x buses=[A B] conns=[d y] kvs=[10 .4] kvas=[500 500] xhl=4 %rs=[.5 .5]",
            2 + 8j,
            0.5,
            None,
        ),
        (
            "New XfmrCode.c phases=1 windings=3 kvs=[5.7735 .12 .12] kvas=[50 50 50] %rs=[.6 1.2 1.2]\n"
            "~ xhl=2.04 xht=2.04 xlt=1.36\nNew Transformer.x xfmrcode=c buses=[A.1 B.1.0 B.0.2]",
            (0.012 + 0.017j) * 100 / 0.05,
            0.05,
            None,
        ),
    ],
)
def test_each_kind_of_branch(feeder, script, impedance_ohm, rating_mva, length_km):
    network = feeder(script)
    assert (network.base_kv, list(branches(network))) == (10, ["sub-a", "a-b"])
    branch = network.branches[1]
    assert ohm(branch) == pytest.approx(impedance_ohm, rel=1e-6)
    assert (branch.rating_mva, branch.length_km) == pytest.approx((rating_mva, length_km))


def test_three_windings_become_a_star(feeder):
    network = feeder(
        "New Transformer.t windings=3 buses=[A B C] kvs=[10 .4 .69] kvas=[1000 600 400] %rs=[1 1 1]\n"
        "~ xhl=5 xht=7 xlt=6"
    )
    star = {b.from_bus: (b.x_ohm, b.rating_mva) for b in network.branches if b.to_bus == "transformer_t"}
    assert star == {"a": (3, 1), "b": (2, 0.6), "c": (4, 0.4)}


@pytest.mark.parametrize(
    ("script", "is_open"),
    [
        ("~ enabled=no", True),
        ("Disable Line.tie", True),
        ("Open Line.tie term=2", True),
        ("Line.tie.enabled=false", True),
        ("BatchEdit Line.ti. enabled=no", True),
        ("New SwtControl.s SwitchedObj=Line.Tie Normal=open", True),
        ("New Recloser.r Line.tie state=open", True),
        ("New SwtControl.s SwitchedObj=Line.Tie Action=close", False),
        ("Open Line.tie 1\nClose Line.tie 1", False),
        ("New Fuse.f Line.tie state=[open open open]", True),
        ("New SwtControl.s SwitchedObj=Line.Tie\nBatchEdit SwtControl..* state=open", True),
        ("Open Line.tie 1 1\nOpen Line.tie 2 2\nOpen Line.tie 1 3", True),
        ("Select Line.tie\nenabled=no", True),
        ("Open Line.tie 1 2", False),
        ("/*\nDisable Line.tie\n*/", False),
    ],
)
def test_ways_to_open_a_switch(feeder, script, is_open):
    network = feeder(f"New Line.b A B three 1\nNew Line.tie B Sub three 3\n{script}")
    assert [branch.normally_open for branch in network.branches] == [False, False, is_open]
    assert ohm(network.branches[2]) == pytest.approx(0.9 + 1.2j)


def test_only_switches_can_switch_if_asked(feeder):
    script = "New Line.s A B switch=y\nNew Line.f B C three 1\nNew Fuse.f MonitoredObj=Line.f"
    assert [branch.switchable for branch in feeder(script, only_switches=True).branches] == [
        False,
        True,
        True,
    ]


def test_loads_add_up_at_their_bus(feeder):
    network = feeder(
        "var @kw=40\nNew Load.a like=shop bus1=a.1 phases=1 kw=@kw pf=0.8 yearly=unknown\n"
        "New Load.b bus1=A kva=50 pf=0.6\nNew Load.off bus1=A kw=999 enabled=no\nSet LoadMu=2"
    )
    assert (network.buses[1].load_mw, network.buses[1].load_mvar) == pytest.approx((0.74, 0.34))


@pytest.mark.parametrize(
    ("script", "load_kw"),
    [
        ("New Load.b bus1=A kw=200\nSet Object=Load.shop\n~ kw=700", 900),
        ("New Load.b bus1=A kw=200\nOpen Load.b 1", 300),
        ("Open Load.shop 1\nClose Load.shop 1", 300),
        ("Open Load.shop 1 2", 200),
        ("Set %growth=10\nNext Year\nNext Year", 330),
        ("Set %growth=5\nSet year=10", 300 * 1.05**9),
        ("New GrowthShape.g npts=2 year=[1 2] mult=[1.5 2]\nLoad.shop.growth=g\nSet year=2", 450),
        ("~ status=fixed\nSet LoadMult=2", 300),
        ("~ xfkva=100 pf=0.8\nSet AllocationFactors=0.5", 40),
        ("New Loadshape.s npts=2 mult=(file=SHAPE.csv) useactual=yes\nLoad.shop.yearly=s", 70),
        ("Set DefaultBaseFrequency=50", 300),
        ("Set BaseFrequency=50", 300),
        ("! a stray \0\nNew Load.b bus1=A kw=200\0", 500),
    ],
)
def test_ways_to_change_a_load(feeder, write, script, load_kw):
    write("shape.csv", "20\n70\n")
    assert [bus.load_mw * 1000 for bus in feeder(script).buses] == pytest.approx([0, load_kw])


def test_check_shows_what_scaled_the_loads_and_what_was_not_run(write):
    (reading,) = inspect_file(write("town.dss", HEAD + "Set LoadMult=2\nSolve mode=daily\nPlot"), {}).readings
    assert (reading["load_mult"], reading["year"], reading["not_run"]) == (2, 0, ["mode=daily", "plot"])


def test_a_feeder_of_more_than_5000_buses(feeder):
    lines = (f"New Line.n{n} {n // 2 or 'A'} {n} three 0.1" for n in range(1, 6100))
    assert len(feeder("\n".join(lines)).buses) == 6101


def test_files_are_found_as_on_windows(write, read):
    write("Parts/LINES.DSS", "New Line.b A B three 1\nRedirect ..\\more\nRedirect none.dss")
    write("Parts/none.dss", "")
    write("More.dss", "New Line.c B C three 1")
    write("XY.csv", "bus,x,y\nSUB, 1, 2\nc\t3\t4 ! the end\n")
    network = read(write("town.dss", HEAD + 'redir "parts\\lines.dss"\nBusCoords xy.csv'))
    assert [(bus.name, bus.x, bus.y) for bus in network.buses] == [
        ("sub", 1, 2),
        ("a", None, None),
        ("b", None, None),
        ("c", 3, 4),
    ]


def test_reading_writes_nothing_runs_nothing_and_stays_in_its_folder(
    write, read, tmp_path, monkeypatch, own_process
):
    write(
        "feeder/reports.dss",
        f"""Set DataPath="{tmp_path}" Recorder=yes TraceControl=yes QueryLog=yes DemandInterval=yes
        Set Editor=touch ShowExport=yes
        New Loadshape.s npts=2 mult=[1 2] action=sngsave
        New Loadshape.t 2 1 [1 2] act=d
        var @action=dblsave
        ~ action=@action
        BatchEdit Loadshape..* action=sngsave
        New Generator.g bus1=A kw=10 debugtrace=yes
        Generator.g.debug=yes
        New Monitor.v Line.main 1 action=save
        New EnergyMeter.m Line.main 1 action=save
        ~ action=zonedump
        Solve mode=daily
        Solve mode=harmonics
        Solve mode=autoadd
        Distribute kw=10
        Estimate
        Show voltages
        exp voltages {tmp_path}/voltages.csv
        var @verb=Save
        @verb circuit
        Dump
        DOScmd touch {tmp_path}/ran
        FileEdit {tmp_path}/edited
        CD {tmp_path}""",
    )
    path = write("feeder/town.dss", HEAD + "Compile reports.dss")
    monkeypatch.chdir(write("work/empty", "").parent)
    before, allowed = sorted(tmp_path.rglob("*")), dss.DSS.AllowChangeDir
    assert len(read(path).buses) == 2
    assert (sorted(tmp_path.rglob("*")), Path.cwd()) == (before, tmp_path / "work")
    assert (dss.DSS.AllowChangeDir, dss.DSS.NumCircuits) == (allowed, 0)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("Redirect absent.dss", "error: .*town.dss, line 7: there is no file 'absent.dss'"),
        ("Redirect TOWN.dss", "error: .*line 7: .*in a circle"),
        ("Nwe Line.x", "error: .*line 7: OpenDSS has no command 'Nwe'"),
        ("New Lien.x", "error: .*no class 'lien'; did you mean line"),
        ("New Line.x A B lenght=2", "error: .*line 7: .*did you mean length"),
        ("New Line.x A B linecode=absent", "error: .*line 7: OpenDSS says: .*absent"),
        ("New Line.x A B length=long", "error: .*line 7: OpenDSS says"),
        ("New Line.x A B phases=1000000", "error: .*whole number from 1 to 24"),
        ("New Line.x A B rmatrix=(file=r.csv)", "error: .*line 7: there is no file 'r.csv'"),
        ("Edit Line.mian length=2", "line 7: Line.mian is not defined, so OpenDSS ignores"),
        ("Disable Line.mian", "line 7: Line.mian is not defined, so OpenDSS ignores"),
        ("Open Line.mian 1", "error: .*line 7: OpenDSS says: .*not found"),
        ("New Transformer.x buses=[A B] kvs=[10 0]", "error: "),
        ("New LineGeometry.g nconds=3\nNew Line.x A B geometry=g", "error: .*OpenDSS says"),
        ("Clear", "error: .*no `New Circuit`"),
        ("Reduce", "error: .*line 7: OpenDSS says: An energy meter"),
        ("MakePosSeq", "not as one phase of a positive-sequence model"),
        ("Set DefaultBaseFrequency=50", "vsource.source runs at 60 Hz"),
        ("Open Line.main 1 2", "open phases of `line`.*: main"),
        ("Open Load.shop 1 2", "open conductors of `load`: shop"),
        ("Open Line.main 1", "no closed branch joins to a source: load.shop"),
        ("~ daily=default", "left out the load shapes .*: shop"),
        ("New Fuse.f Line.main ratedcurrent=1\nSolve", "fuse.f tripped"),
        ("New Load.others bus1=Sub kw=600000", "line 7, load.others: .* lumped load"),
        ("New Capacitor.c bus1=A", "left out shunt `capacitor` elements: c"),
        ("New PVSystem.roof bus1=A", "left out `pvsystem` elements .*: roof"),
        ("New Transformer.t buses=[A B] kvs=[11 .4]", "off-nominal ratio of `transformer`: t"),
        ("New Transformer.t buses=[A B] kvs=[10 10] taps=[1 1.05]", "taps of `transformer`: t"),
    ],
)
def test_what_is_wrong_or_left_out_is_named(write, said, script, expected):
    assert re.search(expected, said(write("town.dss", HEAD + script)))


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("New LineSpacing.s\nNew Line.x A B spacing=s\nSolve", "error: .*crashed at .*town.dss, line 9"),
        ("Nwe Line.x", "error: .*line 7: OpenDSS has no command 'Nwe'"),
        ("Edit Line.mian length=2", "line 7: Line.mian is not defined"),
    ],
)
def test_crashes_errors_and_warnings_come_back_from_the_engine(write, said, own_process, script, expected):
    assert re.search(expected, said(write("town.dss", HEAD + script)))


def test_without_the_extra_the_error_says_how_to_get_it(write, said, monkeypatch, own_process):
    monkeypatch.setitem(sys.modules, "dss", None)
    assert "mess-restore[opendss]" in said(write("town.dss", HEAD))


# An opened load is tested by hand, since OpenDSS solves it with memory that it has not initialised.
CHANGES = """\
Edit Load.{load} kw={kw}
ed "load.{load}" kW=({kw} 2 *)
Load.{load}.kva={kw}
Select Load.{load}; ~ kw={kw}
Set Object=Load.{load}; More kw={kw}
Set Class=Load; Set Element={load}; kw={kw}
? Load.{load}.kw; M kw={kw}
var @p={kw} @who=Load.{load}; Edit @who kw=@p
BatchEdit Load.[{load}{other}] kw={kw}
New Load.copy{step} like={load} bus1=b0
Load.{load}.status=fixed
Load.{load}.status=exempt
Load.{load}.growth=fast
Load.{load}.yearly=metered
Edit Load.{load} xfkva={kw} pf=0.9; Set AllocationFactors={factor}
Edit Load.{load} kwh={kw}00 pf=0.9; Set CFactors={factor}
Set LoadMult={factor}
Solve loadmult={factor}
Set %growth={year} year={year}
Set Year={year}
Next Year
Disable Load.{load}
Enable Load.{load}
Enable Load.*
Load.{load}.enabled=no
Open Line.{tie} {end}
Open Object=Line.{tie} Term={end} Cond=0
Open Line.{tie} 1 1; Open Line.{tie} 1 2; Open Line.{tie} {end} 3
Close Line.{tie} 1; Close Line.{tie} 2
Disable Line.{tie}
Enable Line.{tie}
BatchEdit Line.{tie} enabled=false
Open Transformer.t {end}
Disable Transformer.t
Disable Reactor.*
New SwtControl.c{step} Line.{tie} 1 action=open
New SwtControl.c{step} Line.{tie} 1 normal=open
New SwtControl.c{step} Line.{tie} 1 state=open lock=yes
New SwtControl.c{step} Line.{tie} 1 action=open enabled=no
BatchEdit SwtControl..* action=close
Recloser.r.state=open
Relay.r.action=open
Fuse.f.state=[open open open]
Reset
Solve""".splitlines()


def changed_script(rng):
    """Loads of constant power along a line that stays closed, ties from the source to each, and changes."""
    lines = [
        "New Circuit.town bus1=b0 basekv=10 mvasc3=1e6 mvasc1=1e6",
        "New GrowthShape.fast npts=2 year=[1 3] mult=[1.1 1.2]",
        "New Loadshape.metered npts=2 mult=[40 90] useactual=yes",
        "New Transformer.t buses=[b0 b5] kvs=[10 10] kvas=[1e5 1e5] ppm=0",
        "New Reactor.r b0 b6 r=1 x=1",
    ]
    for n, name in enumerate("uvwxyz", 1):
        lines.append(f"New Line.main{n} b{n - 1} b{n} r1=.1 x1=.1 c1=0 c0=0")
        lines.append(f"New Load.{name} bus1=b{n} kv=10 kw={100 * n} vminpu=0.1 vmaxpu=2")
    lines += [f"New Line.tie{n} b0 b{n} r1=1 x1=1 c1=0 c0=0" for n in (2, 3, 4)]
    lines += [
        "New Recloser.r Line.tie2 1 phasetrip=1e6 groundtrip=1e6",
        "New Relay.r Line.tie3 1",
        "New Fuse.f Line.tie4 1 ratedcurrent=1e6",
    ]
    for step, change in enumerate(rng.choice(CHANGES, 10)):
        (load, other), tie = rng.choice(list("uvwxyz"), 2), f"tie{rng.integers(2, 5)}"
        numbers = {"kw": rng.integers(10, 900), "year": rng.integers(1, 8), "end": rng.integers(1, 3)}
        factor = rng.integers(5, 20) / 10
        lines += change.format(load=load, other=other, tie=tie, step=step, factor=factor, **numbers).split(
            "; "
        )
    return lines


@pytest.mark.parametrize("seed", range(60))
def test_loads_and_open_branches_are_those_of_opendss_own_solution(write, read, seed):
    lines = changed_script(np.random.default_rng(seed))
    network = read(write("changed.dss", "\n".join(lines)))
    engine = dss.DSS.NewContext()
    engine.Text.Commands([*lines, "Solve tolerance=1e-9 maxiterations=100"])
    circuit, carrying = engine.ActiveCircuit, set()
    for _ in circuit.PDElements:
        if max(circuit.ActiveCktElement.CurrentsMagAng[::2]) > 1e-4:
            carrying.add("-".join(circuit.ActiveCktElement.BusNames))
    drawn_kva = -complex(*circuit.TotalPower) - complex(*circuit.Losses) / 1000
    load_kva = sum(1000 * complex(bus.load_mw, bus.load_mvar) for bus in network.buses)
    assert load_kva == pytest.approx(drawn_kva, rel=1e-5)
    ties = [branch for branch in network.branches if branch.from_bus == "b0"]
    assert {tie.label for tie in ties if not tie.normally_open} == {ends for ends in carrying if "b0" in ends}


def random_script(rng):
    """A light, nearly balanced tree with several levels, in which every lateral has its own phases."""
    lines = [
        HEAD,
        "New WireData.w gmrac=.0244 diam=.721 rac=.306 runits=mi radunits=in gmrunits=ft",
        "New LineGeometry.pole nconds=4 nphases=3 reduce=yes",
        *(f"~ cond={n} wire=w x={x} h=9 units=m" for n, x in enumerate((-0.5, 0, 0.5, 1.5), 1)),
    ]
    kv = {"a": 10}
    for n in range(12):
        parent, kind = rng.choice(list(kv)), rng.integers(4)
        level, own = kv[parent], f"b{n}"
        if kind == 0 and level == 10:
            kv[own], conns = rng.choice([0.4, 4.16]), rng.choice(["delta wye", "wye wye"])
            lines.append(f"New Transformer.t{n} buses=[{parent} {own}] conns=[{conns}] kvs=[10 {kv[own]}]")
        elif kind == 1:
            for phase in "123":
                lines += [
                    f"New Transformer.t{n}{phase} phases=1 windings=3 kvs=[{level / 3**0.5} .12 .12]",
                    f"~ buses=[{parent}.{phase} s{n}{phase}.1.0 s{n}{phase}.0.2]",
                    "~ kvas=[25 25 25] xhl=2 xht=2 xlt=1.4",
                    f"New Line.s{n}{phase} s{n}{phase}.1.2 h{n}{phase}.1.2 phases=2 rmatrix=[.04|.01 .04]",
                    "~ xmatrix=[.02|.01 .02]",
                    f"New Load.h{n}{phase} bus1=h{n}{phase}.1.2 phases=2 kv=.208 kw=3 pf=.9",
                ]
        else:
            kv[own], code = level, "linecode=three" if kind == 2 else "geometry=pole"
            lines.append(f"New Line.l{n} {parent} {own} {code} length={rng.uniform(3, 9) * level**2} units=m")
        if own in kv:
            lines.append(f"New Load.{own} bus1={own} kv={kv[own]} kw={rng.uniform(10, 40)} pf=0.9")
    return "\n".join([*lines, "Set VoltageBases=[10 4.16 .4 .207846]", "CalcVoltageBases", "Solve"])


@pytest.mark.parametrize("seed", range(6))
def test_voltage_drops_agree_with_opendss_own_solution(write, read, seed):
    script = random_script(np.random.default_rng(seed))
    network = read(write("random.dss", script))
    engine = dss.DSS.NewContext()
    engine.Text.Commands(script)
    tree = nx.DiGraph((b.from_bus, b.to_bus, {"ohm": ohm(b)}) for b in network.branches)
    mva = {bus.name: complex(bus.load_mw, -bus.load_mvar) for bus in network.buses}
    drop = {"sub": 0.0}
    for start, end in nx.bfs_edges(tree, "sub"):
        flow = sum(mva[bus] for bus in {end} | nx.descendants(tree, end))
        drop[end] = drop[start] + (flow * tree[start][end]["ohm"]).real / network.base_kv**2
        solved = np.mean(engine.ActiveCircuit.Buses[end].puVmagAngle[::2])
        assert drop[end] == pytest.approx(1 - solved, rel=0.03), end
    assert drop.keys() == set(engine.ActiveCircuit.AllBusNames)


@pytest.mark.parametrize(
    ("name", "buses", "ties", "load_mw", "placed"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 16, [], 3.466, 16),
        ("123Bus/IEEE123Master.dss", 132, ["300_open-300", "94_open-94"], 3.49, 130),
        ("123Bus/IEEE123Switches.dss", 130, ["151-300", "54-94"], 3.49, 130),
    ],
)
def test_ieee_feeders(shared, read, name, buses, ties, load_mw, placed):
    network = read(shared / "opendss" / name)
    assert (network.base_kv, len(network.buses)) == (4.16, buses)
    assert [branch.label for branch in network.branches if branch.normally_open] == ties
    assert nx.is_tree(nx.MultiGraph((b.from_bus, b.to_bus) for b in network.branches if not b.normally_open))
    assert sum(bus.load_mw for bus in network.buses) == pytest.approx(load_mw)
    assert sum(bus.x is not None for bus in network.buses) == placed


def test_the_ieee_123_example_runs(shared, tmp_path):
    shutil.copytree(shared / "opendss", tmp_path, dirs_exist_ok=True)
    for path in (shared / "tntp").glob("SiouxFalls*"):
        shutil.copy(path, tmp_path)
    rows = (f"2031-01-06 {hour:02}:00,{200 if hour < 12 else 400}\n" for hour in range(24))
    (tmp_path / "meter.csv").write_text("time,Load (kW)\n" + "".join(rows))
    with pytest.warns(CaseWarning):
        case = load_case(shutil.copy(Path(__file__).parents[3] / "configs/cases/ieee123.yaml", tmp_path))
    assert [site.junction for site in case.sites] == ["12", "16", "10"]
    assert summarise(case)["demand_mwh"] == pytest.approx(3.49 * 18)
    assert sum(info["served_mw"].sum() for info in play_checked(case, seed=0)) > 0
