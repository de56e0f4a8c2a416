"""Where microgrids share a feeder, moving load from one island to another."""

from mess_agents.rl.general.balances import fill_loads
from mess_agents.rl.general.feeders import measure_islands
from mess_agents.rl.general.prices import price_fuel
from mess_agents.rl.general.tables import Constants, Lookahead, Networks, Topology
from mess_env.jit import BoolArray, FloatArray, IntArray, Record, as_index, inlined, kernel
from mess_env.planning.curves import set_topology
from mess_env.planning.kernels import Forest, Grid, can_close, island, members, note_feeding

_MAX_MOVES = 4  # for each microgrid of the feeder
_LEAST_GAIN = 1e-6  # of the feeder's value


@kernel
def move_boundaries(
    case: Constants, f: int, end: int, down: BoolArray, networks: Networks, ahead: Lookahead
) -> None:
    """Exchange branches between islands while that raises the value served, if it holds for `end` blocks.

    A move is chosen as if the lines could carry it. If a dispatch then shows that it loses, it is undone.
    """
    grid, chosen, peak = case.grid, networks.chosen, case.peak_factor[f]
    feeder, closed = grid.feeders[f], chosen.closed
    set_topology(grid, f, closed, networks.islands.forest)
    value = _feeder_value(case, f, end, chosen, ahead)
    limit_mw = 1e30
    for _ in range(_MAX_MOVES * (feeder.end_member - feeder.first_member)):
        closing, opening, moved_mw = _best_move(
            case, f, end, _LEAST_GAIN * abs(value), limit_mw, down, networks, ahead
        )
        if closing < 0:
            break
        closed[closing], closed[opening] = True, False
        measure_islands(grid, f, peak, chosen, networks)
        reached = _feeder_value(case, f, end, chosen, ahead)
        if reached <= value:
            closed[closing], closed[opening], limit_mw = False, True, 0.7 * moved_mw
            measure_islands(grid, f, peak, chosen, networks)
            reached = _feeder_value(case, f, end, chosen, ahead)
        value = reached


@kernel
def _feeder_value(case: Constants, f: int, end: int, chosen: Topology, ahead: Lookahead) -> float:
    value = 0.0
    for m in members(case.grid, case.grid.feeders[f]):
        ahead.microgrids[m].value = _value_with(case, m, end, 0.0, 0.0, chosen, ahead)
        value += ahead.microgrids[m].value
    return value


@kernel
def _value_with(
    case: Constants, m: int, end: int, critical_mw: float, other_mw: float, chosen: Topology, ahead: Lookahead
) -> float:
    """What a microgrid could serve with this much more load. Its balances are left with that load."""
    own = chosen.islands[m]
    before = own.critical_mw, own.other_mw
    own.critical_mw, own.other_mw = max(before[0] + critical_mw, 0.0), max(before[1] + other_mw, 0.0)
    fill_loads(case, m, end, chosen, ahead)
    own.critical_mw, own.other_mw = before
    return price_fuel(case, m, 0, ahead)


@inlined
def _best_move(
    case: Constants,
    f: int,
    end: int,
    least_gain: float,
    limit_mw: float,
    down: BoolArray,
    networks: Networks,
    ahead: Lookahead,
) -> tuple[int, int, float]:
    """The branches to close and to open, or -1, and the load that changes hands.

    From each open branch between two islands, the boundary is pushed back for as long as the gain grows.
    """
    grid, feeder, chosen = case.grid, case.grid.feeders[f], networks.chosen
    switching, owner, subtree_mw = networks.switching, networks.owner, networks.subtree_mw
    forest = networks.islands.forest
    note_feeding(grid, feeder, forest, switching)
    _note_subtrees(grid, feeder, forest, owner, subtree_mw)
    best, move = least_gain, (-1, -1, 0.0)
    for tie in range(feeder.first_branch, feeder.end_branch):
        ends = as_index(grid.branches[tie].from_bus), as_index(grid.branches[tie].to_bus)
        if owner[ends[0]] == owner[ends[1]] or not can_close(grid, tie, down, switching):
            continue
        for side in range(2):
            bus, giver, taker = ends[side], owner[ends[side]], owner[ends[1 - side]]
            before, last = ahead.microgrids[giver].value + ahead.microgrids[taker].value, 0.0
            while switching.feeding[bus] >= 0:
                b = switching.feeding[bus]
                critical_mw, other_mw = subtree_mw[bus, 0], subtree_mw[bus, 1]
                if critical_mw + other_mw > limit_mw:
                    break
                if grid.branches[b].switchable:
                    gain = _value_with(case, taker, end, critical_mw, other_mw, chosen, ahead) - before
                    gain += _value_with(case, giver, end, -critical_mw, -other_mw, chosen, ahead)
                    if gain < last - least_gain:
                        break
                    if gain > best + least_gain:
                        best, move = gain, (tie, b, critical_mw + other_mw)
                    last = gain
                bus = as_index(grid.branches[b].from_bus + grid.branches[b].to_bus - bus)
    for m in members(grid, feeder):
        fill_loads(case, m, end, chosen, ahead)
    return move


@inlined
def _note_subtrees(
    grid: Grid, feeder: Record, forest: Forest, owner: IntArray, subtree_mw: FloatArray
) -> None:
    for m in members(grid, feeder):
        nodes = island(forest, m)
        for node in nodes:
            bus, owner[node.bus] = grid.buses[node.bus], m
            subtree_mw[node.bus, 0] = bus.load_mw * bus.critical
            subtree_mw[node.bus, 1] = bus.load_mw * (not bus.critical)
        for i in range(len(nodes) - 1, 0, -1):
            for kind in range(2):
                subtree_mw[nodes[nodes[i].parent].bus, kind] += subtree_mw[nodes[i].bus, kind]
