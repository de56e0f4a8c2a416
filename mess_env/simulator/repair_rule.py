"""The repair rule: which fault a crew takes next, unless the agent says.

It takes the fault that reconnects the most value per interval of driving and known work. A *section* is a set
of buses that whole branches hold together. A repair behind another fault reconnects nothing, so the chain of
faults between a source and a section counts as one job, which begins with the fault nearest the source. Tan
and others (arXiv:1702.08382) prove that such a rule is within twice the optimum on a tree without travel.
"""

import math
from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, IntArray, Record, Records, as_index, inlined, kernel, record
from mess_env.simulator.roads import travel_intervals
from mess_env.simulator.system import MICROGRID, NO_SOURCE, POINT, SUBSTATION, Grid
from mess_env.simulator.topology import can_carry, join, members, root_of, separate_buses

NO_FAULT = NO_CREW = -1
WORK_TOLERANCE_H = 1e-9
# A section, in the row of the bus that stands for it, and the quickest chain that reaches it.
_SECTION = record(
    value="f8",  # of its own load, in dollars per hour
    chain_value="f8",
    chain_intervals="f8",  # from the arrival at the chain's first fault
    first="i8",  # that fault
    junction="i8",  # of its last one
)


class Damage(NamedTuple):
    """What the rule reads, besides the roads."""

    faults: Records  # (branches,)
    unrepaired: BoolArray  # (branches,)
    branch_down: BoolArray  # (branches,) for any cause
    grid_back: bool
    interval_h: float


class Jobs(NamedTuple):
    """The rule's working space, which `list_jobs` fills."""

    sections: Records  # (buses,)
    groups: IntArray  # (buses,)
    listed: IntArray  # (branches,)


def new_jobs(grid: Grid) -> Jobs:
    buses = len(grid.buses)
    return Jobs(np.zeros(buses, _SECTION), np.zeros(buses, np.int64), np.zeros(len(grid.branches), np.int64))


@inlined
def is_waiting(damage: Damage, b: int) -> bool:
    """Whether branch `b` has a fault that no crew has taken."""
    return damage.unrepaired[b] and damage.faults[b].crew == NO_CREW


@inlined
def hours_left(fault: Record) -> float:
    """The work that remains, as far as is known."""
    return (fault.work_h if fault.revealed else fault.estimate_h) - fault.done_h


@inlined
def _work_intervals(damage: Damage, b: int) -> float:
    return max(np.ceil((hours_left(damage.faults[b]) - WORK_TOLERANCE_H) / damage.interval_h), 1.0)


@kernel
def list_jobs(grid: Grid, feeder: Record, damage: Damage, jobs: Jobs) -> None:
    """Find a feeder's sections and their chains. A fault that a crew has taken counts as repaired."""
    sections, groups, count = jobs.sections, jobs.groups, 0
    separate_buses(feeder, groups)
    for b in range(feeder.first_branch, feeder.end_branch):
        if can_carry(grid.branches[b]) and is_waiting(damage, b):
            jobs.listed[count], count = b, count + 1
        elif can_carry(grid.branches[b]) and (damage.unrepaired[b] or not damage.branch_down[b]):
            join(groups, grid.branches[b])
    for bus in range(feeder.first_bus, feeder.end_bus):
        section = sections[bus]
        section.value, section.chain_value, section.chain_intervals = 0.0, 0.0, math.inf
        section.first = NO_FAULT
    for bus in range(feeder.first_bus, feeder.end_bus if count else 0):
        price = grid.critical_cost if grid.buses[bus].critical else grid.noncritical_cost
        sections[root_of(groups, bus)].value += price * grid.buses[bus].load_mw * feeder.mean_factor
    kind = _kind_to_reconnect(grid, feeder, damage.grid_back)
    for m in members(grid, feeder):
        if grid.sources[m].kind == kind:
            sections[root_of(groups, grid.sources[m].bus)].chain_intervals = 0.0
    changed = True
    while changed:  # Bellman and Ford's method, which suits a few faults
        changed = False
        for b in jobs.listed[:count]:
            branch, work = grid.branches[b], _work_intervals(damage, b)
            one, other = sections[root_of(groups, branch.from_bus)], sections[root_of(groups, branch.to_bus)]
            changed |= _extend(one, other, b, branch.junction, work) | _extend(
                other, one, b, branch.junction, work
            )


@inlined
def _kind_to_reconnect(grid: Grid, feeder: Record, grid_back: bool) -> int:
    """The substation once the grid is back. Before, the first there is of microgrids, it, and points."""
    has_microgrid = False
    for m in members(grid, feeder):
        has_microgrid |= grid.sources[m].kind == MICROGRID
    if feeder.substation != NO_SOURCE and (grid_back or not has_microgrid):
        return SUBSTATION
    return MICROGRID if has_microgrid else POINT


@inlined
def _extend(near: Record, far: Record, b: int, junction: int, work: float) -> bool:
    """Let the chain to `near` go on to `far`, if that is quicker. A drive on counts as one interval."""
    begins = near.first == NO_FAULT
    intervals = near.chain_intervals + work + (not begins and junction != near.junction)
    if intervals >= far.chain_intervals:
        return False
    far.chain_intervals, far.chain_value = intervals, near.chain_value + far.value
    far.first, far.junction = b if begins else near.first, junction
    return True


@kernel
def choose_fault(grid: Grid, damage: Damage, jobs: Jobs, distances: Records, reach_km: float) -> int:
    """The first fault of the best job, for a crew at these `distances` from the junctions.

    If no job that it can reach reconnects any load, it is the fault that is soonest done, or else NO_FAULT.
    """
    chosen, best = NO_FAULT, 0.0
    for section in jobs.sections[: grid.feeders[len(grid.feeders) - 1].end_bus]:
        if section.first != NO_FAULT:
            driving = travel_intervals(distances[grid.branches[section.first].junction].km, reach_km)
            rate = section.chain_value / (driving + section.chain_intervals)
            if rate > best:
                chosen, best = section.first, rate
    soonest = math.inf
    for b in range(len(damage.faults) if chosen == NO_FAULT else 0):
        if is_waiting(damage, b):
            driving = travel_intervals(distances[grid.branches[b].junction].km, reach_km)
            if driving + _work_intervals(damage, b) < soonest:
                chosen, soonest = b, driving + _work_intervals(damage, b)
    return as_index(chosen)
