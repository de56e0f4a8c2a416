"""One episode of one environment: `reset`, and then `commit` and `dispatch` for each interval."""

from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, Record, inlined
from mess_env.simulator import roads, trims
from mess_env.simulator.power import execute_set_points
from mess_env.simulator.roads import Position
from mess_env.simulator.routes import NO_ROAD, copy_path_trees, update_path_trees
from mess_env.simulator.state import Decision, State, Workspace
from mess_env.simulator.switching import reconfigure
from mess_env.simulator.system import Grid, System
from mess_env.simulator.topology import island, make_radial, members, trace_islands
from mess_env.simulator.uncertainty import copy_into, draw_damage, draw_loads


@inlined
def position(truck: Record) -> Position:
    return Position(truck.junction, truck.road, truck.km)


@inlined
def reset(system: System, state: State, recording: Timeline, work: Workspace) -> None:
    """Start the disaster that `state.episode` names."""
    state.episode.interval = 0
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        status.junction, status.road, status.km = system.map.sites[truck.depot], NO_ROAD, 0.0
        status.site = status.destination = truck.depot
        status.energy_mwh, status.drove = truck.initial_mwh, False
    for m in range(len(state.microgrids)):
        state.microgrids[m].fuel_mwh = system.grid.microgrids[m].fuel_mwh
    copy_into(state.road_state.road_down, work.intact.road_down)
    copy_path_trees(state.road_state.path_trees, work.intact.path_trees)
    _begin_interval(system, state, recording, work)


@inlined
def commit(system: System, state: State, decision: Decision, recording: Timeline, work: Workspace) -> None:
    """Lock destinations and switches, drive, and then realise the interval's loads."""
    episode, grid = state.episode, system.grid
    later_intervals = system.intervals - episode.interval - 1
    state.breakdown.transport_cost = 0.0
    for k in range(len(state.trucks)):
        truck, status, site = system.trucks[k], state.trucks[k], decision.destination[k]
        move = roads.move(
            system.map, state.road_state, position(status), site, truck.reach_km, later_intervals
        )
        status.junction, status.road, status.km = move.position
        status.requested_site, status.destination, status.drove = site, move.destination, move.drove
        status.site = roads.site_after(move, status.site)
        status.route_trims = trims.RECALLED * move.recalled | trims.NO_ROUTE * (
            not (move.drove or move.arrived)
        )
        billed = roads.billed_intervals(
            system.map, state.road_state, work.intact, move, truck.reach_km, later_intervals
        )
        state.breakdown.transport_cost += billed * truck.cost_per_interval

    if decision.explicit:
        episode.switched = True
        copy_into(state.forest.closed, decision.closed)
        for feeder in grid.feeders:
            make_radial(
                grid,
                feeder,
                state.branch_down,
                False,
                state.forest.closed,
                state.branch_trims,
                work.switching.groups,
            )
            trace_islands(grid, feeder, state.forest)
            _sum_loads(grid, feeder, state)
    copy_into(state.closed, state.forest.closed)

    if episode.recorded:
        copy_into(state.load_factor, recording.load_factor[episode.interval])
    else:
        draw_loads(system.uncertainty, episode.key, episode.interval, state.load_factor)
    copy_into(state.realised_factor, state.load_factor)


@inlined
def dispatch(system: System, state: State, decision: Decision, recording: Timeline, work: Workspace) -> None:
    """Execute the set-points, add up the costs, and realise the next interval's damage."""
    execute_set_points(system, state, decision, work.flow)
    breakdown = state.breakdown
    breakdown.cost = (
        breakdown.interruption_cost
        + breakdown.generation_cost
        + breakdown.transport_cost
        + breakdown.battery_cost
    )
    state.episode.interval += 1
    if state.episode.interval < system.intervals:
        _begin_interval(system, state, recording, work)


@inlined
def _begin_interval(system: System, state: State, recording: Timeline, work: Workspace) -> None:
    episode, grid, road_down = state.episode, system.grid, state.road_state.road_down
    copy_into(state.load_factor, system.uncertainty.forecast[episode.interval])
    copy_into(work.branch_was_down, state.branch_down)
    copy_into(work.road_was_down, road_down)
    if episode.recorded:
        copy_into(state.branch_down, recording.branch_down[episode.interval])
        copy_into(road_down, recording.road_down[episode.interval])
    else:
        draw_damage(system.uncertainty, episode.key, episode.interval, state.branch_down, road_down)

    first = episode.interval == 0
    update_path_trees(system.map, state.road_state, work.road_was_down, work.heap)
    for f in range(len(grid.feeders)):
        feeder = grid.feeders[f]
        if first or episode.switched or damage_differs(feeder, state.branch_down, work.branch_was_down):
            entry = reconfigure(
                system, f, state.branch_down, state.forest, work.table, work.switching, work.flow
            )
            _sum_loads(grid, feeder, state)
            for m in members(grid, feeder):
                state.microgrids[m].deliverable_mw = work.table.deliverable_mw[m, entry]
    episode.switched = False


@inlined
def damage_differs(feeder: Record, one: BoolArray, other: BoolArray) -> bool:
    one, other = one[feeder.first_branch : feeder.end_branch], other[feeder.first_branch : feeder.end_branch]
    differs = False
    for b in range(len(one)):
        differs |= one[b] != other[b]
    return differs


@inlined
def _sum_loads(grid: Grid, feeder: Record, state: State) -> None:
    for m in members(grid, feeder):
        critical_mw = noncritical_mw = 0.0
        nodes = island(state.forest, m)[1:]
        for i in range(len(nodes)):
            bus = grid.buses[nodes[i].bus]
            critical_mw += bus.load_mw * bus.critical
            noncritical_mw += bus.load_mw * (not bus.critical)
        state.microgrids[m].critical_load_mw = critical_mw
        state.microgrids[m].noncritical_load_mw = noncritical_mw
