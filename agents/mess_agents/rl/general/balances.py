"""The blocks of the coming time, and each microgrid's loads and supply limits in them."""

from mess_agents.rl.general.feeders import LEVEL_STEP
from mess_agents.rl.general.tables import LOAD_LEVELS, MAX_BLOCKS, Constants, Lookahead, Seen, Topology
from mess_env.jit import FloatArray, Record, inlined, kernel
from mess_env.planning.kernels import headroom_mw, solar_mw

_LEAST_CHANCE = 0.005  # the look-ahead ends where the outage is less likely than this to last


@kernel
def cut_blocks(case: Constants, seen: Seen, ahead: Lookahead) -> None:
    """Single intervals first, and longer blocks later. Each gets its weight and its mean load factors."""
    now, span = seen.interval[0], 1
    while now + span < case.intervals and seen.outage_survival[now + span - 1] >= _LEAST_CHANCE:
        span += 1
    count = ahead.used[0] = min(span, MAX_BLOCKS)
    ahead.left[0] = case.intervals - now
    for j in range(1, count + 1):
        part = (j - 1) / max(count - 1, 1)
        ahead.blocks[j].start = j + int((span - count) * part * part * part)
    for j in range(count):
        block, factors = ahead.blocks[j], ahead.factors[j]
        block.length = ahead.blocks[j + 1].start - block.start
        block.hours, block.weight = block.length * case.interval_h, 0.0
        middle = block.start + (block.length - 1) / 2
        block.repaired, block.restarted = (
            1.0 - case.branch_memory**middle,
            1.0 - case.generator_memory**middle,
        )
        for p in range(len(factors)):
            factors[p] = 0.0
        for t in range(block.start, block.start + block.length):
            ahead.block_at[t], ahead.share_at[t] = j, (t - block.start) / block.length
            block.weight += (seen.outage_survival[now + t - 1] if t else 1.0) / block.length
            for p in range(len(factors)):
                factors[p] += (seen.load_forecast[now + t, p] if t else seen.load_factor[p]) / block.length


@kernel
def fill_sources(case: Constants, seen: Seen, m: int, ahead: Lookahead) -> None:
    """A running generator is taken to go on. A tripped one counts by the chance that it is back."""
    grid = case.grid
    local, profile = grid.buses[grid.microgrids[m].local_bus], grid.feeders[grid.microgrids[m].feeder].profile
    for j in range(ahead.used[0]):
        balance, factors = ahead.balances[m, j], ahead.factors[j]
        running = ahead.blocks[j].restarted if seen.generator_down[m] else 1.0
        running *= _pays(grid.microgrids[m], grid.critical_cost)
        balance.generator, balance.solar = headroom_mw(grid, m, factors) * running, solar_mw(grid, m, factors)
        balance.factor, balance.local = factors[profile], local.load_mw * factors[local.profile]


@inlined
def _pays(microgrid: Record, critical_cost: float) -> bool:
    """A generator that costs more than any load is worth stays off."""
    return microgrid.cost_per_mwh < critical_cost


@kernel
def fill_loads(case: Constants, m: int, end: int, chosen: Topology, ahead: Lookahead) -> None:
    """Of the blocks before `end`, in the chosen topology. Today's damage fades as repairs become likely."""
    own, f = chosen.islands[m], case.grid.microgrids[m].feeder
    today, intact = chosen.carried[m], chosen.intact_carried[m]
    is_limited = today[0, 0] + today[0, 1] + intact[0, 0] + intact[0, 1] < 4.0
    peak = max(case.peak_factor[f, case.grid.feeders[f].profile], 1e-9)
    for j in range(end):
        balance, repaired = ahead.balances[m, j], ahead.blocks[j].repaired
        critical_mw = (own.critical_mw + repaired * own.cut_off_critical_mw) * balance.factor + balance.local
        other_mw = (own.other_mw + repaired * own.cut_off_other_mw) * balance.factor
        if is_limited:
            level = min(max((1.0 - balance.factor / peak) / LEVEL_STEP, 0.0), LOAD_LEVELS - 1.000001)
            critical_mw *= _share(today, level, 0) * (1.0 - repaired) + _share(intact, level, 0) * repaired
            other_mw *= _share(today, level, 1) * (1.0 - repaired) + _share(intact, level, 1) * repaired
        balance.critical, balance.other = critical_mw, other_mw


@inlined
def _share(carried: FloatArray, level: float, kind: int) -> float:
    below = int(level)
    return carried[below, kind] + (carried[below + 1, kind] - carried[below, kind]) * (level - below)


@kernel
def fill_present(case: Constants, seen: Seen, row: int, m: int, chosen: Topology, ahead: Lookahead) -> None:
    """The first block's exact loads, and a generator that is held to the fuel that is left."""
    grid, balance, own = case.grid, ahead.balances[m, 0], chosen.islands[m]
    fuel_mwh = ahead.microgrids[m].fuel_mwh = max(seen.fuel_mwh[row, m] - grid.microgrids[m].reserve_mwh, 0.0)
    pays = _pays(grid.microgrids[m], grid.critical_cost)
    limit_mw = 0.0 if seen.generator_down[m] else headroom_mw(grid, m, seen.load_factor) * pays
    balance.critical, balance.other = own.critical_now_mw, own.other_now_mw
    balance.generator = min(limit_mw, fuel_mwh / case.interval_h)
    balance.solar = solar_mw(grid, m, seen.load_factor)
