import pytest

from mess_env.case import Case, CaseWarning, limits, load_case

EAST = "feeders.east.network"
FIXED = {f"{EAST}.branches.*.switchable": False}


def test_all_problems_are_reported_at_once_with_their_lines(write, said):
    path = write(
        "city.yaml",
        """extends: tiny
microgrids.west: {junction: harbour, fuel_mhw: 3}
trucks.1.charge_efficiency: 1.2
profiles.flat.factors: [1, 1]
feeders.east.network.buses.9: {load_mw: 0.1}
feeders.east.network.buses.2.load_mw: 400
feeders.west.network: missing.m
""",
    )
    assert said(path).replace(str(path.parent), "").splitlines() == [
        "error: /missing.m: no such file",
        "error: /city.yaml, line 2: microgrids.west.fuel_mhw: unknown key; did you mean fuel_mwh?",
        "error: /city.yaml, line 3: trucks.1.charge_efficiency: found 1.2; it must be at most 1",
        "error: /city.yaml, line 4: profiles.flat: profile flat covers 2 h of the 6 h horizon; "
        "add factors, or set `repeat: true`",
        "error: /city.yaml, line 2: microgrids.west.junction: there is no junction harbour on the road map; "
        "known: yard, west, east",
        "/city.yaml, line 5: feeders.east: there is no path to a microgrid from bus 9; "
        "add a branch, or load there is never served",
        "/city.yaml, line 5: feeders.east.network.buses: a total load of 400.7 MW at 10 kV "
        "looks like kW given as MW; divide by 1000",
    ]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"horizon_h": 5.5}, "not a whole number of intervals"),
        ({"interval_h": 1e-300}, "intervals are more than the limit"),
        ({"critical_cost_per_kwh": 1}, "below noncritical_cost_per_kwh"),
        ({"trucks.1.initial_soc": 0.05}, "rising order"),
        ({"trucks.1.max_soc": 90}, "90% is 0.9"),
        ({"trucks.1.depot": "west"}, "no depot west"),
        ({"trucks.7.power_mw": 1}, "no such item (known: 1)"),
        ({"trucks.2.like": "x"}, "no item 'x'"),
        ({"trucks.1.speed": 3}, "did you mean speed_km_h"),
        ({"trucks.1.power_mw": "0,5"}, "decimal point"),
        ({"profiles.flat": {"step_h": 1e-320, "repeat": True}}, "below the limit"),
        ({"trucks.1.power_mw": 1e300}, "beyond the limit"),
        ({"microgrids.west.name": "yard"}, "twice among the microgrids and depots"),
        ({"microgrids.west.reserve_mwh": 4}, "more than fuel_mwh"),
        ({"microgrids.west.bus": 4}, "no bus 4 in feeder west"),
        ({"microgrids.west.feeder": "east"}, "has microgrid west already"),
        ({"microgrids.west.feeder": "eats"}, "did you mean east"),
        ({"microgrids.west": {"feeder": "east", "bus": 3}} | FIXED, "microgrid west can open"),
        ({"microgrids.west.local_load": {"peak_mw": 1, "profile": "x"}}, "no profile x"),
        ({f"{EAST}.branches.1-4.normally_open": False} | FIXED, "closes a loop"),
        ({f"{EAST}.branches.1-4.to_bus": 1}, "both ends are bus 1"),
        ({f"{EAST}.branches.1-4.to_bus": 2}, "1-2 appears twice"),
        ({"feeders.east.critical_buses": [2, 5]}, "no bus 5"),
        ({"feeders.east.critical_buses": [2, 2]}, "listed 2 times"),
        ({"road_map.roads.yard-west.to_junction": "z"}, "no junction z"),
        ({"damage.roads.mean_up_h": float("nan")}, "more than 0"),
        ({"road_map": {"file": "a.tntp", "lenght_unit": "mi"}}, "did you mean length_unit"),
    ],
)
def test_a_broken_rule_is_named_once(refusal, overrides, message):
    problems = refusal("tiny", overrides).splitlines()
    assert len(problems) == 1
    assert message in problems[0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({f"{EAST}.buses.1.load_mvar": 0.1}, "reactive load"),
        ({f"{EAST}.buses.3.load_mw": 60}, "buses.3.load_mw: .* kW given as MW"),
        ({f"{EAST}.base_kv": 10_000}, "volts"),
        ({"microgrids.west": None}, "no microgrid supplies"),
        ({"trucks.1.power_mw": 500}, "kW given as MW"),
        ({"profiles.flat.factors": [80] * 6}, "percent"),
        ({"road_map.roads.*.one_way": True}, "no route leads back to a depot from west, east"),
        ({"damage.roads.mean_down_h": float("inf")}, "start: intact"),
    ],
)
def test_doubtful_cases_load_with_a_warning(overrides, message):
    with pytest.warns(CaseWarning, match=message):
        load_case("tiny", overrides)


def test_cases_made_in_python_are_checked_too():
    tiny = load_case("tiny")
    with pytest.raises(ValueError, match=r"trucks\.1\.depot: there is no depot yard"):
        Case(**vars(tiny) | {"depots": ()})
    with pytest.raises(ValueError, match="covers 6 h"):
        tiny.model_copy(update={"horizon_h": 7})


LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
XML_LAUGHS = '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", LAUGHS, "aliases expanded"),
        ("a.yaml", "a: &a [*a]", "needs a finished &a"),
        ("a.yaml", "a: " + "[" * 100_000, "nest"),
        ("a.yaml", "a: " + "[" * 40 + "]" * 40, "nested more than"),
        ("a.json", "[" * 100_000, "nested more than"),
        ("a.json", '{"a":' * 40 + "1" + "}" * 40, "nested more than"),
        ("a.json", '{"name": "a",}', "trailing commas"),
        ("a.yaml", "extends: a.yaml", "circle"),
        ("a.yaml", "extend: tiny", "did you mean extends"),
        ("a.yaml", "extends: souix_falls", "did you mean sioux_falls"),
        ("a.yaml", "name: a\nname: b", "line 2: the key 'name' appears twice"),
        ("a.yaml", "name: !!python/name:os.getcwd ''", "not plain data"),
        ("a.yaml", "trucks:\n\t- a", "not tabs"),
        ("a.yaml", "extends: tiny\ntrucks: [" + "{}," * 501 + "]", "501 trucks are more than"),
        ("a.tntp", "<NUMBER OF NODES> 99999999999", "junctions are more than"),
        ("a.graphml", XML_LAUGHS, "entities"),
        ("a.m", "a = " + "(" * 5000, "nested more than"),
        ("a.m", "a = [1]; b = [" + "1 " * 9000 + "]; c = a(b, b);", "computes more than"),
        ("a.csv", b"PK\x03\x04", "save the sheet as CSV"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_malformed_or_oversized_files_are_refused(write, said, name, content, message):
    assert message in said(write(name, content))


def test_file_size_and_chains_are_limited(write, refusal):
    with write("big.yaml", "").open("r+b") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    assert "bytes are more than" in refusal(sparse.name)
    paths = [write(f"{n}.yaml", f"extends: {f'{n - 1}.yaml' if n else 'tiny'}") for n in range(17)]
    assert load_case(paths[15]).fingerprint == load_case("tiny").fingerprint
    assert "limit of 16 files" in refusal(paths[16])


def test_too_many_buses_in_all_are_refused_before_more_are_read_or_copied(write, refusal, monkeypatch):
    monkeypatch.setitem(limits.TOTALS, "buses", 25)
    path = write("ten.yaml", f"base_kv: 10\nbuses: {[{'name': n} for n in range(10)]}")
    read = {"feeders": [{"name": n, "network": path} for n in range(9)]}
    assert "feeders.2.network: 30 buses in all are more than the limit of 25" in refusal("tiny", read)
    copied = {"feeders": {n: {"like": "east"} for n in range(9)}}
    assert "43 buses in all are more than the limit of 25" in refusal("tiny", copied)


def test_a_table_far_beyond_a_limit_is_refused_before_its_rows_are_read(write, said, read, monkeypatch):
    monkeypatch.setitem(limits.ITEMS, "roads", 50)
    both_ways = "from,to,length_km\n" + "".join(f"{n},{n + 1},1\n{n + 1},{n},1\n,,\n" for n in range(50))
    assert len(read(write("roads.csv", both_ways)).roads) == 50
    path = write("roads.csv", both_ways + "1,2,not read\n" * 50)
    assert said(path) == f"error: {path}: over 130 rows of roads are more than the limit of 50"


def test_a_case_shows_only_its_fields_after_its_sites_were_listed():
    case = load_case("sioux_falls_storm")
    assert len(case.sites) == 25
    assert dict(case).keys() == Case.model_fields.keys()
    assert Case(**dict(case)) == case
