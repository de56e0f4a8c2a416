"""Each microgrid's island: its load, and how much of that the network can carry."""

import numpy as np

from mess_agents.rl.general.tables import LOAD_LEVELS, Constants, Networks, Topology
from mess_env.jit import BoolArray, FloatArray, Record, inlined, kernel
from mess_env.numerics.vectors import copy_into
from mess_env.planning.curves import IslandWorkspace, set_topology
from mess_env.planning.kernels import Grid, SupplyLimit, apply_rule, damage_differs, island, members, serve

LEVEL_STEP = 0.25  # level i is this much times i below the feeder's peak


@inlined
def is_shared(feeder: Record) -> bool:
    """Whether the feeder has more than one microgrid."""
    return feeder.end_member - feeder.first_member > 1


@kernel
def follow_damage(case: Constants, down: BoolArray, networks: Networks, every_feeder: bool) -> None:
    """Bring the simulator's topology up to date, on the feeders whose damage has changed or on all."""
    grid, forest = case.grid, networks.islands.forest
    for f in range(len(grid.feeders)):
        feeder = grid.feeders[f]
        if every_feeder or damage_differs(feeder, down, networks.known_down):
            apply_rule(grid, feeder, down, forest, networks.switching)
            for b in range(feeder.first_branch, feeder.end_branch):
                networks.rule.closed[b] = forest.closed[b]
            measure_islands(grid, f, case.peak_factor[f], networks.rule, networks)
    copy_into(networks.known_down, down)


@kernel
def measure_islands(grid: Grid, f: int, peak: FloatArray, topology: Topology, networks: Networks) -> None:
    """Trace a feeder's islands in `topology`, and note their loads there. `peak` holds load factors."""
    feeder, work, owner = grid.feeders[f], networks.islands, networks.owner
    set_topology(grid, f, topology.closed, work.forest)
    critical_mw = other_mw = 0.0
    for b in range(feeder.first_bus, feeder.end_bus):
        owner[b] = -1
    for m in members(grid, feeder):
        own, nodes = topology.islands[m], island(work.forest, m)
        own.critical_mw = own.other_mw = 0.0
        for i in range(1, len(nodes)):
            bus, owner[nodes[i].bus] = grid.buses[nodes[i].bus], m
            own.critical_mw += bus.load_mw * bus.critical
            own.other_mw += bus.load_mw * (not bus.critical)
        _measure_carried(grid, m, own, peak, topology.carried[m], networks.factors, work)
    for b in range(feeder.first_bus, feeder.end_bus):
        cut_off_mw = grid.buses[b].load_mw * (owner[b] < 0)
        critical_mw += cut_off_mw * grid.buses[b].critical
        other_mw += cut_off_mw * (not grid.buses[b].critical)
    for m in members(grid, feeder):
        own, count = topology.islands[m], feeder.end_member - feeder.first_member
        own.cut_off_critical_mw, own.cut_off_other_mw = critical_mw / count, other_mw / count


@inlined
def _measure_carried(
    grid: Grid,
    m: int,
    own: Record,
    peak: FloatArray,
    carried: FloatArray,
    factors: FloatArray,
    work: IslandWorkspace,
) -> None:
    """A network that carries all of one level's load carries all of the lower ones' too."""
    local, limited = grid.buses[grid.microgrids[m].local_bus], True
    for level in range(LOAD_LEVELS):
        carried[level, 0] = carried[level, 1] = 1.0
        if limited:
            for p in range(len(factors)):
                factors[p] = peak[p] * (1.0 - LEVEL_STEP * level)
            critical_mw, other_mw = _most_served_mw(grid, m, factors, work)
            factor = factors[grid.feeders[grid.microgrids[m].feeder].profile]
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
    served = serve(grid, m, island(work.forest, m), factors, SupplyLimit(np.inf, np.inf, 0.0), work.flow)
    return served.critical_mw, served.noncritical_mw


@kernel
def copy_topology(grid: Grid, feeder: Record, target: Topology, source: Topology) -> None:
    """Copy one feeder's part."""
    for b in range(feeder.first_branch, feeder.end_branch):
        target.closed[b] = source.closed[b]
    for m in members(grid, feeder):
        target.islands[m] = source.islands[m]
        for level in range(LOAD_LEVELS):
            copy_into(target.carried[m, level], source.carried[m, level])
