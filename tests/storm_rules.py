"""What an action must lead to in a storm, worked out from docs/storm.md with none of the simulator.

`invariants` shows that a step is possible. This shows that it is the one that was asked for.
"""

import math
from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import optimize

import invariants
from invariants import TOLERANCE
from mess_env import Reason
from mess_env.case.timeline import forecast

RULE = -1


class Request(NamedTuple):
    power_mw: np.ndarray
    supply: np.ndarray  # levels, or MW in `full` mode
    repair: list[int]


def decode(case, mode, before, action):
    if mode == "full":
        return Request(
            action["power_mw"], action["supply_mw"], list(action.get("repair", [RULE] * len(case.crews)))
        )
    trucks, microgrids = len(case.trucks), len(case.microgrids)
    rest = np.array(action, float)[trucks * (len(case.sites) if mode == "continuous" else 1) :]
    share, level, repair = np.split(rest, [trucks, trucks + microgrids])
    if mode == "discrete":
        share, level, repair = share / 2 - 1, level / 4 - 1, (repair - 1).astype(int).tolist()
    else:
        repair = decode_scores(before, *np.split(repair, [len(case.crews)])) if case.crews else []
    rating = [
        truck.power_mw if part >= 0 else invariants.charge_limit_mw(truck)
        for truck, part in zip(case.trucks, share, strict=True)
    ]
    return Request(share * rating, level, repair)


def decode_scores(before, numbers, scores):
    has = before["crew_fault"].tolist()
    directed = sorted((c for c, number in enumerate(numbers) if number > 0), key=lambda c: -numbers[c])
    kept_by_rule = [b for c, b in enumerate(has) if c not in directed]
    on_offer = [b for b in np.flatnonzero(before["fault_open"]).tolist() if b not in kept_by_rule]
    best = sorted(on_offer, key=lambda b: -scores[b])[: len(directed)]
    given = {c: has[c] for c in directed if has[c] in best}
    given |= zip([c for c in directed if c not in given], [b for b in best if b not in has], strict=False)
    return [given.get(c, RULE) for c in range(len(numbers))]


class Referee:
    """The `also` of `invariants.play_checked`. `met` counts the situations that it has checked."""

    def __init__(self, mode):
        self.mode, self.met = mode, Counter()

    def __call__(self, env, before, action, after, info):
        case, request = env.case, decode(env.case, self.mode, before, action)
        trims = {(trim.field, trim.name): trim for trim in info["trimmed"]}
        self.met.update(f"{trim.field} {reason.name}" for trim in info["trimmed"] for reason in trim.reason)
        self.check_power(case, before, request, after, info, trims)
        if case.crews:
            self.check_repairs(case, before, request.repair, info, trims)
        if self.mode == "discrete":
            check_mask(case, after, env.action_masks())
        if self.mode != "full":
            check_switching_rule(case, before, info["closed"])
            check_sites(case, before, info["closed"])

    def check_repairs(self, case, before, requests, info, trims):
        """Crews that stay come first, then the other requests in order, and then the rule."""
        had, places, given = before["crew_fault"], invariants.fault_places(case), {}
        crews = range(len(case.crews))
        starts = [invariants.place(before, c, "crew") for c in crews]
        km = [invariants.distances_from(case, start, before["road_down"])[0] for start in starts]

        def refusal(c, b):
            if b < 0 or not before["fault_open"][b]:
                return Reason.NO_FAULT
            if b in given.values():
                return Reason.OCCUPIED
            return None if places[b] in km[c] else Reason.NO_ROUTE

        stay, refused = [c for c in crews if requests[c] in (RULE, had[c])], {}
        claims = [(c, had[c]) for c in stay] + [(c, requests[c]) for c in crews if c not in stay]
        for c, b in claims + [(c, had[c]) for c in crews if c not in stay]:
            if c not in given and not (reason := refusal(c, b)):
                given[c] = b
                self.met["takes another's fault"] += b in had and b != had[c]
            elif c not in given and b == requests[c] != RULE:
                refused[c] = reason
        for c, crew in enumerate(case.crews):
            b, trim = info["crew_fault"][c], trims.get(("repair", crew.name))
            assert (trim and trim[2:]) == ((requests[c], b, refused[c]) if c in refused else None)
            if c in given:
                assert b == given[c]
                continue
            reach = crew.speed_km_h * case.interval_h
            driving = {
                fault: math.ceil(km[c][junction] / reach - 1e-9)
                for fault, junction in enumerate(places)
                if not refusal(c, fault)
            }
            assert b in driving or (b == -1 and not driving)
            if len(driving) > 1 and (best := best_faults(case, before, set(given.values()), driving)):
                assert b in best
                self.met["the rule's choice"] += len(best) < len(driving)
            given[c] = b

    def check_power(self, case, before, request, after, info, trims):
        """The right source supplies each island, the others are idle, and no dispatch is worth more."""
        factor, kinds = invariants.load_factors(case, info["load_factor"]), invariants.site_kinds(case)
        plugged = np.where(info["truck_drove"], -1, after["truck_site"])
        offers = np.array([possible_mw(case, k, before, mw) for k, mw in enumerate(request.power_mw)])
        offered = [offers[(plugged == s) & (offers > 0)].sum() for s in range(len(kinds))]
        suppliers = set()
        for feeder, graph in invariants.feeder_graphs(case, info["closed"]):
            for buses, sites, sources in invariants.islands(
                case, feeder, graph, invariants.is_grid_back(before)
            ):
                if not sources:
                    continue
                s = max(sources, key=offered.__getitem__)
                if kinds[s] == "point":
                    found = info["bus_source"][graph.nodes[case.sites[s].bus]["number"]]
                    assert found == (s if offered[s] else -1)
                    self.met["a later point supplies"] += found > sources[0]
                    self.met["points compete"] += sum(offered[other] > 0 for other in sources) > 1
                    if not offered[s]:
                        continue
                suppliers.add(s)
                locals_ = [m for m in sites if kinds[m] == "microgrid"]
                self.met["a substation joins microgrids"] += len(locals_) > 1
                wants_mw = -offers[(plugged == s) & (offers < 0)].sum()
                if kinds[s] == "substation":
                    charged_mw = -info["truck_power_mw"][(plugged == s) & (offers < 0)].sum()
                    assert abs(charged_mw - wants_mw) < TOLERANCE
                    self.met["charges at a substation"] += wants_mw > 0
                elif wants_mw:
                    continue
                loads = island_loads(case, feeder, graph, buses, locals_, factor, info["served_mw"])
                limits = self.supply_limits(case, s, before, request, loads, offered[s], factor)
                self.check_optimum(case, feeder, graph, s, loads, limits, factor)
        for k, truck in enumerate(case.trucks):
            trim = trims.get(("power_mw", truck.name))
            idle = plugged[k] >= 0 and kinds[plugged[k]] != "depot" and plugged[k] not in suppliers
            assert bool(trim and Reason.IDLE in trim.reason) == (idle and abs(offers[k]) > TOLERANCE)
            assert trim or abs(info["truck_power_mw"][k] - request.power_mw[k]) < 4 * TOLERANCE
        for m, microgrid in enumerate(case.microgrids):
            trim = trims.get(("supply_mw", microgrid.name))
            idle = m not in suppliers and self.mode == "full" and request.supply[m] > TOLERANCE
            assert bool(trim and Reason.IDLE in trim.reason) == idle

    def supply_limits(self, case, s, before, request, loads, offered_mw, factor):
        """The most that site `s` may supply in all, and to other than critical load."""
        if s >= len(case.microgrids):
            return offered_mw if invariants.site_kinds(case)[s] == "point" else np.inf, np.inf
        microgrid = case.microgrids[s]
        free_mw = 0 if case.local_load_burns_fuel else invariants.local_load(microgrid, factor)[0]
        running = "generator_down" not in before or not before["generator_down"][s]
        fuel_mw = (before["fuel_mwh"][s] - microgrid.reserve_mwh) / case.interval_h
        available_mw = min(max(microgrid.generator_mw - free_mw, 0) * running, fuel_mw) + offered_mw
        available_mw += microgrid.solar.peak_mw * factor[microgrid.solar.profile] if microgrid.solar else 0
        if self.mode == "full":
            return min(available_mw, request.supply[s]), np.inf
        critical_mw, other_mw = (loads["demand"][loads["critical"] == flag].sum() for flag in (True, False))
        extra_mw = max(request.supply[s], 0) * other_mw
        return min(available_mw, (1 + min(request.supply[s], 0)) * critical_mw + extra_mw), extra_mw

    def check_optimum(self, case, feeder, graph, s, loads, limits, factor):
        """By HiGHS, unless all that the limits allow is served, critical load first."""
        critical, demand, served = loads["critical"], loads["demand"], loads["served"]
        assert served.sum() <= limits[0] + TOLERANCE
        assert served[~critical].sum() <= limits[1] + TOLERANCE
        value = np.where(critical, case.critical_cost_per_kwh, case.noncritical_cost_per_kwh)
        first_mw = min(demand[critical].sum(), limits[0])
        then_mw = min(demand[~critical].sum(), limits[0] - first_mw, limits[1])
        if (
            value @ served
            > first_mw * case.critical_cost_per_kwh + then_mw * case.noncritical_cost_per_kwh - 1e-6
        ):
            return
        site, ratio = case.sites[s], loads["mvar_per_mw"]
        rows = [(np.ones(len(loads)), 0, limits[0]), (~critical, 0, limits[1])]
        rows.append((ratio, *invariants.reactive_range(case, s, factor)))
        tree, held_pu = nx.bfs_tree(graph, site.bus), getattr(site, "voltage_pu", 1.0)
        drop = {site.bus: np.zeros(len(loads))}
        for parent, child in nx.bfs_edges(graph, site.bus):
            branch, p = (
                graph[parent][child][0]["branch"],
                np.isin(loads["bus"], [child, *nx.descendants(tree, child)]),
            )
            q, rating = p * ratio, branch.rating_mva or np.inf
            drop[child] = drop[parent] + (branch.r_ohm * p + branch.x_ohm * q) / feeder.network.base_kv**2
            rows.append((drop[child], held_pu - feeder.max_voltage_pu, held_pu - feeder.min_voltage_pu))
            rows += [(face, -rating, rating) for face in (p, q, (p + q) / 2**0.5, (p - q) / 2**0.5)]
        constraints = optimize.LinearConstraint(*(np.array(part, float) for part in zip(*rows, strict=True)))
        best = optimize.milp(-value, bounds=optimize.Bounds(0, demand), constraints=constraints)
        assert abs(value @ served + best.fun) < 1e-5
        self.met[f"the network limits a {invariants.site_kinds(case)[s]}"] += 1


def possible_mw(case, k, before, requested_mw):
    """Within the truck's ratings and its battery."""
    truck, energy = case.trucks[k], before["truck_energy_mwh"][k]
    room_mwh = (truck.max_soc * truck.capacity_mwh - energy) / truck.charge_efficiency
    stock_mwh = (energy - truck.min_soc * truck.capacity_mwh) * truck.discharge_efficiency
    least = -min(invariants.charge_limit_mw(truck), room_mwh / case.interval_h)
    return min(max(requested_mw, least), truck.power_mw, stock_mwh / case.interval_h)


def island_loads(case, feeder, graph, buses, microgrids, factor, served_mw):
    """The buses' loads, and the local loads of these microgrids if they count."""
    rows = []
    for name in buses:
        bus, served = graph.nodes[name]["bus"], served_mw[graph.nodes[name]["number"]]
        demand, ratio = bus.load_mw * factor[feeder.profile], bus.load_mvar / (bus.load_mw or 1)
        rows.append((name, demand, ratio, name in feeder.critical_buses, served))
    for m in microgrids if case.local_load_burns_fuel else ():
        local = invariants.local_load(case.microgrids[m], factor)
        rows.append((case.microgrids[m].bus, *local, True, served_mw[m - len(case.microgrids)]))
    fields = {"bus": object, "demand": float, "mvar_per_mw": float, "critical": bool, "served": float}
    return np.array(rows, list(fields.items()))


def can_carry(case):
    return np.array(
        [b.switchable or not b.normally_open for f in case.feeders for b in f.network.branches], bool
    )


def check_switching_rule(case, before, closed):
    """Every bus that whole branches join to a source of some kind is in an island with one of that kind."""
    kinds, whole = invariants.site_kinds(case), can_carry(case) & (before["branch_down"] == 0)

    def supplying(switches):
        return {
            (feeder.name, bus): kinds[sources[0]]
            for feeder, graph in invariants.feeder_graphs(case, switches)
            for buses, _, sources in invariants.islands(case, feeder, graph, invariants.is_grid_back(before))
            for bus in (buses if sources else ())
        }

    assert supplying(closed) == supplying(whole)


def check_sites(case, seen, closed):
    """`site_source`, and the load that each site can supply."""
    if "site_source" not in seen:
        return
    factor, kinds = invariants.load_factors(case, seen["load_factor"]), invariants.site_kinds(case)
    source, demand = np.full(len(kinds), -1), np.zeros((2, len(kinds)))
    for feeder, graph in invariants.feeder_graphs(case, closed):
        for buses, sites, sources in invariants.islands(case, feeder, graph, invariants.is_grid_back(seen)):
            locals_ = [m for m in sites if kinds[m] == "microgrid"]
            loads = island_loads(case, feeder, graph, buses, locals_, factor, np.zeros(10**4))
            source[sites] = sources[0] if sources else -1
            demand[:, sources] = [
                [loads["demand"][loads["critical"] == flag].sum()] for flag in (True, False)
            ]
    assert (seen["site_source"] == source).all()
    for name, mw in zip(("critical", "noncritical"), demand, strict=True):
        assert np.allclose(seen[f"site_{name}_demand_mw"], mw)
        assert np.allclose(seen[f"{name}_demand_mw"], mw[: len(case.microgrids)])


def check_mask(case, seen, mask):
    """A crew may name the rule, its own fault or a free one. A generator truck may not charge."""
    trucks, sites = len(case.trucks), len(case.sites)
    _, powers, _, repairs = np.split(mask, np.cumsum([trucks * sites, trucks * 5, len(case.microgrids) * 9]))
    for truck, allowed in zip(case.trucks, powers.reshape(trucks, 5), strict=True):
        assert invariants.charge_limit_mw(truck) > 0 or not allowed[:2].any()
    for c, allowed in enumerate(np.split(repairs, len(case.crews)) if case.crews else ()):
        others = np.delete(seen["crew_fault"], c)
        assert allowed.tolist() == [True] + [
            on and b not in others for b, on in enumerate(seen["fault_open"])
        ]


def best_faults(case, seen, taken, driving):
    """The repair rule's choices among the faults that are these intervals of `driving` away.

    None if several chains lead to some section, as the rule then considers one of them only.
    """
    known_h = np.where(seen["fault_work_h"] > 0, seen["fault_work_h"], seen["fault_estimate_h"])
    work = np.maximum(np.ceil((known_h - seen["fault_done_h"]) / case.interval_h - 1e-9), 1)
    is_taken, places, kinds = (
        np.isin(range(len(work)), list(taken)),
        invariants.fault_places(case),
        invariants.site_kinds(case),
    )
    waiting = can_carry(case) & (seen["fault_open"] == 1) & ~is_taken
    whole = can_carry(case) & ((seen["branch_down"] == 0) | is_taken)
    mean_factor = invariants.load_factors(case, forecast(case).mean(axis=0))
    rates, first = Counter(), 0
    for feeder, graph in invariants.feeder_graphs(case, whole):
        section = {bus: min(buses) for buses in nx.connected_components(graph) for bus in buses}
        value, sections = Counter(), nx.MultiGraph()
        for bus in feeder.network.buses:
            value[section[bus.name]] += (
                invariants.price(case, feeder, bus.name) * bus.load_mw * mean_factor[feeder.profile]
            )
        for b, branch in enumerate(feeder.network.branches, first):
            if waiting[b]:
                sections.add_edge(section[branch.from_bus], section[branch.to_bus], key=b)
        first += len(feeder.network.branches)
        own = [
            (kind, site)
            for kind, site in zip(kinds, case.sites, strict=True)
            if getattr(site, "feeder", None) == feeder.name
        ]
        ranks = ["substation"] * invariants.is_grid_back(seen) + ["microgrid", "substation", "point"]
        wanted = min((kind for kind, _ in own), key=ranks.index, default=None)
        roots = {section[site.bus] for kind, site in own if kind == wanted}
        sections.add_nodes_from(value)
        for far in set(value) - roots:
            chains = [
                path
                for root in roots
                for path in nx.all_simple_edge_paths(sections, root, far)
                if not roots & {step[1] for step in path}
            ]
            if len(chains) > 1:
                return None
            if chains and (faults := [step[2] for step in chains[0]])[0] in driving:
                intervals = (
                    driving[faults[0]]
                    + work[faults].sum()
                    + np.count_nonzero(np.diff([places[b] for b in faults]))
                )
                rates[faults[0]] = max(
                    rates[faults[0]], sum(value[step[1]] for step in chains[0]) / intervals
                )
    if not any(rates.values()):
        rates = {b: 1 / (intervals + work[b]) for b, intervals in driving.items()}
    return [b for b, rate in rates.items() if rate > max(rates.values()) * (1 - 1e-9)]
