"""The time-space network of section II: one layer per truck and scenario, without virtual nodes.

A node is a site at the start of an interval. In the first interval the only node is the source, where the
truck is now. Each arc is what the simulator does with a truck that is sent from a node to a site, until it
is parked again, so travel times (1)-(3) allow for roads that fail or are repaired on the way.

- A *holding* arc lasts one interval and has no driving. At a microgrid, the truck is `plugged` in.
- A *moving* arc ends at another site, some intervals later.
- A *source* arc is one of the first interval, and a *sink* arc one that ends with the window. In the last
  window of an episode the recall leaves only sink arcs to depots, unless damage keeps the truck out.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, as_index, kernel, record
from mess_env.planning import Outlook
from mess_env.planning.kernels import (
    NO_ROAD,
    ON_ROAD,
    PATH_NODE,
    Heap,
    Position,
    RoadState,
    System,
    copy_path_trees,
    intervals_owed,
    move,
    new_heap,
    road_state_with,
    site_after,
    update_path_trees,
)

SOURCE = 0  # the origin of every arc of the first interval
ANYWHERE = -1
# Arcs are stored by (truck, interval, origin, site asked for).
ARC = record(cost="f8", end_interval="i4", end_site="i4", exists="?", plugged="?")
FLEET = record(
    junction="i8",
    road="i8",
    km="f8",
    site="i8",
    energy_mwh="f8",
    bound_for="i8",  # the only site that it may be sent to, or ANYWHERE
)


class _RoadHistory(NamedTuple):
    """The roads through one scenario."""

    road_down: BoolArray  # (intervals, roads)
    path_trees: Records  # (intervals, sites, junctions)
    weight: FloatArray  # (intervals,)
    end_weight: FloatArray  # (intervals,)
    intact: RoadState
    start: int


def build_arcs(system: System, start: int, fleet: Records, scenarios: Outlook, settle: bool) -> Records:
    """Arcs by (scenario, truck, interval, origin, site). With `settle`, no arc leaves a microgrid."""
    count, intervals = scenarios.weight.shape
    sites, intact = len(system.map.sites), road_state_with(system.map)
    arcs = np.zeros((count, len(fleet), intervals, sites, sites), ARC)
    path_trees = np.zeros((intervals, sites, len(system.map.junctions)), PATH_NODE)
    for s in range(count):
        history = _RoadHistory(
            scenarios.road_down[s], path_trees, scenarios.weight[s], scenarios.end_weight[s], intact, start
        )
        _fill_layers(system, history, fleet, settle, new_heap(system.map), arcs[s])
    return arcs


@kernel
def _fill_layers(
    system: System, history: _RoadHistory, fleet: Records, settle: bool, heap: Heap, arcs: Records
) -> None:
    before = RoadState(history.intact.road_down, history.intact.path_trees)
    for t in range(len(history.road_down)):
        road_state = RoadState(history.road_down[t], history.path_trees[t])
        copy_path_trees(road_state.path_trees, before.path_trees)
        update_path_trees(system.map, road_state, before.road_down, heap)
        before = road_state
    for k in range(len(fleet)):
        truck, now = system.trucks[k], fleet[k]
        at = Position(now.junction, now.road, now.km)
        _fill_node(system, history, truck, 0, at, now.site, now.bound_for, arcs[k, 0, SOURCE])
        for t in range(1, arcs.shape[1]):
            for site in range(len(system.map.sites)):
                stays = now.bound_for != ANYWHERE or (settle and site < system.map.first_depot)
                at = Position(system.map.sites[site], NO_ROAD, 0.0)
                _fill_node(system, history, truck, t, at, site, site if stays else ANYWHERE, arcs[k, t, site])


@kernel
def _fill_node(
    system: System,
    history: _RoadHistory,
    truck: Record,
    t: int,
    at: Position,
    site: int,
    only: int,
    arcs: Records,
) -> None:
    if only != ANYWHERE:
        _trace(system, history, truck, t, at, site, only, arcs[only])
        arcs[only].exists = True
        return
    for wanted in range(len(arcs)):
        _trace(system, history, truck, t, at, site, wanted, arcs[wanted])
    if t > 0 and arcs[site].exists and history.start + len(history.road_down) < system.intervals:
        for arc in arcs:
            arc.exists &= arc.end_site != ON_ROAD  # a trip that outlasts the window serves nothing


@kernel
def _trace(
    system: System,
    history: _RoadHistory,
    truck: Record,
    first: int,
    at: Position,
    site: int,
    wanted: int,
    arc: Record,
) -> None:
    """Follow a request. Its arc exists unless the simulator would put another in its place at once."""
    arc.cost, arc.exists, arc.plugged = 0.0, True, False
    for t in range(first, len(history.road_down)):
        road_state, later = (
            RoadState(history.road_down[t], history.path_trees[t]),
            system.intervals - history.start - t - 1,
        )
        made = move(system.map, road_state, at, wanted, truck.reach_km, later)
        at, site = made.position, site_after(made, site)
        billed = history.weight[t] * made.drove
        if history.end_weight[t] > 0.0:
            billed += history.end_weight[t] * intervals_owed(
                system.map, road_state, history.intact, at, truck.reach_km
            )
        arc.cost += truck.cost_per_interval * billed
        arc.end_interval, arc.end_site = t + 1, site
        if t == first:
            arc.exists = not made.recalled and (made.drove or made.arrived or site == ON_ROAD)
            arc.plugged = not made.drove and 0 <= site < system.map.first_depot
        if site != ON_ROAD:
            return


@kernel
def follow(arcs: Records, requests: IntArray, plugged_at: IntArray) -> float:
    """Walk one truck's layer, and return the cost of the trip.

    A request that has no arc becomes a stay, or else the last site that has one: a depot, if any does.
    """
    t, origin, cost = 0, SOURCE, 0.0
    while t < len(requests):
        wanted = requests[t]
        if not arcs[t, origin, wanted].exists:
            wanted = origin if t > 0 and arcs[t, origin, origin].exists else arcs.shape[2] - 1
            while not arcs[t, origin, wanted].exists:
                wanted -= 1
        arc = arcs[t, origin, wanted]
        for during in range(t, arc.end_interval):
            requests[during], plugged_at[during] = wanted, arc.end_site if arc.plugged else ON_ROAD
        t, origin, cost = as_index(arc.end_interval), as_index(arc.end_site), cost + arc.cost
    return cost


class Arc(NamedTuple):
    truck: int
    interval: int
    origin: int
    request: int  # the site asked for
    end_interval: int
    end_site: int
    plugged: bool
    cost: float


def list_arcs(layers: Records) -> list[Arc]:
    """One scenario's arcs, from the nodes that each truck can reach."""
    found = []
    for k, layer in enumerate(layers):
        reached = {(0, SOURCE)}
        for t, origin, request in np.argwhere(layer["exists"]).tolist():
            if (t, origin) in reached:
                cost, end_interval, end_site, _, plugged = layer[t, origin, request].item()
                found.append(Arc(k, t, origin, request, end_interval, end_site, plugged, cost))
                reached.add((end_interval, end_site))
    return found
