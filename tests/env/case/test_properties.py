"""Random cases run and survive saving; randomly damaged files raise nothing but our own error."""

import json
import random
import re

import pytest

from invariants import play_checked
from mess_env.case import Case, CaseError, load_case, save_case
from mess_env.loading.inspection import inspect_file

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.case.CaseWarning")

AWKWARD_NAMES = ["007", "1.10", "1e3", "no", "null", "~", "a b", "a.b", "é", "x: y", "#", "*", ".inf", " "]
CORNERS = {
    "plain": {},
    "no trucks": {"trucks": [], "depots": []},
    "no ties": {},
    "one microgrid": {},
    "one junction for all sites": {"microgrids.*.junction": "j0", "depots.*.junction": "j0"},
    "every road down": {"road_map.roads.*": {"initially_down": True, "mean_down_h": float("inf")}},
    "every branch down": {"feeders.*.network.branches.*.initially_down": True},
    "no fuel": {"microgrids.*": {"fuel_mwh": 0, "reserve_mwh": 0}},
    "no load": {"feeders.*.network.buses.*.load_mw": 0},
}


def random_links(rng, nodes, extra):
    """A tree over the nodes, then `extra` links anywhere."""
    tree = [(node, rng.choice(nodes[:n]), True) for n, node in enumerate(nodes) if n]
    return tree + [(*rng.sample(nodes, 2), False) for _ in range(extra if len(nodes) > 1 else 0)]


def random_network(rng, ties):
    buses = rng.sample(AWKWARD_NAMES, rng.randint(1, 8))
    return {
        "base_kv": rng.choice([4.16, 11]),
        "buses": [
            {
                "name": bus,
                "load_mw": rng.choice([0, rng.random(), rng.random()]),
                "load_mvar": rng.uniform(-0.2, 0.4),
            }
            for bus in buses
        ],
        "branches": [
            {
                "name": f"b{n}",
                "from_bus": start,
                "to_bus": end,
                "r_ohm": rng.choice([0, rng.uniform(0, 4)]),
                "x_ohm": rng.uniform(-0.5, 3),
                "rating_mva": rng.choice([None, rng.uniform(0.1, 1)]),
                "normally_open": not in_tree,
                "switchable": n == 0 or rng.random() < 0.7,
            }
            for n, (start, end, in_tree) in enumerate(random_links(rng, buses, ties))
        ],
    }


def random_case(seed, corner):
    rng = random.Random(f"{seed} {corner}")
    junctions = [f"j{n}" for n in range(rng.randint(1, 7))]
    count = 1 if corner == "one microgrid" else rng.randint(1, 3)
    networks = [random_network(rng, 0 if corner == "no ties" else rng.randint(0, 3)) for _ in range(count)]
    # The first branch, which is switchable, lies between a feeder's first two buses.
    sources = [
        (feeder, bus["name"])
        for feeder, network in enumerate(networks)
        for bus in network["buses"][: 1 if corner == "one microgrid" else rng.randint(1, 2)]
    ]
    interval_h = rng.choice([0.25, 1 / 3, 1, 2])
    fields = {
        "name": rng.choice(AWKWARD_NAMES),
        "interval_h": interval_h,
        "horizon_h": interval_h * rng.randint(1, 7),
        "load_error": rng.choice([0, 0.02, 0.8]),
        "local_load_burns_fuel": rng.random() < 0.5,
        "damage": {
            kind: {"mean_up_h": rng.choice([2, 10, float("inf")]), "mean_down_h": 2}
            for kind in ("roads", "branches")
        },
        "profiles": [
            {"name": "p", "factors": [rng.random(), 0, rng.random()], "step_h": 0.7, "repeat": True}
        ],
        "road_map": {
            "junctions": [{"name": name, "through": rng.random() < 0.85} for name in junctions],
            "roads": [
                {
                    "name": f"r{n}",
                    "from_junction": start,
                    "to_junction": end,
                    "length_km": rng.choice([0, 10, rng.uniform(1, 40)]),
                    "one_way": rng.random() < 0.2,
                }
                for n, (start, end, _) in enumerate(random_links(rng, junctions, 3))
            ],
        },
        "feeders": [
            {
                "name": n,
                "network": network,
                "profile": "p",
                "critical_buses": [bus["name"] for bus in network["buses"] if rng.random() < 0.4],
            }
            for n, network in enumerate(networks)
        ],
        "microgrids": [
            {
                "name": f"m{n}",
                "feeder": feeder,
                "bus": bus,
                "junction": rng.choice(junctions),
                "generator_mw": rng.choice([0, 0.5, 2]),
                "generator_mvar": rng.choice([0, 0.3, 2]),
                "fuel_mwh": rng.uniform(0.1, 3),
                "reserve_mwh": 0.1,
                "local_load": rng.choice([None, {"peak_mw": rng.random(), "profile": "p"}]),
            }
            for n, (feeder, bus) in enumerate(sources)
        ],
        "depots": [{"name": name, "junction": rng.choice(junctions)} for name in ("d0", "d1")],
        "trucks": [
            {
                "name": n,
                "depot": f"d{n % 2}",
                "speed_km_h": rng.choice([10, 45]),
                "power_mw": 0.5,
                "capacity_mwh": 1,
            }
            for n in range(rng.randint(1, 3))
        ],
    }
    return load_case(Case.model_validate(fields), CORNERS[corner])


@pytest.mark.parametrize("corner", CORNERS)
def test_random_cases_run_to_the_end_with_all_invariants(corner):
    for seed in range(9):
        play_checked(random_case(seed, corner), seed, ("continuous", "discrete", "full")[seed % 3])


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_random_cases_survive_saving_and_loading(tmp_path, suffix):
    for seed, corner in enumerate([*CORNERS] * 3):
        case = random_case(seed, corner)
        assert load_case(save_case(case, tmp_path / f"{seed}.{suffix}")) == case


JUNK = [
    "",
    "0",
    "-1",
    "1e999",
    "1e-320",
    "1e308",
    "nan",
    "9" * 5000,
    "null",
    "[]",
    "{}",
    "[[1]]",
    "true",
    "x",
    '"',
    "'",
]
JUNK += [
    "*",
    "&a",
    ":",
    ",",
    ";",
    "\n",
    "\t",
    "(",
    "]",
    "<",
    "\0",
    "\\ud800",
    "٣",
    "²",
    "file",
    "like",
    "..",
    "1,5",
]


def damaged(text, rng):
    pieces = re.split(r"([\w.]+)", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice([rng.choice(JUNK), rng.choice(JUNK), rng.choice(pieces), pieces[at] * 2])
    content = bytearray("".join(pieces).encode())
    if rng.random() < 0.1:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.1 else content)


def pandapower_json():
    tables = {
        "bus": {"vn_kv": [20, 20, 0.4], "in_service": [True] * 3},
        "load": {"bus": [2], "p_mw": [0.1], "q_mvar": [0], "scaling": [1]},
        "line": {"from_bus": [0], "to_bus": [1], "length_km": [1], "r_ohm_per_km": [1], "x_ohm_per_km": [1]},
        "trafo": {"hv_bus": [1], "lv_bus": [2], "sn_mva": [1], "vn_hv_kv": [20], "vn_lv_kv": [0.4]}
        | {"vk_percent": [6], "vkr_percent": [1]},
        "switch": {"bus": [0, 0], "element": [0, 1], "et": ["l", "b"], "closed": [True, False]},
    }
    net = {}
    for name, columns in tables.items():
        rows = list(zip(*columns.values(), strict=True))
        net[name] = {
            "_object": json.dumps({"columns": [*columns], "index": [*range(len(rows))], "data": rows})
        }
    return json.dumps({"_class": "pandapowerNet", "_object": net})


def test_damaged_files_give_our_own_error(samples, write, rounds=120):
    texts = {path.name: path.read_text("utf-8") for path in sorted(samples.iterdir(), reverse=True)}
    for name, text in (texts | {"net.json": pandapower_json()}).items():
        rng, refused = random.Random(name), 0
        for _ in range(rounds):
            refused += bool(inspect_file(write(name, damaged(text, rng))).errors)
        assert 0 < refused < rounds
        assert not inspect_file(write(name, text)).errors


def test_any_value_under_any_key_gives_a_case_or_our_own_error(rounds=400):
    def keys(node, prefix):
        items = node.items() if isinstance(node, dict) else (("*", item) for item in node[:1])
        for key, value in items:
            yield f"{prefix}{key}"
            if isinstance(value, dict | tuple):
                yield from keys(value, f"{prefix}{key}.")

    known = [*keys(load_case("tiny").model_dump(), "")]
    values = [
        None,
        True,
        -1,
        0,
        1e-320,
        1e308,
        10**400,
        float("nan"),
        "",
        "x",
        "a\0",
        [],
        [None],
        [[]],
        [{}],
        {},
    ]
    values += [
        {"x": 1},
        {1: {}},
        {"file": 1},
        {"file": "."},
        {"like": []},
        {"*": None},
        {"x": {"like": "x"}},
        object(),
    ]
    rng, refused = random.Random(0), 0
    for _ in range(rounds):
        try:
            load_case("tiny", {rng.choice(known): rng.choice(values) for _ in range(rng.randint(1, 3))})
        except CaseError:
            refused += 1
    assert 0 < refused < rounds
