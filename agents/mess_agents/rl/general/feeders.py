"""Each source's island: its load, and how much of that the network can carry."""

import numpy as np

from mess_agents.rl.general.tables import LOAD_LEVELS, NO_POINT, Constants, Networks, Seen, Topology
from mess_env.jit import FloatArray, Records, inlined, kernel
from mess_env.numerics.vectors import copy_into
from mess_env.planning.curves import IslandWorkspace, set_topology
from mess_env.planning.kernels import (
    POINT,
    Grid,
    SupplyLimit,
    apply_rule,
    damage_differs,
    island,
    island_source,
    members,
    serve,
    trace_island,
)

LEVEL_STEP = 0.25  # level i is this much times i below the feeder's peak


@kernel
def follow_damage(case: Constants, seen: Seen, networks: Networks, every_feeder: bool) -> None:
    """Bring the simulator's topology up to date, on the feeders whose damage has changed or on all."""
    grid, forest, down = case.grid, networks.islands.forest, seen.branch_down
    every_feeder |= forest.grid_back[0] != seen.grid_back[0]
    forest.grid_back[0] = seen.grid_back[0]
    for f in range(len(grid.feeders)):
        feeder = grid.feeders[f]
        if every_feeder or damage_differs(feeder, down, networks.known_down):
            apply_rule(grid, feeder, down, forest, networks.switching)
            for b in range(feeder.first_branch, feeder.end_branch):
                networks.rule.closed[b] = forest.closed[b]
            measure_islands(case, f, networks.rule, networks)
    copy_into(networks.known_down, down)


@kernel
def measure_islands(case: Constants, f: int, topology: Topology, networks: Networks) -> None:
    """Trace a feeder's islands in `topology`, and note their loads there."""
    grid, feeder = case.grid, case.grid.feeders[f]
    set_topology(grid, f, topology.closed, networks.islands.forest)
    critical_mw = other_mw = 0.0
    for b in range(feeder.first_bus, feeder.end_bus):
        networks.owner[b] = -1
    for m in members(grid, feeder):
        own, nodes = topology.islands[m], _reach(grid, m, networks.islands)
        own.critical_mw, own.other_mw, own.first_point = 0.0, 0.0, _first_point(grid, m, networks.islands)
        for i in range(1, len(nodes)):
            bus, networks.owner[nodes[i].bus] = grid.buses[nodes[i].bus], m
            own.critical_mw += bus.load_mw * bus.critical
            own.other_mw += bus.load_mw * (not bus.critical)
        _measure_carried(case, f, m, topology, networks)
    for b in range(feeder.first_bus, feeder.end_bus):
        cut_off_mw = grid.buses[b].load_mw * (networks.owner[b] < 0)
        critical_mw += cut_off_mw * grid.buses[b].critical
        other_mw += cut_off_mw * (not grid.buses[b].critical)
    for m in members(grid, feeder):
        own, count = topology.islands[m], feeder.end_member - feeder.first_member
        own.cut_off_critical_mw, own.cut_off_other_mw = critical_mw / count, other_mw / count


@inlined
def _first_point(grid: Grid, m: int, work: IslandWorkspace) -> int:
    sources, first = grid.sources, island_source(grid, work.forest, m)
    return first if sources[m].kind == POINT and sources[first].kind == POINT else NO_POINT


@inlined
def _reach(grid: Grid, m: int, work: IslandWorkspace) -> Records:
    """The buses that a source can supply. The forest holds them for only one of an island's points."""
    first = _first_point(grid, m, work)
    if first in (NO_POINT, m):
        return island(work.forest, m)
    return work.flow.nodes[: trace_island(grid, m, work.forest.closed, work.flow.nodes)]


@inlined
def _measure_carried(case: Constants, f: int, m: int, topology: Topology, networks: Networks) -> None:
    """A network that carries all of one level's load carries all of the lower ones' too."""
    grid, own, carried, factors = case.grid, topology.islands[m], topology.carried[m], networks.factors
    local, limited = grid.buses[grid.sources[m].local_bus], True
    for level in range(LOAD_LEVELS):
        carried[level, 0] = carried[level, 1] = 1.0
        if limited:
            for p in range(len(factors)):
                factors[p] = case.peak_factor[f, p] * (1.0 - LEVEL_STEP * level)
            critical_mw, other_mw = _most_served_mw(grid, m, factors, networks.islands)
            factor = factors[grid.feeders[f].profile]
            wanted_mw = own.critical_mw * factor + local.load_mw * factors[local.profile]
            carried[level, 0] = min((critical_mw + 1e-9) / (wanted_mw + 1e-12), 1.0)
            carried[level, 1] = min((other_mw + 1e-9) / (own.other_mw * factor + 1e-12), 1.0)
            limited = carried[level, 0] + carried[level, 1] < 2.0


@kernel
def measure_present(
    grid: Grid, f: int, factors: FloatArray, topology: Topology, work: IslandWorkspace
) -> None:
    """Note the load that each island of a feeder can be served in the present interval."""
    set_topology(grid, f, topology.closed, work.forest)
    for m in members(grid, grid.feeders[f]):
        own = topology.islands[m]
        own.critical_now_mw, own.other_now_mw = _most_served_mw(grid, m, factors, work)


@kernel
def _most_served_mw(grid: Grid, m: int, factors: FloatArray, work: IslandWorkspace) -> tuple[float, float]:
    nodes = _reach(grid, m, work)
    served = serve(grid, m, nodes, factors, SupplyLimit(np.inf, np.inf, 0.0), work.flow)
    return served.critical_mw, served.noncritical_mw


@kernel
def copy_topology(grid: Grid, f: int, target: Topology, source: Topology) -> None:
    """Copy one feeder's part."""
    feeder = grid.feeders[f]
    for b in range(feeder.first_branch, feeder.end_branch):
        target.closed[b] = source.closed[b]
    for m in members(grid, feeder):
        target.islands[m] = source.islands[m]
        for level in range(LOAD_LEVELS):
            copy_into(target.carried[m, level], source.carried[m, level])
