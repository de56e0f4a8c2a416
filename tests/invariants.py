"""What must hold after every step, recomputed from the case with NetworkX and none of the simulator."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from mess_env import MESSRestoreEnv

TOLERANCE = 1e-6


def play_checked(case, seed, action_mode="continuous", policy=None):
    """Play an episode, by default with random actions, checking every step. Returns the infos."""
    env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode="dict")
    env.action_space.seed(seed)
    policy = policy or _random_policy(env, np.random.default_rng(seed))
    before, _ = env.reset(seed=seed)
    infos, rewards, ended = [], 0.0, False
    while not ended:
        after, reward, ended, truncated, info = env.step(policy(before))
        assert not truncated
        assert after in env.observation_space
        check_step(env.case, before, after, info)
        before, rewards = after, rewards + reward
        infos.append(info)
    assert len(infos) * env.case.interval_h == pytest.approx(
        env.disaster().grid_return_h or env.case.horizon_h
    )
    assert -rewards * env.reward_scale == pytest.approx(sum(info["cost"] for info in infos))
    return infos


def _random_policy(env, rng):
    """Destinations are kept for a while, or trucks would seldom plug in."""
    last, entries = env.action_space.sample(), len(env.case.trucks) + len(env.case.microgrids)

    def policy(_):
        nonlocal last
        action = env.action_space.sample()
        if rng.random() < 0.75:
            routing = "destination" if isinstance(action, dict) else slice(-entries)
            action[routing] = last[routing]
        if isinstance(action, dict):  # half of the switches would leave few buses fed
            action["closed"] |= rng.random(len(action["closed"])) < rng.choice([0, 0.8, 1])
        last = action
        return action

    return policy


def check_step(case, before, after, info):
    factor = {profile.name: value for profile, value in zip(case.profiles, info["load_factor"], strict=True)}
    interruption = check_feeders(case, before, info, factor)
    generation, battery = check_energy(case, before, after, info, factor)
    transport = check_trucks(case, before, after, info)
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


def check_feeders(case, before, info, factor):
    """Radial, within limits, and balanced. Returns the interruption cost."""
    served, voltage = iter(info["served_mw"]), iter(info["voltage_pu"])
    switches = iter(zip(info["closed"], before["branch_down"], strict=True))
    local_served, cost = info["served_mw"][-len(case.microgrids) :], 0.0
    for feeder in case.feeders:
        graph = nx.MultiGraph()
        for bus in feeder.network.buses:
            mw, demand = next(served), bus.load_mw * factor[feeder.profile]
            assert 0 <= mw <= demand + TOLERANCE
            critical = bus.name in feeder.critical_buses
            cost += (demand - mw) * (
                case.critical_cost_per_kwh if critical else case.noncritical_cost_per_kwh
            )
            graph.add_node(
                bus.name, power=mw * complex(1, bus.load_mvar / (bus.load_mw or 1)), voltage=next(voltage)
            )
        for branch, (closed, down) in zip(feeder.network.branches, switches, strict=False):
            assert not (closed and down)
            assert branch.switchable or down or closed != branch.normally_open
            if closed:
                graph.add_edge(branch.from_bus, branch.to_bus, branch=branch)
        assert nx.is_forest(graph)
        dark = set(graph)
        for m, microgrid in enumerate(case.microgrids):
            if microgrid.feeder == feeder.name:
                island = nx.node_connected_component(graph, microgrid.bus)
                assert island <= dark, "two microgrids are joined"
                dark -= island
                power = check_island(feeder, graph, microgrid.bus)
                local_mw, mvar_per_mw = local_load(microgrid, factor)
                assert power.real + local_served[m] == pytest.approx(info["supply_mw"][m], abs=TOLERANCE)
                if case.local_load_burns_fuel:
                    assert 0 <= local_served[m] <= local_mw + TOLERANCE
                    cost += (local_mw - local_served[m]) * case.critical_cost_per_kwh
                    local_mvar = local_served[m] * mvar_per_mw
                else:
                    local_mvar = local_mw * mvar_per_mw
                limit = microgrid.generator_mvar
                floor = -limit - local_mvar
                ceiling = limit - local_mvar if case.local_load_burns_fuel else max(limit - local_mvar, 0)
                assert floor - TOLERANCE <= power.imag <= ceiling + TOLERANCE
        assert all(graph.nodes[bus]["power"] == 0 for bus in dark)
    return cost * 1000 * case.interval_h


def check_island(feeder, graph, root):
    edges = list(nx.bfs_edges(graph, root))
    flow = dict(graph.nodes(data="power"))
    for parent, child in reversed(edges):
        flow[parent] += flow[child]
    voltage = {root: 1.0}
    for parent, child in edges:
        branch, p, q = graph[parent][child][0]["branch"], flow[child].real, flow[child].imag
        voltage[child] = voltage[parent] - (branch.r_ohm * p + branch.x_ohm * q) / feeder.network.base_kv**2
        assert feeder.min_voltage_pu - TOLERANCE <= voltage[child] <= feeder.max_voltage_pu + TOLERANCE
        assert abs(graph.nodes[child]["voltage"] - voltage[child]) < TOLERANCE
        assert (
            max(abs(p), abs(q), (abs(p) + abs(q)) / math.sqrt(2)) <= (branch.rating_mva or np.inf) + TOLERANCE
        )
    return flow[root]


def check_energy(case, before, after, info, factor):
    """No energy is made or lost, beyond the batteries' losses. Returns generation and battery cost."""
    hours, power = case.interval_h, info["truck_power_mw"]
    generation = battery = 0.0
    for m, microgrid in enumerate(case.microgrids):
        mw = info["generation_mw"][m]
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
        assert abs(power[k]) <= truck.power_mw + TOLERANCE
        if power[k] != 0:
            assert not info["truck_drove"][k]
            site = case.microgrids[after["truck_site"][k]]
            assert case.road_map.junctions[after["truck_junction"][k]].name == site.junction
        battery += abs(power[k]) * hours * 1000 * truck.battery_cost_per_kwh
    return generation, battery


def road_graph(case, road_down):
    index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(index.values())
    for road in itertools.compress(case.road_map.roads, np.logical_not(road_down)):
        graph.add_edge(index[road.from_junction], index[road.to_junction], km=road.length_km)
        if not road.one_way:
            graph.add_edge(index[road.to_junction], index[road.from_junction], km=road.length_km)
    return graph, index


def place(observation, k):
    return tuple(observation[f"truck_{key}"][k] for key in ("junction", "road", "km"))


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
    if "outage_survival" in after:
        return after["outage_survival"][after["interval"] - 1] == 0
    return after["interval"] == case.intervals


def check_trucks(case, before, after, info):
    """No truck outruns its speed or crosses a failed road. Returns the transport cost."""
    cost, down = 0.0, before["road_down"]
    for k, truck in enumerate(case.trucks):
        start, end, reach = place(before, k), place(after, k), truck.speed_km_h * case.interval_h
        distance, _ = distances_from(case, start, down)
        if start[:2] == end[:2] and (end[2] <= start[2] or not down[end[1]] or end[1] < 0):
            driven = abs(end[2] - start[2])
        else:
            assert end[1] < 0 or not down[end[1]]
            driven = distance[end[0]] + end[2]
        assert driven <= reach + TOLERANCE
        assert info["truck_drove"][k] == (driven > 0)
        billed = int(driven > 0)
        if has_ended(case, after):
            for damage in (down, np.zeros_like(down)):
                distance, index = distances_from(case, end, damage)
                home = min(distance.get(index[depot.junction], np.inf) for depot in case.depots)
                if home < np.inf:
                    billed += math.ceil(home / reach - 1e-9)
                    break
        cost += billed * truck.transport_cost_per_h * case.interval_h
    return cost
