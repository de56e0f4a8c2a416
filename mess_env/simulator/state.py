"""What changes during an episode, what an agent decides, and the room that kernels work in."""

from typing import NamedTuple

import numpy as np

from mess_env.case.timeline import Timeline, take
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined, record, view
from mess_env.simulator.branch_exchange import SwitchingWorkspace, new_switching_workspace
from mess_env.simulator.crews import Repairs, new_repairs
from mess_env.simulator.routes import PATH_NODE, Heap, RoadState, new_heap, road_state_with
from mess_env.simulator.sampling import at
from mess_env.simulator.serving import DispatchWorkspace, new_dispatch_workspace
from mess_env.simulator.switching import TopologyTable, new_table
from mess_env.simulator.system import System
from mess_env.simulator.topology import Forest, new_forest

EPISODE = record(
    key="u8",  # fixes a drawn disaster
    interval="i8",
    recorded="?",  # the disaster is read, not drawn
    switched="?",  # the forest is not the rule's: it is the agent's, or the grid has just come back
    ended="?",
    last_interval="i8",  # of a drawn outage whose end is uncertain
    estimates="f8",  # how many independent ones those that the utility has issued are worth
    log_estimate_sum="f8",
    estimate_h="f8",  # its latest
    estimate_interval="i8",
)
TRUCK_STATE = record(
    junction="i8",  # these three are its Position
    road="i8",
    km="f8",
    site="i8",  # ON_ROAD between sites
    destination="i8",
    energy_mwh="f8",
    # Of the last interval:
    drove="?",
    requested_site="i8",
    requested_mw="f8",
    power_mw="f8",  # discharge is positive
    route_trims="i8",
    power_trims="i8",
)
SOURCE_STATE = record(
    fuel_mwh="f8",
    island="i8",  # the source in whose island its bus is, or NO_SOURCE
    # Of its island. The first two are at a load factor of 1, and leave out local load.
    critical_load_mw="f8",
    noncritical_load_mw="f8",
    deliverable_mw="f8",  # critical load that the rule's topology can carry at the forecast peak
    # Of the last interval:
    supplier="i8",  # of its island: itself, or for a connection point the one that trucks offered most
    offered_mw="f8",
    requested_mw="f8",
    supply_mw="f8",
    generation_mw="f8",
    solar_mw="f8",
    curtailed_mw="f8",
    trims="i8",
)
# The last interval's costs and loads, in dollars and MWh.
BREAKDOWN = (
    "cost",
    "interruption_cost",
    "generation_cost",
    "transport_cost",
    "battery_cost",
    "critical_served_mwh",
    "critical_demand_mwh",
    "noncritical_served_mwh",
    "noncritical_demand_mwh",
)
_BREAKDOWN = record(**dict.fromkeys(BREAKDOWN, "f8"))


class State(NamedTuple):
    """One environment. In a batch, every field has one more axis in front."""

    episode: Record
    breakdown: Record
    trucks: Records  # (trucks,)
    sources: Records  # (sources,)
    repairs: Repairs
    present: Timeline  # this interval's events, of which an agent sees only what is known yet
    branch_down: BoolArray  # (branches,) by those events, or by a fault
    load_factor: FloatArray  # (profiles,) the forecast, until `commit` realises it
    error: FloatArray  # (profiles,) the last one seen
    forecast: FloatArray  # (intervals, profiles) a batch shares one, unless errors persist and revise it
    survival: FloatArray  # (intervals,) the chance that the outage outlasts each; empty if its end is fixed
    path_trees: Records  # (sites, junctions)
    forest: Forest
    # Of the last interval:
    realised_factor: FloatArray  # (profiles,)
    closed: BoolArray  # (branches,)
    branch_trims: IntArray  # (branches,)
    served_mw: FloatArray  # (buses + sources,)
    voltage_pu: FloatArray  # (buses + sources,) zero where no source reaches
    bus_source: IntArray  # (buses + sources,) the source that supplied each, or NO_SOURCE


class Decision(NamedTuple):
    """What every action mode decodes to, but for the crews' requests."""

    destination: IntArray  # (trucks,) sites
    power_mw: FloatArray  # (trucks,) discharge is positive
    supply: FloatArray  # (microgrids,) a level, or MW if `explicit`
    closed: BoolArray  # (branches,) read only if `explicit`
    explicit: bool


class Workspace(NamedTuple):
    """One thread's scratch and caches. No result depends on what they hold."""

    flow: DispatchWorkspace
    switching: SwitchingWorkspace
    table: TopologyTable
    heap: Heap
    intact: RoadState
    branch_was_down: BoolArray
    road_was_down: BoolArray
    stale_feeders: IntArray


def new_states(system: System, nominal: Timeline, count: int, by_bus: bool) -> State:
    """`nominal` is any timeline of the case. Without `by_bus`, the last three fields are not kept."""
    grid, road_map, uncertainty = system.grid, system.map, system.uncertainty
    path_trees = np.zeros((count, len(road_map.sites), len(road_map.junctions)), PATH_NODE)
    present, profiles = take(nominal, np.zeros(count, int)), uncertainty.forecast.shape[1]
    return State(
        episode=np.zeros(count, EPISODE),
        breakdown=np.zeros(count, _BREAKDOWN),
        trucks=np.zeros((count, len(system.trucks)), TRUCK_STATE),
        sources=np.zeros((count, len(grid.sources)), SOURCE_STATE),
        repairs=new_repairs(system, count),
        present=present,
        branch_down=np.zeros((count, len(grid.branches)), bool),
        load_factor=np.zeros((count, profiles)),
        error=np.zeros((count, profiles)),
        forecast=np.tile(uncertainty.forecast, (count if uncertainty.errors_persist else 1, 1, 1)),
        survival=np.zeros((count, len(uncertainty.grid_return.survival))),
        path_trees=path_trees,
        forest=new_forest(grid, count),
        realised_factor=np.zeros((count, profiles)),
        closed=np.zeros((count, len(grid.branches)), bool),
        branch_trims=np.zeros((count, len(grid.branches)), np.int64),
        served_mw=np.zeros((count, len(grid.buses) * by_bus)),
        voltage_pu=np.zeros((count, len(grid.buses) * by_bus)),
        bus_source=np.zeros((count, len(grid.buses) * by_bus), np.int64),
    )


@view
def select(states: State, i: int) -> State:
    """A view of one environment of a batch."""
    forest, repairs = states.forest, states.repairs
    return State(
        states.episode[i],
        states.breakdown[i],
        states.trucks[i],
        states.sources[i],
        Repairs(repairs.crews[i], repairs.faults[i], repairs.unrepaired[i]),
        at(states.present, i),
        states.branch_down[i],
        states.load_factor[i],
        states.error[i],
        states.forecast[min(i, len(states.forecast) - 1)],
        states.survival[i],
        states.path_trees[i],
        Forest(forest.closed[i], forest.nodes[i], forest.spans[i], forest.source[i], forest.grid_back[i]),
        states.realised_factor[i],
        states.closed[i],
        states.branch_trims[i],
        states.served_mw[i],
        states.voltage_pu[i],
        states.bus_source[i],
    )


@inlined
def roads_of(state: State) -> RoadState:
    return RoadState(state.present.road_down, state.path_trees)


def new_decision(system: System, explicit: bool) -> Decision:
    trucks, grid = len(system.trucks), system.grid
    supply, closed = np.zeros(len(grid.microgrids)), np.zeros(len(grid.branches), bool)
    return Decision(np.zeros(trucks, np.int64), np.zeros(trucks), supply, closed, explicit)


def new_workspace(system: System) -> Workspace:
    grid, road_map = system.grid, system.map
    return Workspace(
        new_dispatch_workspace(grid),
        new_switching_workspace(grid),
        new_table(grid),
        new_heap(road_map),
        road_state_with(road_map),
        np.zeros(len(grid.branches), bool),
        np.zeros(len(road_map.roads), bool),
        np.zeros(len(grid.feeders), np.int64),
    )
