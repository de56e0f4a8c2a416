"""One episode of one environment: `reset`, and then `begin_interval`, `commit` and `dispatch` in turn."""

import math

from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined
from mess_env.numerics.vectors import copy_into
from mess_env.simulator import roads, sampling, trims
from mess_env.simulator.beliefs import note_errors, revise_forecast, update_survival
from mess_env.simulator.branch_exchange import SwitchingWorkspace
from mess_env.simulator.power import execute_set_points
from mess_env.simulator.roads import Position
from mess_env.simulator.routes import NO_ROAD, RoadState, copy_path_trees, update_path_trees
from mess_env.simulator.serving import DispatchWorkspace
from mess_env.simulator.state import Decision, State, Workspace, roads_of
from mess_env.simulator.switching import look_up, reconfigure
from mess_env.simulator.system import Grid, System
from mess_env.simulator.topology import Forest, island, make_radial, members, trace_islands


@inlined
def position(truck: Record) -> Position:
    return Position(truck.junction, truck.road, truck.km)


@inlined
def reset(system: System, state: State, intact: RoadState) -> None:
    """Go back to the start of the disaster that `state.episode` names. `begin_interval` must follow."""
    episode, uncertainty = state.episode, system.uncertainty
    episode.interval, episode.ended = 0, False
    episode.estimates, episode.log_estimate_sum, episode.estimate_h = 0, 0.0, 0.0
    episode.last_interval = sampling.draw_last_interval(uncertainty.grid_return.survival, episode.key)
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        status.junction, status.road, status.km = system.map.sites[truck.depot], NO_ROAD, 0.0
        status.site = status.destination = truck.depot
        status.energy_mwh, status.drove = truck.initial_mwh, False
    for m in range(len(state.microgrids)):
        state.microgrids[m].fuel_mwh = system.grid.microgrids[m].fuel_mwh
    for p in range(len(state.error)):
        state.error[p] = 0.0
    for t in range(system.intervals if uncertainty.errors_persist else 0):
        copy_into(state.forecast[t], uncertainty.forecast[t])
    copy_into(state.present.road_down, intact.road_down)
    copy_path_trees(state.path_trees, intact.path_trees)


@inlined
def begin_interval(system: System, state: State, recording: Timeline, work: Workspace) -> None:
    """Realise the interval's events, and bring routes, topologies and beliefs up to date with them."""
    episode, present, t = state.episode, state.present, state.episode.interval
    copy_into(state.load_factor, state.forecast[t])
    copy_into(work.branch_was_down, present.branch_down)
    copy_into(work.road_was_down, present.road_down)
    if episode.recorded:
        sampling.copy_interval(present, sampling.at(recording, t))
    else:
        sampling.draw_interval(
            system.uncertainty, episode.key, t, episode.last_interval, 0, state.error, present
        )
    stale = _look_up_topologies(system.grid, episode, present.branch_down, work)
    if present.estimate_h[0] > 0.0:
        episode.estimates, episode.estimate_h = episode.estimates + 1, present.estimate_h[0]
        episode.log_estimate_sum += math.log(episode.estimate_h)
    if len(state.survival):
        law = system.uncertainty.grid_return
        update_survival(law, t, episode.estimates, episode.log_estimate_sum, state.survival)
    update_path_trees(system.map, roads_of(state), work.road_was_down, work.heap)
    for i in range(stale):
        _apply_switching_rule(system.grid, system.uncertainty.forecast, state, work.stale_feeders[i], work)


@inlined
def commit(system: System, state: State, decision: Decision, switching: SwitchingWorkspace) -> None:
    """Lock destinations and switches, drive, and then reveal the interval's loads."""
    t = state.episode.interval
    for k in range(len(state.trucks)):
        status, site, reach_km = state.trucks[k], decision.destination[k], system.trucks[k].reach_km
        move = roads.move(
            system.map, roads_of(state), position(status), site, reach_km, system.intervals - t - 1
        )
        status.junction, status.road, status.km = move.position
        status.requested_site, status.destination, status.drove = site, move.destination, move.drove
        status.site, waits = roads.site_after(move, status.site), not (move.drove or move.arrived)
        status.route_trims = trims.RECALLED * move.recalled | trims.NO_ROUTE * waits
    if decision.explicit:
        _switch(system.grid, state, decision.closed, switching.groups)
    copy_into(state.closed, state.forest.closed)
    copy_into(state.load_factor, state.present.load_factor)
    copy_into(state.realised_factor, state.load_factor)
    note_errors(system.uncertainty, t, state.load_factor, state.error)
    revise_forecast(system.uncertainty, t, state.error, state.forecast)


@inlined
def dispatch(
    system: System, state: State, decision: Decision, flow: DispatchWorkspace, intact: RoadState
) -> None:
    """Execute the set-points and add up the costs. Unless that ends the episode, `begin_interval` follows."""
    episode, costs = state.episode, state.breakdown
    execute_set_points(system, state, decision, flow)
    episode.ended = state.present.grid_back[0] or episode.interval + 1 == system.intervals
    costs.transport_cost = 0.0
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        billed = 1.0 if status.drove else 0.0  # an interval with any driving is billed whole
        if episode.ended:
            billed += roads.intervals_owed(
                system.map, roads_of(state), intact, position(status), truck.reach_km
            )
        costs.transport_cost += billed * truck.cost_per_interval
    costs.cost = costs.interruption_cost + costs.generation_cost + costs.transport_cost + costs.battery_cost
    for t in range(episode.interval, len(state.survival) if episode.ended else 0):
        state.survival[t] = 0.0
    episode.interval += 1


@inlined
def _switch(grid: Grid, state: State, closed: BoolArray, groups: IntArray) -> None:
    state.episode.switched, down, forest = True, state.present.branch_down, state.forest
    copy_into(forest.closed, closed)
    for feeder in grid.feeders:
        make_radial(grid, feeder, down, False, forest.closed, state.branch_trims, groups)
        trace_islands(grid, feeder, forest)
        _sum_loads(grid, feeder, forest, state.microgrids)


@inlined
def _look_up_topologies(grid: Grid, episode: Record, down: BoolArray, work: Workspace) -> int:
    """List in `work.stale_feeders` those that the switching rule must visit, and count them."""
    count = 0
    for f in range(len(grid.feeders)):
        changed = damage_differs(grid.feeders[f], down, work.branch_was_down)
        work.stale_feeders[count] = f
        count += changed | episode.switched | (episode.interval == 0)
    for i in range(count):
        look_up(grid, work.stale_feeders[i], down, work.table)
    episode.switched = False
    return count


@inlined
def _apply_switching_rule(grid: Grid, forecast: FloatArray, state: State, f: int, work: Workspace) -> None:
    feeder, down, forest, microgrids = (
        grid.feeders[f],
        state.present.branch_down,
        state.forest,
        state.microgrids,
    )
    peak = forecast[feeder.peak_interval]
    deliverable_mw = reconfigure(grid, f, down, peak, forest, work.table, work.switching, work.flow)
    _sum_loads(grid, feeder, forest, microgrids)
    own = members(grid, feeder)
    for i in range(len(own)):
        microgrids[own[i]].deliverable_mw = deliverable_mw[i]


@inlined
def damage_differs(feeder: Record, one: BoolArray, other: BoolArray) -> bool:
    one, other = one[feeder.first_branch : feeder.end_branch], other[feeder.first_branch : feeder.end_branch]
    differs = False
    for b in range(len(one)):
        differs |= one[b] != other[b]
    return differs


@inlined
def _sum_loads(grid: Grid, feeder: Record, forest: Forest, microgrids: Records) -> None:
    for m in members(grid, feeder):
        critical_mw = noncritical_mw = 0.0
        nodes = island(forest, m)[1:]
        for i in range(len(nodes)):
            bus = grid.buses[nodes[i].bus]
            critical_mw += bus.load_mw * bus.critical
            noncritical_mw += bus.load_mw * (not bus.critical)
        microgrids[m].critical_load_mw, microgrids[m].noncritical_load_mw = critical_mw, noncritical_mw
