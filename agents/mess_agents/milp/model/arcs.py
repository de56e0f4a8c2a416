"""The time-space network of section II: one layer per truck and scenario, without virtual nodes.

A node is a site at the start of a block. In the first block the only node is the source, where the truck is
now. Each arc is what the simulator does with a truck that is sent from a node to a site, until a block ends
with it parked, so travel times (1)-(3) allow for roads that fail or are repaired on the way.

- A *holding* arc lasts one block and has no driving. At a source, the truck is plugged in.
- A *moving* arc ends at another site. If it gets there within a long block, it is plugged in for the rest.
- A *source* arc is one of the first block, and a *sink* arc one that ends with the window. In the last
  window of an episode the recall leaves only sink arcs to depots, unless damage keeps the truck out.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, as_index, inlined, kernel, record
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
    has_plug,
    intervals_owed,
    move,
    new_heap,
    road_state_with,
    site_after,
    update_path_trees,
    way_home,
)

SOURCE = 0  # the origin of every arc of the first block
ANYWHERE = -1
# Arcs are stored by (truck, block, origin, site asked for).
ARC = record(
    cost="f8",  # weighted
    plugged="f8",  # the share of its last block for which the truck is plugged in at `end_site`
    end_block="i4",
    end_site="i4",
    exists="?",
)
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

    edges: IntArray  # (blocks + 1,) in the episode's intervals
    road_down: BoolArray  # (blocks, roads)
    path_trees: Records  # (blocks, sites, junctions)
    weight: FloatArray  # (blocks,)
    end_weight: FloatArray  # (blocks,)
    intact: RoadState


def build_arcs(system: System, edges: IntArray, fleet: Records, scenarios: Outlook, settle: bool) -> Records:
    """Arcs by (scenario, truck, block, origin, site). With `settle`, no arc leaves a source."""
    (count, blocks), sites = scenarios.weight.shape, len(system.map.sites)
    arcs, intact = np.zeros((count, len(fleet), blocks, sites, sites), ARC), road_state_with(system.map)
    path_trees, heap = np.zeros((blocks, sites, len(system.map.junctions)), PATH_NODE), new_heap(system.map)
    kinds = [*zip(system.trucks[["reach_km", "cost_per_interval"]].tolist(), fleet["bound_for"], strict=True)]
    alike = np.array([kinds.index(kind) for kind in kinds], np.int64)
    for s, down in enumerate(scenarios.road_down):
        history = _RoadHistory(edges, down, path_trees, scenarios.weight[s], scenarios.end_weight[s], intact)
        _fill_layers(system, history, fleet, alike, settle, heap, arcs[s])
    for k in np.flatnonzero(alike != np.arange(len(fleet))):
        arcs.view(np.uint8)[:, k, 1:] = arcs.view(np.uint8)[:, alike[k], 1:]  # records are slow to copy
    return arcs


@kernel
def _fill_layers(
    system: System,
    history: _RoadHistory,
    fleet: Records,
    alike: IntArray,
    settle: bool,
    heap: Heap,
    arcs: Records,
) -> None:
    """Of a truck that is `alike` an earlier one, only the first block; the rest would be the same."""
    before = RoadState(history.intact.road_down, history.intact.path_trees)
    for t in range(len(history.road_down)):
        road_state = RoadState(history.road_down[t], history.path_trees[t])
        copy_path_trees(road_state.path_trees, before.path_trees)
        update_path_trees(system.map, road_state, before.road_down, heap)
        before = road_state
    for k in range(len(fleet)):
        now = fleet[k]
        for t in range(arcs.shape[1] if alike[k] == k else 1):
            for origin in range(len(system.map.sites) if t else 1):
                stays = now.bound_for != ANYWHERE or (settle and has_plug(system.map, origin))
                at, site = Position(system.map.sites[origin], NO_ROAD, 0.0), origin
                only = origin if stays else ANYWHERE
                if t == 0:
                    at, site, only = Position(now.junction, now.road, now.km), now.site, now.bound_for
                _fill_node(system, history, system.trucks[k], t, at, site, only, arcs[k, t, origin])


@inlined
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
    for wanted in range(len(arcs)):
        if only in (ANYWHERE, wanted):
            _trace(system, history, truck, t, at, site, wanted, arcs[wanted])
            arcs[wanted].exists |= only == wanted
    if only == ANYWHERE and t > 0 and arcs[site].exists and history.edges[-1] < system.intervals:
        for arc in arcs:
            arc.exists &= arc.end_site != ON_ROAD  # a trip that outlasts the window serves nothing


@inlined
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
    arc.cost, blocks = 0.0, len(history.road_down)
    for t in range(first, blocks):
        road_state = RoadState(history.road_down[t], history.path_trees[t])
        driving, plugged, plugged_at = 0, 0, ON_ROAD
        for interval in range(history.edges[t], history.edges[t + 1]):
            made = move(system.map, road_state, at, wanted, truck.reach_km, system.intervals - interval - 1)
            at, site, driving = made.position, site_after(made, site), driving + made.drove
            if not made.drove and has_plug(system.map, site):
                plugged, plugged_at = plugged + 1, site
            if interval == history.edges[first]:
                arc.exists = not made.recalled and (made.drove or made.arrived or site == ON_ROAD)
            rest = history.edges[t + 1] - interval - 1
            if (
                rest
                and made.arrived
                and not made.recalled
                and _may_stay(system, road_state, truck, at, history.edges[t + 1])
            ):
                if has_plug(system.map, site):
                    plugged, plugged_at = plugged + rest, site
                break
        billed = history.weight[t] * driving
        if history.end_weight[t] > 0.0:
            billed += history.end_weight[t] * intervals_owed(
                system.map, road_state, history.intact, at, truck.reach_km
            )
        arc.cost += truck.cost_per_interval * billed
        # A truck that is recalled within a long block ends it elsewhere, which is no matter in the last.
        arc.end_block, arc.end_site = t + 1, plugged_at if plugged and t + 1 == blocks else site
        arc.plugged = (
            plugged / (history.edges[t + 1] - history.edges[t]) if plugged_at == arc.end_site else 0.0
        )
        if site != ON_ROAD:
            return


@inlined
def _may_stay(system: System, road_state: RoadState, truck: Record, at: Position, end: int) -> bool:
    """Whether no recall comes before interval `end`."""
    return way_home(system.map, road_state, at, truck.reach_km)[1] <= system.intervals - end


@kernel
def follow(arcs: Records, requests: IntArray, plugged_at: IntArray, plugged: FloatArray) -> float:
    """Walk one truck's layer, and return the cost of the trip.

    A request that has no arc becomes a stay, or else the last site that has one.
    """
    t, origin, cost = 0, SOURCE, 0.0
    while t < len(requests):
        wanted = requests[t]
        if not arcs[t, origin, wanted].exists:
            wanted = origin if t > 0 and arcs[t, origin, origin].exists else arcs.shape[2] - 1
            while not arcs[t, origin, wanted].exists:
                wanted -= 1
        arc = arcs[t, origin, wanted]
        for during in range(t, arc.end_block):
            requests[during], plugged_at[during] = wanted, ON_ROAD
        t, origin, cost = as_index(arc.end_block), as_index(arc.end_site), cost + arc.cost
        plugged_at[t - 1], plugged[t - 1] = origin if arc.plugged else ON_ROAD, arc.plugged
    return cost


class Arc(NamedTuple):
    truck: int
    block: int
    origin: int
    request: int  # the site asked for
    end_block: int
    end_site: int
    plugged: float
    cost: float


def list_arcs(layers: Records) -> list[Arc]:
    """One scenario's arcs, from the nodes that each truck can reach."""
    found = []
    for k, layer in enumerate(layers):
        reached = {(0, SOURCE)}
        for t, origin, request in np.argwhere(layer["exists"]).tolist():
            if (t, origin) in reached:
                cost, plugged, end_block, end_site, _ = layer[t, origin, request].item()
                found.append(Arc(k, t, origin, request, end_block, end_site, plugged, cost))
                reached.add((end_block, end_site))
    return found
