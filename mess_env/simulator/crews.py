"""Crews: which fault each has, and one interval of its driving or working."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, IntArray, Record, Records, as_index, inlined, kernel, record
from mess_env.numerics.vectors import count_true
from mess_env.simulator import trims
from mess_env.simulator.repair_rule import (
    NO_CREW,
    NO_FAULT,
    WORK_TOLERANCE_H,
    Damage,
    Jobs,
    choose_fault,
    is_waiting,
    list_jobs,
    new_jobs,
)
from mess_env.simulator.roads import Position, distance_km, drive, plant_tree, position, travel_intervals
from mess_env.simulator.routes import NO_ROAD, PATH_NODE, Heap, RoadState, new_heap
from mess_env.simulator.system import System

RULE = -1  # a request that leaves the crew to the repair rule
CREW_STATE = record(
    junction="i8",  # these three are its Position
    road="i8",
    km="f8",
    fault="i8",  # the branch that it is bound for or working on, or NO_FAULT
    intervals_to_go="f8",  # of driving there
    # Of the last interval:
    requested="i8",  # a branch, or RULE
    executed="i8",  # a branch, or NO_FAULT
    drove="?",
    trims="i8",
)
FAULT = record(
    estimate_h="f8",  # 0 if the branch has had no fault
    work_h="f8",  # no agent may see it until it is revealed
    done_h="f8",
    crew="i4",  # that has it, or NO_CREW
    revealed="?",
)


class Repairs(NamedTuple):
    """The crews and the faults of one episode. In a batch, every field has one more axis in front."""

    crews: Records  # (crews,)
    faults: Records  # (branches,) or empty in a case without faults
    unrepaired: BoolArray  # like `faults`


class CrewWorkspace(NamedTuple):
    """Crews keep no routes, so memory does not grow with the faults. They use a site's, or find one anew."""

    path_trees: Records  # (1, junctions)
    heap: Heap
    jobs: Jobs
    requests: IntArray  # (2, crews) for decoding an action
    listed: IntArray  # (branches,) for `list_true`


def new_repairs(system: System, *batch: int) -> Repairs:
    shape = (*batch, len(system.uncertainty.faults.chance))
    return Repairs(
        np.zeros((*batch, len(system.crews)), CREW_STATE), np.zeros(shape, FAULT), np.zeros(shape, bool)
    )


def new_crew_workspace(system: System) -> CrewWorkspace:
    path_trees = np.zeros((1, len(system.map.junctions)), PATH_NODE)
    requests = np.zeros((2, len(system.crews)), np.int64)
    listed = np.zeros(len(system.grid.branches), np.int64)
    return CrewWorkspace(path_trees, new_heap(system.map), new_jobs(system.grid), requests, listed)


@kernel
def reset_repairs(system: System, repairs: Repairs) -> None:
    """Put the crews at their depots, and undo all work on the faults."""
    for c in range(len(repairs.crews)):
        crew = repairs.crews[c]
        crew.junction, crew.road, crew.km = system.map.sites[system.crews[c].depot], NO_ROAD, 0.0
        crew.fault, crew.intervals_to_go, crew.requested = NO_FAULT, 0.0, RULE
    for b in range(len(repairs.faults)):
        fault = repairs.faults[b]
        fault.done_h, fault.crew, fault.revealed = 0.0, NO_CREW, False
        repairs.unrepaired[b] = fault.estimate_h > 0.0


@kernel
def run_crews(
    system: System,
    repairs: Repairs,
    branch_down: BoolArray,
    roads: RoadState,
    grid_back: bool,
    work: CrewWorkspace,
) -> None:
    """Give each crew its fault, and let it drive or work for one interval.

    Crews that stay with their fault come first, then the other requests in the crews' order. A crew whose
    request is trimmed is left to the rule, which keeps it on its fault, or else chooses the next.
    `roads` may hold the sites' path trees, or none.
    """
    crews = repairs.crews
    damage = Damage(repairs.faults, repairs.unrepaired, branch_down, grid_back, system.interval_h)
    for crew in crews:
        crew.executed, crew.drove, crew.trims = NO_FAULT, False, 0
        if crew.fault != NO_FAULT:
            repairs.faults[crew.fault].crew = NO_CREW
    for turn in range(3):
        for c in range(len(crews)):
            b = _claim(crews[c], turn)
            if b != NO_FAULT:
                refusal = _send(system, damage, roads, crews[c], c, b, work)
                crews[c].trims |= refusal * (b == crews[c].requested)
    _apply_rule(system, crews, damage, roads, work)
    for crew in crews:
        crew.fault = crew.executed
        if crew.fault != NO_FAULT and not crew.drove:
            _work_on(repairs, crew, system.interval_h)


@inlined
def _claim(crew: Record, turn: int) -> int:
    """The fault that a crew which has none yet asks for in each of three turns."""
    stays = crew.requested == RULE or crew.requested == crew.fault
    if crew.executed != NO_FAULT or stays != (turn == 0):
        return NO_FAULT
    return crew.requested if turn == 1 else crew.fault


@kernel
def _send(
    system: System, damage: Damage, roads: RoadState, crew: Record, c: int, b: int, work: CrewWorkspace
) -> int:
    """Give crew `c` the fault on branch `b`, and drive it towards that. Else return the reason why not."""
    if not is_waiting(damage, b):
        return trims.OCCUPIED if damage.unrepaired[b] else trims.NO_FAULT
    road_map, reach_km = system.map, system.crews[c].reach_km
    junction, to_go_km = as_index(system.grid.branches[b].junction), 0.0
    if crew.junction != junction or crew.road != NO_ROAD:
        tree = as_index(road_map.junctions[junction].site)
        if not 0 <= tree < len(roads.path_trees):
            tree, roads = 0, RoadState(roads.road_down, work.path_trees)
            root = Position(junction, NO_ROAD, 0.0)
            plant_tree(road_map, roads.road_down, root, False, work.path_trees[0], work.heap)
        move = drive(road_map, roads, position(crew), tree, junction, reach_km)
        if not (move.drove or move.arrived):
            return trims.NO_ROUTE
        crew.junction, crew.road, crew.km = move.position
        crew.drove, to_go_km = move.drove, distance_km(road_map, roads, move.position, tree)
    crew.executed, crew.intervals_to_go, damage.faults[b].crew = b, travel_intervals(to_go_km, reach_km), c
    damage.faults[b].revealed |= crew.junction == junction and crew.road == NO_ROAD
    return 0


@inlined
def _apply_rule(
    system: System, crews: Records, damage: Damage, roads: RoadState, work: CrewWorkspace
) -> None:
    """Find a fault for each crew that is still without one."""
    grid, waiting, free = system.grid, count_true(damage.unrepaired), 0
    for crew in crews:
        waiting, free = waiting - (crew.executed != NO_FAULT), free + (crew.executed == NO_FAULT)
    for feeder in grid.feeders[: len(grid.feeders) if waiting and free else 0]:
        list_jobs(grid, feeder, damage, work.jobs)
    for c in range(len(crews)):
        if crews[c].executed != NO_FAULT:
            continue
        crews[c].intervals_to_go, b, free = 0.0, NO_FAULT, free - 1
        if waiting:
            plant_tree(system.map, roads.road_down, position(crews[c]), True, work.path_trees[0], work.heap)
            b = choose_fault(grid, damage, work.jobs, work.path_trees[0], system.crews[c].reach_km)
        if b != NO_FAULT:
            _send(system, damage, roads, crews[c], c, b, work)
            waiting -= 1
            for feeder in grid.feeders:
                if waiting and free and feeder.first_branch <= b < feeder.end_branch:
                    list_jobs(grid, feeder, damage, work.jobs)


@inlined
def _work_on(repairs: Repairs, crew: Record, hours: float) -> None:
    fault = repairs.faults[crew.fault]
    fault.done_h += hours
    if fault.done_h >= fault.work_h - WORK_TOLERANCE_H:
        repairs.unrepaired[crew.fault] = False
        fault.done_h, fault.crew, crew.fault = fault.work_h, NO_CREW, NO_FAULT


@inlined
def add_faults(repairs: Repairs, branch_down: BoolArray) -> None:
    """A branch is also down until its fault is repaired."""
    for b in range(len(repairs.unrepaired)):
        branch_down[b] |= repairs.unrepaired[b]
