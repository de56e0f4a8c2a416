"""One episode of one environment: `reset`, and then `begin_interval`, `commit` and `dispatch` in turn.

In a storm, `crews.reset_repairs` follows `reset`, and `crews.run_crews` comes just before `dispatch`.
"""

from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined
from mess_env.numerics.vectors import copy_into, count_true
from mess_env.simulator import roads, sampling, trims
from mess_env.simulator.beliefs import note_errors, note_estimate, revise_forecast, update_survival
from mess_env.simulator.branch_exchange import SwitchingWorkspace
from mess_env.simulator.crews import add_faults
from mess_env.simulator.power import execute_set_points
from mess_env.simulator.roads import position
from mess_env.simulator.routes import NO_ROAD, RoadState, copy_path_trees, update_path_trees
from mess_env.simulator.serving import DispatchWorkspace
from mess_env.simulator.state import Decision, State, Workspace, roads_of
from mess_env.simulator.switching import look_up, reconfigure
from mess_env.simulator.system import NO_SOURCE, POINT, Grid, System
from mess_env.simulator.topology import (
    NO_BRANCH,
    Forest,
    island,
    island_source,
    make_radial,
    members,
    trace_islands,
)


@inlined
def reset(system: System, state: State, intact: RoadState) -> None:
    """Go back to the start of the disaster that `state.episode` names. `begin_interval` must follow."""
    episode, uncertainty = state.episode, system.uncertainty
    episode.interval, episode.ended, state.forest.grid_back[0] = 0, False, False
    episode.estimates, episode.log_estimate_sum, episode.estimate_h = 0.0, 0.0, 0.0
    episode.last_interval = sampling.draw_last_interval(uncertainty.grid_return.survival, episode.key)
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        status.junction, status.road, status.km = system.map.sites[truck.depot], NO_ROAD, 0.0
        status.site = status.destination = truck.depot
        status.energy_mwh, status.drove = truck.initial_mwh, False
    for m in range(len(state.sources)):
        status = state.sources[m]
        status.fuel_mwh, status.island, status.supplier = system.grid.sources[m].fuel_mwh, NO_SOURCE, m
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
    copy_into(work.branch_was_down, state.branch_down)
    copy_into(work.road_was_down, present.road_down)
    if episode.recorded:
        sampling.copy_interval(present, sampling.at(recording, t))
    else:
        belief = sampling.Belief(
            t, 0, state.error, state.survival, episode.estimate_h, episode.estimate_interval
        )
        sampling.draw_interval(system.uncertainty, episode.key, episode.last_interval, belief, present)
    copy_into(state.branch_down, present.branch_down)
    add_faults(state.repairs, state.branch_down)
    law, grid_back = system.uncertainty.grid_return, state.forest.grid_back[0]
    stale = _look_up_topologies(system.grid, episode, state.branch_down, grid_back, work)
    if present.estimate_h[0] > 0.0 and not grid_back:
        note_estimate(law, t, present.estimate_h[0], episode)
    if len(state.survival) and not grid_back:
        update_survival(law, t, episode.estimates, episode.log_estimate_sum, state.survival)
    update_path_trees(system.map, roads_of(state), work.road_was_down, work.heap)
    for i in range(stale):
        _apply_switching_rule(system.grid, system.uncertainty.forecast, state, work.stale_feeders[i], work)


@inlined
def commit(system: System, state: State, decision: Decision, switching: SwitchingWorkspace) -> None:
    """Lock destinations and switches, drive the trucks, and then reveal the interval's loads."""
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
    """Execute the set-points, and add up the costs. Unless it is over, `begin_interval` follows."""
    episode, costs, repairs, grid_back = state.episode, state.breakdown, state.repairs, state.forest.grid_back
    execute_set_points(system, state, decision, flow)
    returns = state.present.grid_back[0] and not grid_back[0]
    grid_back[0], episode.switched = grid_back[0] or returns, episode.switched or returns
    restored = grid_back[0] and not (system.grid.has_substations and count_true(repairs.unrepaired))
    episode.ended = restored or episode.interval + 1 == system.intervals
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
    for t in range(episode.interval, len(state.survival) if returns or episode.ended else 0):
        state.survival[t] = 0.0
    episode.interval += 1


@inlined
def _switch(grid: Grid, state: State, closed: BoolArray, groups: IntArray) -> None:
    state.episode.switched, down, forest = True, state.branch_down, state.forest
    copy_into(forest.closed, closed)
    for feeder in grid.feeders:
        make_radial(grid, feeder, down, False, forest, state.branch_trims, groups)
        trace_islands(grid, feeder, forest)
        _sum_loads(grid, feeder, forest, state.sources)


@inlined
def _look_up_topologies(
    grid: Grid, episode: Record, down: BoolArray, grid_back: bool, work: Workspace
) -> int:
    """List in `work.stale_feeders` those that the switching rule must visit, and count them."""
    count = 0
    for f in range(len(grid.feeders)):
        changed = damage_differs(grid.feeders[f], down, work.branch_was_down)
        work.stale_feeders[count] = f
        count += changed | episode.switched | (episode.interval == 0)
    for i in range(count):
        look_up(grid, work.stale_feeders[i], down, grid_back, work.table)
    episode.switched = False
    return count


@inlined
def _apply_switching_rule(grid: Grid, forecast: FloatArray, state: State, f: int, work: Workspace) -> None:
    feeder, down, forest, sources = grid.feeders[f], state.branch_down, state.forest, state.sources
    peak = forecast[feeder.peak_interval]
    deliverable_mw = reconfigure(grid, f, down, peak, forest, work.table, work.switching, work.flow)
    _sum_loads(grid, feeder, forest, sources)
    own = members(grid, feeder)
    for i in range(len(own)):
        sources[own[i]].deliverable_mw = deliverable_mw[i]


@inlined
def damage_differs(feeder: Record, one: BoolArray, other: BoolArray) -> bool:
    one, other = one[feeder.first_branch : feeder.end_branch], other[feeder.first_branch : feeder.end_branch]
    differs = False
    for b in range(len(one)):
        differs |= one[b] != other[b]
    return differs


@inlined
def _sum_loads(grid: Grid, feeder: Record, forest: Forest, sources: Records) -> None:
    """Note each source's island and its load. The connection points of one island all have that."""
    for m in members(grid, feeder):
        critical_mw = noncritical_mw = 0.0
        nodes, status = island(forest, m), sources[m]
        for i in range(1, len(nodes)):
            if i == 1 or nodes[i].branch != NO_BRANCH:
                bus = grid.buses[nodes[i].bus]
                critical_mw += bus.load_mw * bus.critical
                noncritical_mw += bus.load_mw * (not bus.critical)
        status.island = first = island_source(grid, forest, m)
        if first != m and grid.sources[m].kind == POINT and grid.sources[first].kind == POINT:
            critical_mw, noncritical_mw = sources[first].critical_load_mw, sources[first].noncritical_load_mw
        status.critical_load_mw, status.noncritical_load_mw = critical_mw, noncritical_mw
