"""When each fault would be repaired, by the repair rule or in a given order, as part of a timeline."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mess_env.case.timeline import Faults, Timeline, take
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, inlined, kernel
from mess_env.numerics.vectors import copy_into, count_true
from mess_env.simulator.crews import (
    RULE,
    CrewWorkspace,
    Repairs,
    add_faults,
    new_crew_workspace,
    new_repairs,
    reset_repairs,
    run_crews,
)
from mess_env.simulator.repair_rule import NO_FAULT
from mess_env.simulator.roads import plant_tree, position
from mess_env.simulator.routes import NO_ROAD, RoadState
from mess_env.simulator.system import System


class Order(NamedTuple):
    """Which faults the crews take. Any entry may be NO_FAULT, and without entries the repair rule decides.

    It begins with a fault for each crew, for each of the `directed` intervals. After those, a crew keeps its
    fault. Whenever it has none that it can reach, it takes the first that it can reach and no crew has.
    """

    branches: IntArray
    directed: int = 1


BY_RULE = Order(np.zeros(0, np.int64))


class Futures(NamedTuple):
    """What chance decides from an interval on, whatever the crews are told."""

    events: Timeline  # with an axis of futures in front; their damage leaves the faults out
    work_h: FloatArray  # (futures, branches) the whole work of each fault; no columns without faults
    repairs: Repairs  # the crews and faults at the start, which every future shares
    grid_back: bool  # at the start

    def first(self) -> "Futures":
        """The first of them alone."""
        return self._replace(events=take(self.events, slice(1)), work_h=self.work_h[:1])


class Outcomes(NamedTuple):
    """Futures once the crews have worked through them."""

    timelines: Timeline  # a fault's branch is down until it is repaired; none is after the episode's end
    requests: IntArray  # (futures, intervals, crews) the action `repair`
    taken: IntArray  # (futures, intervals, crews) the fault that each then has, or NO_FAULT


def repairs_at_start(system: System, faults: Faults) -> Repairs:
    """The crews at their depots, with none of these `faults` seen."""
    repairs = new_repairs(system)
    repairs.faults["estimate_h"], repairs.faults["work_h"] = faults
    reset_repairs(system, repairs)
    return repairs


def observed_repairs(system: System, observation: Mapping[str, Any]) -> Repairs:
    """The crews and faults of a `dict` observation. Work that no crew has seen equals its estimate."""
    _require_possible(system, observation)
    estimate_h, seen_h = observation["fault_estimate_h"], np.asarray(observation["fault_work_h"])
    repairs = repairs_at_start(system, Faults(estimate_h, np.where(seen_h > 0.0, seen_h, estimate_h)))
    repairs.faults["revealed"], repairs.faults["done_h"] = seen_h > 0.0, observation["fault_done_h"]
    repairs.unrepaired[:] = observation["fault_open"]
    for field in ("fault", "junction", "road", "km") if len(system.crews) else ():
        repairs.crews[field] = observation[f"crew_{field}"]
    return repairs


def _require_possible(system: System, observation: Mapping[str, Any]) -> None:
    """The kernels trust the hours of work, and that each crew is somewhere on the map."""

    def require(key: str, least: Any, most: Any) -> np.ndarray:
        values = np.asarray(observation.get(key, ()))
        if not ((values >= least) & (values <= most)).all():
            raise ValueError(f"the observation's {key} holds a value that no running episode can have")
        return values

    for key in ("fault_estimate_h", "fault_work_h", "fault_done_h"):
        require(key, 0.0, np.finfo(float).max)
    require("crew_fault", NO_FAULT, len(system.grid.branches) - 1)
    junctions = require("crew_junction", 0, len(system.map.junctions) - 1)
    roads = require("crew_road", NO_ROAD, len(system.map.roads) - 1)
    most_km = np.zeros(len(roads))
    for c in np.flatnonzero(roads != NO_ROAD):
        road = system.map.roads[int(roads[c])]
        most_km[c] = road["length_km"] if junctions[c] in (road["start"], road["end"]) else -1.0
    require("crew_km", 0.0, most_km)


def play_repairs(system: System, futures: Futures, order: Order = BY_RULE) -> Outcomes:
    """Let the simulator's crews work through each future in this `order`."""
    events = futures.events
    timelines = events._replace(branch_down=events.branch_down.copy())
    requests, taken = asked = np.full((2, *events.grid_back.shape, len(system.crews)), RULE)
    if len(futures.repairs.faults) or system.grid.has_substations:
        series = timelines.branch_down, events.road_down, events.grid_back
        start = futures.repairs, futures.work_h, futures.grid_back
        _roll_out(system, start, order, series, asked, new_repairs(system), new_crew_workspace(system))
    return Outcomes(timelines, requests, taken)


@kernel
def _roll_out(
    system: System,
    start: tuple[Repairs, FloatArray, bool],
    order: Order,
    series: tuple[BoolArray, BoolArray, BoolArray],
    asked: IntArray,
    repairs: Repairs,
    work: CrewWorkspace,
) -> None:
    (today, work_h, back_today), (branch_down, road_down, returned) = start, series
    for i in range(len(returned)):
        _restart(repairs, today, work_h[i])
        grid_back = back_today
        for t in range(returned.shape[1]):
            down, roads = branch_down[i, t], RoadState(road_down[i, t], work.path_trees[:0])
            if grid_back and system.grid.has_substations and count_true(repairs.unrepaired) == 0:
                for b in range(len(down)):
                    down[b] = False
            add_faults(repairs, down)
            _request(system, repairs, order, t, roads.road_down, work)
            run_crews(system, repairs, down, roads, grid_back, work)
            for c in range(len(repairs.crews)):
                asked[0, i, t, c], asked[1, i, t, c] = repairs.crews[c].requested, repairs.crews[c].executed
            grid_back |= returned[i, t]


@inlined
def _restart(repairs: Repairs, today: Repairs, work_h: FloatArray) -> None:
    for c in range(len(today.crews)):
        repairs.crews[c] = today.crews[c]
    for b in range(len(today.faults)):
        repairs.faults[b] = today.faults[b]
        repairs.faults[b].work_h = work_h[b]
    copy_into(repairs.unrepaired, today.unrepaired)


@inlined
def _request(
    system: System, repairs: Repairs, order: Order, t: int, road_down: BoolArray, work: CrewWorkspace
) -> None:
    """Set each crew's request for one interval."""
    crews = repairs.crews
    for crew in crews:
        crew.requested = RULE
    for c in range(len(crews) if len(order.branches) else 0):
        b = order.branches[t * len(crews) + c] if t < order.directed else crews[c].fault
        if _is_free(repairs, b) and _can_reach(system, crews[c], b, road_down, work):
            crews[c].requested = b
    for crew in crews:
        for b in order.branches:
            if (
                crew.requested == RULE
                and _is_free(repairs, b)
                and _can_reach(system, crew, b, road_down, work)
            ):
                crew.requested = b


@inlined
def _is_free(repairs: Repairs, b: int) -> bool:
    free = b != NO_FAULT and repairs.unrepaired[b]
    for crew in repairs.crews:
        free &= crew.requested != b
    return free


@inlined
def _can_reach(system: System, crew: Record, b: int, road_down: BoolArray, work: CrewWorkspace) -> bool:
    junction = system.grid.branches[b].junction
    if crew.junction == junction and crew.road == NO_ROAD:
        return True
    plant_tree(system.map, road_down, position(crew), True, work.path_trees[0], work.heap)
    return work.path_trees[0, junction].km < np.inf
