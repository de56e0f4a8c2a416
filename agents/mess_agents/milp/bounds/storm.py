"""A relaxation of a whole storm, whose optimum no policy can beat. docs/joint-model.md lists what it drops.

A *section* is a set of buses that whole branches hold together. Each section takes shares of its load from
sections with a source, by a flow that crosses a fault only as far as that is repaired. Crews are pooled into
a capacity for work, and trucks into a count that can be split between sections.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np

from mess_agents.milp.bounds.distances import Distances
from mess_agents.milp.bounds.program import Program, Terms, branch, solve_relaxed
from mess_agents.milp.model.faults import outlook_without_faults, work_intervals
from mess_agents.milp.model.live_parts import feeder_graph
from mess_agents.milp.solvers import in_own_thread
from mess_env.jit import BoolArray, FloatArray
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.kernels import POINT, SUBSTATION, Grid, System, drained_mwh, travel_intervals
from mess_env.planning.repairs import Futures

_DEVEX = 1  # with this pricing, the simplex method takes a third of the time of interior points here
_Repaired = dict[tuple[int, int], int]  # by (interval, branch), the column of being repaired by its start


class _Job(NamedTuple):
    """A fault, in intervals."""

    work: int
    earliest: float  # the first in which it can be whole; infinite if no crew gets there
    junction: int
    drive: int  # the least that some crew spends on its way to that junction


class _Sections(NamedTuple):
    """Those of one feeder."""

    load_mw: FloatArray  # (sections, 2, profiles) critical and other load at a factor of 1
    sources: list[list[int]]
    faults: dict[tuple[int, int], list[int]]  # between each two


@in_own_thread
def bound_storm(model: SystemModel, futures: Futures, nodes: int) -> float:
    """For a recorded disaster. With `nodes`, HiGHS branches on the repairs."""
    system, outlook, grid_back = (
        model.system,
        outlook_without_faults(model, futures, 0),
        futures.events.grid_back[0],
    )
    jobs, intervals = _jobs(system, futures, outlook.road_down), int(np.count_nonzero(outlook.weight))
    if jobs and len(system.crews) and system.grid.has_substations and grid_back.any():
        # No cost is negative, so the intervals by which the episode can have ended may be left out.
        total = sum(job.work for job in jobs.values()) + sum(dict(job[2:] for job in jobs.values()).values())
        last = max(
            grid_back.argmax() + 1, total / len(system.crews), *(job.earliest for job in jobs.values())
        )
        intervals = math.ceil(min(intervals, last))
    program, grid = Program(), system.grid
    repaired = _add_crews(program, jobs, len(system.crews), intervals)
    prices = grid.critical_cost, grid.noncritical_cost
    blackout = system.interval_h * outlook.load_factor[:intervals] @ grid.profile_mw @ prices
    supply = _Supply(program, system, outlook, intervals)
    known: dict[tuple[int, bytes], _Sections] = {}
    for t, down in enumerate(outlook.branch_down[:intervals]):
        may_have_ended = t and grid_back[t - 1] and all((t, b) in repaired for b in jobs)
        ended = program.column(-blackout[t], float(may_have_ended))
        for b in jobs if may_have_ended else ():
            program.row(-math.inf, [(ended, 1.0), (repaired[t, b], -1.0)], 0.0)
        for f in range(len(grid.feeders)):
            if (f, down.tobytes()) not in known:
                known[f, down.tobytes()] = _sections(grid, f, down, list(jobs))
            _add_feeder(program, supply, known[f, down.tobytes()], t, repaired, ended)
    supply.add_totals()
    highs = program.to_highs()
    highs.changeObjectiveOffset(float(blackout.sum()))
    highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
    solve_relaxed(highs, "simplex")
    bound = highs.getObjectiveValue()
    return max(bound, branch(highs, list(repaired.values()), nodes)) if nodes and repaired else bound


def _jobs(system: System, futures: Futures, road_down: BoolArray) -> dict[int, _Job]:
    needs, crews = work_intervals(futures, system.interval_h), system.crews.tolist()
    junctions = system.grid.branches["junction"][list(needs)]
    places = np.append(junctions, system.map.sites[system.crews["depot"]]).astype(np.int64)
    distances, jobs = Distances(system.map._replace(sites=places), road_down), {}
    for n, (b, work) in enumerate(needs.items()):
        starts = [distances.earliest_arrival(0, len(needs) + c, n, km) for c, (_, km) in enumerate(crews)]
        earliest = work + min((start for start in starts if start is not None), default=math.inf)
        # A crew comes from its depot, or from a fault at another junction.
        origins = np.append(junctions != junctions[n], np.ones(len(crews), bool))
        km = distances.km(0, 0)[origins, n].min(initial=math.inf)
        drive = travel_intervals(km, system.crews["reach_km"].max()) if earliest < math.inf else 0
        jobs[b] = _Job(work, earliest, int(junctions[n]), int(drive))
    return jobs


def _add_crews(program: Program, jobs: dict[int, _Job], crews: int, intervals: int) -> _Repaired:
    """The crews cannot have worked and driven for longer than they have had.

    A fault has one crew at a time. So if it is repaired within i intervals, all but i of its work is done.
    """
    repaired = {
        (t, b): program.column(0.0, 1.0) for b in jobs for t in range(intervals) if t >= jobs[b].earliest
    }
    spent: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # before each interval
    visited: dict[tuple[int, int], int] = {}  # by (interval, junction), the column of a crew's having come
    for b, job in jobs.items():
        for t in range(1, intervals):
            if (t - 1, b) in repaired:
                program.row(-math.inf, [(repaired[t - 1, b], 1.0), (repaired[t, b], -1.0)], 0.0)
            ahead = [
                repaired.get((min(t + i, intervals - 1), b)) for i in range(min(job.work, intervals) + 1)
            ]
            for column in ahead[:-1]:
                if column is not None:
                    spent[t][column] += 1.0
            if ahead[-1] is not None and job.drive:
                if (t, job.junction) not in visited:
                    visited[t, job.junction] = program.column(0.0, 1.0)
                    spent[t][visited[t, job.junction]] = job.drive
                program.row(-math.inf, [(ahead[-1], 1.0), (visited[t, job.junction], -1.0)], 0.0)
    for t, terms in spent.items():
        program.row(-math.inf, terms.items(), crews * t)
    return repaired


def _sections(grid: Grid, f: int, down: BoolArray, faults: list[int]) -> _Sections:
    graph = feeder_graph(grid, f, down)
    faulted = [edge for edge in graph.edges(keys=True) if edge[2] in faults]
    graph.remove_edges_from(faulted)
    parts = list(nx.connected_components(graph))
    section = {i: n for n, buses in enumerate(parts) for i in buses}
    sections = _Sections(
        np.zeros((len(parts), 2, len(grid.profile_mw))), [[] for _ in parts], defaultdict(list)
    )
    for m in grid.members[grid.feeders["first_member"][f] : grid.feeders["end_member"][f]].tolist():
        bus, local_bus = grid.sources[["bus", "local_bus"]][m].item()
        section[local_bus] = section[bus]
        sections.sources[section[bus]].append(m)
    buses = grid.buses[list(section)]
    np.add.at(
        sections.load_mw, (list(section.values()), 1 - buses["critical"], buses["profile"]), buses["load_mw"]
    )
    for one, other, b in faulted:
        if section[one] != section[other]:
            sections.faults[min(section[one], section[other]), max(section[one], section[other])].append(b)
    return sections


class _Feed(NamedTuple):
    """What a section's sources offer in one interval."""

    balance: Terms | None  # the power that they put in, to which loads are added; None at a live substation
    trucks: int | None  # the column that counts its trucks, if it can hold an island only with one


class _Supply:
    """Generators, sun and trucks. A truck has its own store, but can exchange power wherever any truck is."""

    def __init__(self, program: Program, system: System, outlook: Outlook, intervals: int) -> None:
        self.system, self.outlook, self._program, self._intervals = system, outlook, program, intervals
        distances, sources = Distances(system.map, outlook.road_down), system.grid.members.tolist()
        self._arrival = np.full((len(system.trucks), len(system.grid.sources)), intervals)
        for k, (depot, reach_km) in enumerate(system.trucks[["depot", "reach_km"]].tolist()):
            for m in sources:
                if (arrival := distances.earliest_arrival(0, depot, m, reach_km)) is not None:
                    self._arrival[k, m] = arrival
        self._balances: list[Terms] = []
        self._fuel_use: dict[int, Terms] = defaultdict(list)  # by microgrid
        self._parked: dict[int, Terms] = defaultdict(list)  # by interval
        self._exchanged: dict[int, Terms] = defaultdict(list)

    def feed(self, t: int, sources: list[int]) -> _Feed | None:
        """Of a section with these sources, unless they can give nothing."""
        program, rows, hours = self._program, self.system.grid.sources, self.system.interval_h
        sources = [m for m in sources if rows["kind"][m] != SUBSTATION or self.outlook.solar_mw[t, m]]
        kinds, trucks = (
            rows["kind"][sources],
            self.system.trucks[(self._arrival[:, sources] <= t).any(axis=1)],
        )
        if (kinds == POINT).all() and not len(trucks):
            return None
        balance, parked = Terms(), None
        if len(trucks):
            parked, given, taken = program.column(0.0, len(trucks)), program.column(), program.column()
            most_mw = trucks["power_mw"].max(), trucks["charge_power_mw"].max() or trucks["power_mw"].max()
            program.row(
                -math.inf, [(given, 1.0 / most_mw[0]), (taken, 1.0 / most_mw[1]), (parked, -1.0)], 0.0
            )
            balance += [(given, 1.0), (taken, -1.0)]
            self._parked[t].append((parked, 1.0))
            self._exchanged[t] += balance
        if SUBSTATION in kinds:
            return _Feed(None, None)
        for m in (m for m in sources if rows["kind"][m] != POINT):
            generation = program.column(hours * rows["cost_per_mwh"][m], self.outlook.generator_mw[t, m])
            self._fuel_use[m].append((generation, hours))
            balance += [(generation, 1.0), (program.column(0.0, self.outlook.solar_mw[t, m]), 1.0)]
        self._balances.append(balance)
        return _Feed(balance, parked if (kinds == POINT).all() else None)

    def add_totals(self) -> None:
        """The rows that tie the feeds together, once their loads are added."""
        program, hours, sources = self._program, self.system.interval_h, self.system.grid.sources
        for balance in self._balances:
            program.row(0.0, balance, 0.0)
        for m, terms in self._fuel_use.items():
            program.row(-math.inf, terms, max(sources["fuel_mwh"][m] - sources["reserve_mwh"][m], 0.0))
        for k, truck in enumerate(self.system.trucks):
            before, initial_mwh = Terms(), truck["initial_mwh"] - truck["min_mwh"]
            for t in (t for t in self._parked if self._arrival[k].min() <= t):
                ratings = truck["charge_power_mw"], truck["power_mw"]
                charge, discharge = (program.column(hours * truck["cost_per_mwh"], mw) for mw in ratings)
                energy = program.column(0.0, truck["max_mwh"] - truck["min_mwh"])
                drains = [
                    (charge, drained_mwh(truck, -1.0, hours)),
                    (discharge, drained_mwh(truck, 1.0, hours)),
                ]
                program.row(initial_mwh, [(energy, 1.0), *drains, *before], initial_mwh)
                before, initial_mwh = [(energy, -1.0)], 0.0
                if ratings[0]:
                    program.row(-math.inf, [(charge, 1.0 / ratings[0]), (discharge, 1.0 / ratings[1])], 1.0)
                self._exchanged[t] += [(charge, 1.0), (discharge, -1.0)]
        for t, terms in self._parked.items():
            program.row(-math.inf, terms, (self._arrival.min(axis=1) <= t).sum())
            program.row(0.0, self._exchanged[t], 0.0)


def _add_feeder(
    program: Program, supply: _Supply, sections: _Sections, t: int, repaired: _Repaired, ended: int
) -> None:
    grid, hours = supply.system.grid, supply.system.interval_h
    prices = np.array([grid.critical_cost, grid.noncritical_cost])
    graph = nx.empty_graph(len(sections.sources))
    for pair, faults in sections.faults.items():
        if capacity := [(repaired[t, b], -1.0) for b in faults if (t, b) in repaired]:
            graph.add_edge(*pair, capacity=capacity)
    feeds = [supply.feed(t, sources) for sources in sections.sources]
    for k, demand_mw in enumerate(sections.load_mw @ supply.outlook.load_factor[t]):
        near = nx.node_connected_component(graph, k) if demand_mw.any() else set()
        inflow: dict[int, Terms] = defaultdict(list)  # by section, of the shares that are bound for k
        for j in near:
            if (feed := feeds[j]) is not None:
                share = program.column(-hours * prices @ demand_mw if feed.balance is None else 0.0, 1.0)
                inflow[j].append((share, 1.0))
                _add_loads(program, feed, share, demand_mw, hours * prices)
        if not inflow:
            continue
        program.row(-math.inf, [(ended, 1.0), *(term for terms in inflow.values() for term in terms)], 1.0)
        for one, other, capacity in graph.edges(near, data="capacity"):
            flows = {ends: program.column() for ends in ((one, other), (other, one)) if ends[0] != k}
            program.row(-math.inf, [*((flow, 1.0) for flow in flows.values()), *capacity], 0.0)
            for (tail, head), flow in flows.items():
                inflow[tail].append((flow, -1.0))
                inflow[head].append((flow, 1.0))
        for j in near - {k}:
            program.row(0.0, inflow[j], 0.0)


def _add_loads(program: Program, feed: _Feed, share: int, demand_mw: FloatArray, worth: FloatArray) -> None:
    """A feed serves at most its `share` of each class of a section's load."""
    if feed.trucks is not None:
        program.row(-math.inf, [(share, 1.0), (feed.trucks, -1.0)], 0.0)
    for mw, value in zip(demand_mw, worth, strict=True):
        if mw and feed.balance is not None:
            served = program.column(-value)
            program.row(-math.inf, [(served, 1.0), (share, -mw)], 0.0)
            feed.balance.append((served, -1.0))
