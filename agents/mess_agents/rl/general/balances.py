"""The blocks of the coming time, and each source's loads and supply limits in them."""

from mess_agents.rl.general.feeders import LEVEL_STEP
from mess_agents.rl.general.tables import LOAD_LEVELS, Constants, Lookahead, Networks, Seen, Topology
from mess_env.jit import FloatArray, Record, Records, inlined, kernel
from mess_env.planning.kernels import SUBSTATION, headroom_mw, solar_mw

_LEAST_CHANCE = 0.005  # the look-ahead ends where the episode is less likely than this to last
_LEAST_BLOCKS = 24
_AMPLE_MW = 1e6


@kernel
def cut_blocks(case: Constants, seen: Seen, ahead: Lookahead) -> None:
    """Each block gets its weight, its chances of repairs and trips, and its mean load factors."""
    now, span = seen.interval[0], 1
    while now + span < case.intervals and seen.outage_survival[now + span - 1] >= _LEAST_CHANCE:
        span += 1
    count = ahead.used[0] = _set_starts(case, seen.load_forecast[now : now + span], ahead.blocks)
    ahead.left[0] = case.intervals - now
    trip_chance = case.trips_per_h * case.interval_h * case.settings.expects_trips
    memory = max(case.generator_memory - trip_chance, 0.0)
    long_run = trip_chance / max(trip_chance + 1.0 - case.generator_memory, 1e-300)
    for j in range(count):
        block, factors = ahead.blocks[j], ahead.factors[j]
        block.length = ahead.blocks[j + 1].start - block.start
        block.hours, block.weight = block.length * case.interval_h, 0.0
        middle = block.start + (block.length - 1) / 2
        mixed, block.persistence = 1.0 - memory**middle, memory**block.length * case.settings.expects_trips
        block.repaired = 1.0 - case.branch_memory**middle
        block.restarted, block.tripped = (1.0 - long_run) * mixed, long_run * mixed
        for p in range(len(factors)):
            factors[p] = 0.0
        for t in range(block.start, block.start + block.length):
            ahead.block_at[t], ahead.share_at[t] = j, (t - block.start) / block.length
            block.weight += (seen.outage_survival[now + t - 1] if t else 1.0) / block.length
            for p in range(len(factors)):
                factors[p] += (seen.load_forecast[now + t, p] if t else seen.load_factor[p]) / block.length


@inlined
def _set_starts(case: Constants, forecast: FloatArray, blocks: Records) -> int:
    """Single intervals first, and longer blocks later. Returns how many there are.

    A block also ends where a profile has changed much, or its mean would let the sun cover the night.
    """
    span, least, due, count = len(forecast), min(len(forecast), _LEAST_BLOCKS), 1, 1
    for t in range(1, span):
        part = (due - 1) / (least - 1)
        is_due = t == due + int((span - least) * part * part * part)
        if is_due or _differ(case, forecast[t], forecast[blocks[count - 1].start]):
            blocks[count].start, count, due = t, count + 1, due + is_due
    blocks[count].start = span
    return count


@inlined
def _differ(case: Constants, factors: FloatArray, others: FloatArray) -> bool:
    for p in range(len(factors)):
        one, other = factors[p] + case.low_factor[p], others[p] + case.low_factor[p]
        if max(one, other) > case.settings.most_ratio * min(one, other):
            return True
    return False


@kernel
def fill_prospects(m: int, networks: Networks, ahead: Lookahead) -> None:
    """A storm's are averaged over each block. Else, the load that is cut off returns as branches mend."""
    own = networks.rule.islands[m]
    for j in range(ahead.used[0]):
        block, mean = ahead.blocks[j], ahead.prospects[m, j]
        if len(ahead.storm):
            _average(ahead.storm[m][block.start : block.start + block.length], mean)
        else:
            mean.weight, mean.repaired = block.weight, block.repaired
            mean.critical_mw = block.repaired * own.cut_off_critical_mw
            mean.other_mw = block.repaired * own.cut_off_other_mw


@inlined
def _average(prospects: Records, mean: Record) -> None:
    total = mean.repaired = mean.critical_mw = mean.other_mw = 0.0
    for prospect in prospects:
        total += prospect.weight
    mean.weight = total / len(prospects)
    for prospect in prospects:
        share = prospect.weight / max(total, 1e-300)
        mean.repaired += share * prospect.repaired
        mean.critical_mw += share * prospect.critical_mw
        mean.other_mw += share * prospect.other_mw


@inlined
def is_tripped(seen: Seen, m: int) -> bool:
    """Whether the source has a generator that is down."""
    return m < len(seen.generator_down) and seen.generator_down[m]


@inlined
def _free_mw(case: Constants, m: int, factors: FloatArray) -> float:
    return _AMPLE_MW if case.grid.sources[m].kind == SUBSTATION else solar_mw(case.grid, m, factors)


@kernel
def fill_sources(case: Constants, seen: Seen, m: int, ahead: Lookahead) -> None:
    """Each block's free power, the generator's limit, and the chance that it is down."""
    grid = case.grid
    local, profile = grid.buses[grid.sources[m].local_bus], grid.feeders[grid.sources[m].feeder].profile
    for j in range(ahead.used[0]):
        balance, factors = ahead.balances[m, j], ahead.factors[j]
        running = ahead.blocks[j].restarted if is_tripped(seen, m) else 1.0 - ahead.blocks[j].tripped
        balance.tripped = 0.0
        if case.settings.expects_trips and j > 0 and m < len(grid.microgrids):
            balance.tripped, running = 1.0 - running, 1.0
        running *= _pays(case, m)
        balance.generator, balance.solar = headroom_mw(grid, m, factors) * running, _free_mw(case, m, factors)
        balance.factor, balance.local = factors[profile], local.load_mw * factors[local.profile]


@inlined
def _pays(case: Constants, m: int) -> bool:
    """A generator that costs more than any load is worth stays off."""
    return case.grid.sources[m].cost_per_mwh < case.grid.critical_cost


@kernel
def fill_loads(case: Constants, m: int, end: int, networks: Networks, ahead: Lookahead) -> None:
    """Of the blocks before `end`, in the chosen topology. Today's damage fades as repairs become likely."""
    own, f = networks.chosen.islands[m], case.grid.sources[m].feeder
    today, intact = networks.chosen.carried[m], networks.intact_carried[m]
    is_limited = today[0, 0] + today[0, 1] + intact[0, 0] + intact[0, 1] < 4.0
    peak = max(case.peak_factor[f, case.grid.feeders[f].profile], 1e-9)
    for j in range(end):
        balance, prospect = ahead.balances[m, j], ahead.prospects[m, j]
        critical_mw = max(own.critical_mw + prospect.critical_mw, 0.0) * balance.factor + balance.local
        other_mw = max(own.other_mw + prospect.other_mw, 0.0) * balance.factor
        if is_limited:
            repaired = prospect.repaired
            level = min(max((1.0 - balance.factor / peak) / LEVEL_STEP, 0.0), LOAD_LEVELS - 1.000001)
            critical_mw *= _share(today, level, 0) * (1.0 - repaired) + _share(intact, level, 0) * repaired
            other_mw *= _share(today, level, 1) * (1.0 - repaired) + _share(intact, level, 1) * repaired
        balance.critical, balance.other = critical_mw, other_mw


@inlined
def _share(carried: FloatArray, level: float, kind: int) -> float:
    below = int(level)
    return carried[below, kind] + (carried[below + 1, kind] - carried[below, kind]) * (level - below)


@kernel
def fill_present(case: Constants, seen: Seen, row: int, m: int, topology: Topology, ahead: Lookahead) -> None:
    """The first block's exact loads, and a generator that is held to the fuel that is left."""
    grid, balance, own = case.grid, ahead.balances[m, 0], topology.islands[m]
    stored_mwh = seen.fuel_mwh[row, m] if m < len(grid.microgrids) else 0.0
    fuel_mwh = ahead.sources[m].fuel_mwh = max(stored_mwh - grid.sources[m].reserve_mwh, 0.0)
    limit_mw = 0.0 if is_tripped(seen, m) else headroom_mw(grid, m, seen.load_factor) * _pays(case, m)
    balance.critical, balance.other = own.critical_now_mw, own.other_now_mw
    balance.generator = min(limit_mw, fuel_mwh / case.interval_h)
    balance.solar = _free_mw(case, m, seen.load_factor)
