"""What must hold after every step, recomputed from the case with NetworkX and none of the simulator."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from mess_env import MESSRestoreEnv
from mess_env.case.places import fault_junctions

TOLERANCE = 1e-6


def play_checked(case, seed, action_mode="continuous", policy=None, also=None):
    """Play an episode, by default with random actions, checking every step. Returns the infos.

    `also(env, before, action, after, info)` makes further checks of a step.
    """
    env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode="dict")
    env.action_space.seed(seed)
    policy = policy or random_policy(env, np.random.default_rng(seed))
    before, _ = env.reset(seed=seed)
    case, disaster = env.case, env.disaster()
    infos, rewards, ended = [], 0.0, False
    while not ended:
        action = policy(before)
        after, reward, ended, truncated, info = env.step(action)
        assert not truncated
        assert after in env.observation_space
        assert ended == has_ended(case, after)
        check_step(case, before, after, info)
        check_disaster(case, disaster, after)
        if also:
            also(env, before, action, after, info)
        before, rewards = after, rewards + reward
        infos.append(info)
    assert env.disaster() == disaster
    if not case.has_substations:
        assert len(infos) * case.interval_h == pytest.approx(disaster.grid_return_h or case.horizon_h)
    assert -rewards * env.reward_scale == pytest.approx(sum(info["cost"] for info in infos))
    return infos


def random_policy(env, rng):
    """Destinations and repairs are kept for a while, or trucks would seldom plug in, and crews work."""
    case, last = env.case, env.action_space.sample()
    scores = np.asarray(last).dtype.kind == "f"
    routing = slice(len(case.trucks) * (len(case.sites) if scores else 1))
    repair = slice(routing.stop + len(case.trucks) + len(case.microgrids), None)
    if isinstance(last, dict):
        routing, repair = "destination", "repair"

    def policy(_):
        nonlocal last
        action = env.action_space.sample()
        if rng.random() < 0.75:
            action[routing] = last[routing]
        if isinstance(action, dict):  # half of the switches would leave few buses fed
            action["closed"] |= rng.random(len(action["closed"])) < rng.choice([0, 0.8, 1])
        if case.crews and rng.random() < 0.5:
            action[repair] = last[repair]
        elif case.crews and not scores:
            action[repair][rng.random(len(case.crews)) < 0.4] = -1 if isinstance(action, dict) else 0
        last = action
        return action

    return policy


def check_disaster(case, disaster, seen):
    """What an observation shows of the faults and of the grid's return is the disaster's."""
    if case.has_substations:
        hour = seen["interval"] * case.interval_h
        assert seen["grid_back"][0] == (hour >= (disaster.grid_return_h or np.inf) - TOLERANCE)
    faults = {(fault.feeder, fault.branch): fault for fault in disaster.faults}
    branches = [(feeder.name, branch.label) for feeder in case.feeders for branch in feeder.network.branches]
    for b, name in enumerate(branches if "fault_open" in seen else ()):
        estimate_h, work_h = (faults[name].estimate_h, faults[name].work_h) if name in faults else (0, 0)
        assert seen["fault_estimate_h"][b] == estimate_h
        assert seen["fault_work_h"][b] in (0, work_h)
        assert seen["fault_open"][b] == (seen["fault_done_h"][b] < work_h)


def load_factors(case, factors):
    return {profile.name: value for profile, value in zip(case.profiles, factors, strict=True)}


def check_step(case, before, after, info):
    factor = load_factors(case, info["load_factor"])
    interruption, supplied_mw = check_feeders(case, before, info, factor)
    generation, battery = check_energy(case, before, after, info, factor, supplied_mw)
    transport = check_trucks(case, before, after, info)
    if "fault_open" in before:
        check_crews(case, before, after, info)
    parts = {
        "interruption": interruption,
        "generation": generation,
        "battery": battery,
        "transport": transport,
    }
    for name, dollars in parts.items():
        assert info[f"{name}_cost"] == pytest.approx(dollars, abs=1e-4), name
    assert info["cost"] == pytest.approx(sum(parts.values()), abs=1e-4)


def local_load(microgrid, factor):
    local = microgrid.local_load
    if local is None:
        return 0.0, 0.0
    return local.peak_mw * factor[local.profile], math.tan(math.acos(local.power_factor))


def site_kinds(case):
    kinds = ["microgrid"] * len(case.microgrids) + ["depot"] * len(case.depots)
    kinds += ["point"] * len(case.connection_points)
    return kinds + ["substation"] * (len(case.sites) - len(kinds))


def feeder_graphs(case, closed):
    """Each feeder with its closed branches. A bus has its `number` in `info`."""
    numbers, switches = itertools.count(), iter(closed)
    for feeder in case.feeders:
        graph = nx.MultiGraph()
        for bus in feeder.network.buses:
            graph.add_node(bus.name, bus=bus, number=next(numbers))
        for branch, on in zip(feeder.network.branches, switches, strict=False):
            if on:
                graph.add_edge(branch.from_bus, branch.to_bus, branch=branch)
        yield feeder, graph


def islands(case, feeder, graph, grid_back):
    """Each island's buses, its sites, and those of them that may supply it."""
    kinds = site_kinds(case)
    own = [s for s, site in enumerate(case.sites) if kinds[s] != "depot" and site.feeder == feeder.name]
    for buses in nx.connected_components(graph):
        sites = [s for s in own if case.sites[s].bus in buses]
        ranks = ["substation"] * grid_back + ["microgrid", "point"]
        first = next((kind for kind in ranks if any(kinds[s] == kind for s in sites)), None)
        yield buses, sites, [s for s in sites if kinds[s] == first]


def is_grid_back(observation):
    return bool(observation.get("grid_back", [0])[0])


def price(case, feeder, bus):
    """In dollars per kWh."""
    return case.critical_cost_per_kwh if bus in feeder.critical_buses else case.noncritical_cost_per_kwh


def check_feeders(case, before, info, factor):
    """Radial, within limits, and balanced. Returns the interruption cost, and the load that sites supply."""
    served, closed, kinds = info["served_mw"], info["closed"], site_kinds(case)
    local_served, cost, supplied_mw = served[-len(case.microgrids) :], 0.0, {}
    branches = [branch for feeder in case.feeders for branch in feeder.network.branches]
    assert not (closed & before["branch_down"]).any()
    assert (before["branch_down"] >= before.get("fault_open", 0)).all()
    for branch, on, down in zip(branches, closed, before["branch_down"], strict=True):
        assert branch.switchable or down or on != branch.normally_open
    for m, microgrid in enumerate(case.microgrids):
        local_mw = local_load(microgrid, factor)[0] * case.local_load_burns_fuel
        assert 0 <= local_served[m] <= local_mw + TOLERANCE
        cost += (local_mw - local_served[m]) * case.critical_cost_per_kwh
    for feeder, graph in feeder_graphs(case, closed):
        assert nx.is_forest(graph)
        for name, node in graph.nodes.items():
            bus, mw = node["bus"], served[node["number"]]
            demand = bus.load_mw * factor[feeder.profile]
            assert 0 <= mw <= demand + TOLERANCE
            cost += (demand - mw) * price(case, feeder, name)
            node["power"] = mw * complex(1, bus.load_mvar / (bus.load_mw or 1))
            node["voltage"] = info["voltage_pu"][node["number"]]
        for buses, sites, sources in islands(case, feeder, graph, is_grid_back(before)):
            numbers, source = [graph.nodes[bus]["number"] for bus in buses], sources[0] if sources else -1
            if sources and kinds[source] == "point":  # it depends on the action which, if any
                source = info["bus_source"][numbers[0]]
                assert source in (*sources, -1)
            else:
                assert len(sources) <= 1, "two microgrids are joined"
            assert "bus_source" not in info or (info["bus_source"][numbers] == source).all()
            if source < 0:
                assert not served[numbers].any()
                assert not info["voltage_pu"][numbers].any()
                continue
            for m in (s for s in sites if kinds[s] == "microgrid"):
                mvar_per_mw = local_load(case.microgrids[m], factor)[1]
                graph.nodes[case.sites[m].bus]["power"] += local_served[m] * complex(1, mvar_per_mw)
            site = case.sites[source]
            power = check_island(feeder, graph, site.bus, getattr(site, "voltage_pu", 1.0))
            supplied_mw[source] = power.real
            floor, ceiling = reactive_range(case, source, factor)
            assert floor - TOLERANCE <= power.imag <= ceiling + TOLERANCE
    return cost * 1000 * case.interval_h, supplied_mw


def reactive_range(case, s, factor):
    """What site `s` can give to the loads that count, in Mvar."""
    if s >= len(case.microgrids):
        return -np.inf, np.inf
    local_mvar = 0.0 if case.local_load_burns_fuel else math.prod(local_load(case.microgrids[s], factor))
    limit = case.microgrids[s].generator_mvar
    return -limit - local_mvar, max(limit - local_mvar, 0)


def check_island(feeder, graph, root, root_pu):
    edges = list(nx.bfs_edges(graph, root))
    flow = dict(graph.nodes(data="power"))
    for parent, child in reversed(edges):
        flow[parent] += flow[child]
    voltage = {root: root_pu}
    assert graph.nodes[root]["voltage"] == root_pu
    for parent, child in edges:
        branch, p, q = graph[parent][child][0]["branch"], flow[child].real, flow[child].imag
        voltage[child] = voltage[parent] - (branch.r_ohm * p + branch.x_ohm * q) / feeder.network.base_kv**2
        assert feeder.min_voltage_pu - TOLERANCE <= voltage[child] <= feeder.max_voltage_pu + TOLERANCE
        assert abs(graph.nodes[child]["voltage"] - voltage[child]) < TOLERANCE
        assert (
            max(abs(p), abs(q), (abs(p) + abs(q)) / math.sqrt(2)) <= (branch.rating_mva or np.inf) + TOLERANCE
        )
    return flow[root]


def check_energy(case, before, after, info, factor, supplied_mw):
    """No energy is made or lost, beyond the batteries' losses. Returns generation and battery cost."""
    hours, power = case.interval_h, info["truck_power_mw"]
    generation = battery = 0.0
    substation_mw = iter(info.get("substation_mw", ()))
    for s, kind in list(enumerate(site_kinds(case)))[len(case.microgrids) :]:
        own_mw = next(substation_mw) if kind == "substation" else 0.0
        assert own_mw >= 0
        assert abs(own_mw + power[after["truck_site"] == s].sum() - supplied_mw.get(s, 0)) < TOLERANCE
    for m, microgrid in enumerate(case.microgrids):
        mw = info["generation_mw"][m]
        assert abs(info["supply_mw"][m] - supplied_mw.get(m, 0)) < TOLERANCE
        free_mw = 0.0 if case.local_load_burns_fuel else local_load(microgrid, factor)[0]
        assert 0 <= mw <= max(microgrid.generator_mw - free_mw, 0) + TOLERANCE
        assert mw < TOLERANCE or "generator_down" not in before or not before["generator_down"][m]
        sun_mw = microgrid.solar.peak_mw * factor[microgrid.solar.profile] if microgrid.solar else 0.0
        solar_mw, curtailed_mw = (
            info[key][m] if key in info else 0.0 for key in ("solar_mw", "curtailed_mw")
        )
        assert min(solar_mw, curtailed_mw) >= 0
        assert solar_mw + curtailed_mw == pytest.approx(sun_mw)
        assert min(mw, curtailed_mw) < TOLERANCE, "fuel is burnt while solar power is curtailed"
        assert mw + solar_mw + power[after["truck_site"] == m].sum() == pytest.approx(
            info["supply_mw"][m], abs=TOLERANCE
        )
        assert after["fuel_mwh"][m] == pytest.approx(before["fuel_mwh"][m] - mw * hours, abs=TOLERANCE)
        assert after["fuel_mwh"][m] >= microgrid.reserve_mwh
        generation += mw * hours * 1000 * microgrid.generation_cost_per_kwh
    for k, truck in enumerate(case.trucks):
        taken = power[k] / truck.discharge_efficiency if power[k] > 0 else power[k] * truck.charge_efficiency
        energy = after["truck_energy_mwh"][k]
        assert energy == pytest.approx(before["truck_energy_mwh"][k] - taken * hours, abs=TOLERANCE)
        assert truck.min_soc - TOLERANCE <= energy / truck.capacity_mwh <= truck.max_soc + TOLERANCE
        assert -charge_limit_mw(truck) - TOLERANCE <= power[k] <= truck.power_mw + TOLERANCE
        if power[k] != 0:
            assert not info["truck_drove"][k]
            assert after["truck_site"][k] in supplied_mw, "a truck exchanges power at an idle source"
            site = case.sites[after["truck_site"][k]]
            assert case.road_map.junctions[after["truck_junction"][k]].name == site.junction
        battery += abs(power[k]) * hours * 1000 * truck.battery_cost_per_kwh
    return generation, battery


def charge_limit_mw(truck):
    return truck.power_mw if truck.charge_power_mw is None else truck.charge_power_mw


def road_graph(case, road_down):
    index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(index.values())
    for road in itertools.compress(case.road_map.roads, np.logical_not(road_down)):
        graph.add_edge(index[road.from_junction], index[road.to_junction], km=road.length_km)
        if not road.one_way:
            graph.add_edge(index[road.to_junction], index[road.from_junction], km=road.length_km)
    return graph, index


def place(observation, k, vehicle="truck"):
    return tuple(observation[f"{vehicle}_{key}"][k] for key in ("junction", "road", "km"))


def distances_from(case, position, road_down):
    """Kilometres to each junction by open roads. On a failed road, only the way back is open."""
    graph, index = road_graph(case, road_down)
    junction, r, km = position
    exits = [(junction, km)]
    if r >= 0 and not road_down[r]:
        road = case.road_map.roads[r]
        ahead = index[road.from_junction] + index[road.to_junction] - junction, road.length_km - km
        exits = [ahead] if road.one_way else [ahead, *exits]
    graph.add_weighted_edges_from([("truck", *way) for way in exits], weight="km")
    first, through = {junction} if r < 0 else (), [junction.through for junction in case.road_map.junctions]

    def length(u, v, parallel):
        return (
            min(edge["km"] for edge in parallel.values())
            if u == "truck" or through[u] or u in first
            else None
        )

    return nx.single_source_dijkstra_path_length(graph, "truck", weight=length), index


def has_ended(case, after):
    if case.has_substations and is_grid_back(after) and not np.any(after.get("fault_open", 0)):
        return True
    if "outage_survival" in after and not case.has_substations:
        return after["outage_survival"][after["interval"] - 1] == 0
    return after["interval"] == case.intervals


def driven_km(case, start, end, down):
    """The least that a vehicle can have driven by open roads."""
    if start[:2] == end[:2] and (end[2] <= start[2] or not down[end[1]] or end[1] < 0):
        return abs(end[2] - start[2])
    assert end[1] < 0 or not down[end[1]]
    return distances_from(case, start, down)[0][end[0]] + end[2]


def intervals_home(case, position, down, reach):
    """From mid-road, a truck may stop on the way at a site on an end of its road that cannot be passed."""
    distance, index = distances_from(case, position, down)
    home = min(distance.get(index[depot.junction], np.inf) for depot in case.depots)
    intervals = np.ceil(home / reach - 1e-9)
    road = case.road_map.roads[position[1]] if position[1] >= 0 else None
    for name in {road.from_junction, road.to_junction} & {s.junction for s in case.sites} if road else ():
        if not case.road_map.junctions[j := index[name]].through:
            there = np.ceil(distance.get(j, np.inf) / reach - 1e-9)
            intervals = min(intervals, there + intervals_home(case, (j, -1, 0.0), down, reach))
    return intervals


def check_trucks(case, before, after, info):
    """No truck outruns its speed or crosses a failed road. Returns the transport cost."""
    cost, down = 0.0, before["road_down"]
    for k, truck in enumerate(case.trucks):
        end, reach = place(after, k), truck.speed_km_h * case.interval_h
        driven = driven_km(case, place(before, k), end, down)
        assert driven <= reach + TOLERANCE
        assert info["truck_drove"][k] == (driven > 0)
        billed = int(driven > 0)
        if has_ended(case, after):
            owed = (intervals_home(case, end, damage, reach) for damage in (down, np.zeros_like(down)))
            billed += next((intervals for intervals in owed if intervals < np.inf), 0)
        cost += billed * truck.transport_cost_per_h * case.interval_h
    return cost


def fault_places(case):
    """The number of the junction at which each branch is repaired."""
    index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
    return [index[name] for name in fault_junctions(case)]


def check_crews(case, before, after, info):
    """A crew drives the shortest open route to its fault, or works there. Nothing else repairs or reveals."""
    down, places = before["road_down"], fault_places(case)
    worked, revealed = np.zeros(len(places)), before["fault_work_h"] > 0
    taken = [b for b in info.get("crew_fault", ()) if b >= 0]
    assert len(taken) == len(set(taken)), "two crews have one fault"
    for c, crew in enumerate(case.crews):
        start, end, b = place(before, c, "crew"), place(after, c, "crew"), info["crew_fault"][c]
        driven, reach = driven_km(case, start, end, down), crew.speed_km_h * case.interval_h
        assert driven <= reach + TOLERANCE
        assert info["crew_drove"][c] == (driven > 0)
        assert after["crew_fault"][c] == (b if b >= 0 and after["fault_open"][b] else -1)
        if b < 0:
            assert start == end
            continue
        assert before["fault_open"][b]
        was_km, is_km = (distances_from(case, at, down)[0][places[b]] for at in (start, end))
        assert abs(is_km - max(was_km - reach, 0)) < TOLERANCE
        revealed[b] |= end[:2] == (places[b], -1)
        worked[b] = case.interval_h * (was_km == 0)
    assert ((after["fault_work_h"] > 0) == revealed).all()
    done_h = np.minimum(before["fault_done_h"] + worked, after["fault_work_h"])
    assert np.allclose(after["fault_done_h"], done_h, rtol=0, atol=TOLERANCE)
    repaired = (worked > 0) & (done_h > after["fault_work_h"] - 1e-9)
    assert (after["fault_open"] == (before["fault_open"] & ~repaired)).all()
