"""What one truck can gain at the present prices, by dynamic programming over blocks, sites and its charge.

The charge has `LANES` even levels, which are worked on as one vector. Values between two levels, and between
the starts of two blocks, are interpolated.
"""

from typing import Any

import numpy as np

from mess_agents.rl.general.prices import PowerCurve, clip, follow_prices, hourly_value, power_curve
from mess_agents.rl.general.tables import NO_POINT, UNPRICED, Constants, Lookahead, is_active
from mess_env.jit import IntArray, Record, inlined, kernel
from mess_env.jit.lanes import LANES, added, blended, load, raised, store
from mess_env.planning.kernels import battery_range_mw, drain_per_mwh, drained_mwh, members

# A truck's power is set to bring what the sun and the trucks give to one of these levels, or is fixed.
CRITICAL_BEYOND_GENERATOR, ALL_BEYOND_GENERATOR, CRITICAL_LOAD, ALL_LOAD, FIXED = range(5)
_ZEROS, _ONES, _RAMP = 3 * LANES, 4 * LANES, 5 * LANES  # in `Lookahead.lanes`
_RUNNING, _TRIPPED, _GAP = range(3)  # in `Lookahead.given`. The gap between the two is the next block's
TIE = 0.01  # dollars. Above the rounding of the values, so that a plan does nothing that gains nothing


@kernel
def value_trips(case: Constants, k: int, energy_mwh: float, travel_now: IntArray, ahead: Lookahead) -> None:
    """Fill `values` and `staying`, last block first. Trips start at active sites, or where it is."""
    count, sites, sources = ahead.used[0], case.home.shape[1], len(ahead.sources)
    ahead.level_mwh[0] = _level_mwh(case, case.trucks[k], energy_mwh, ahead)
    for site in range(sites):
        store(ahead.values, _at(sites, count, site), load(ahead.lanes, _ZEROS))
        store(ahead.given, _at(sites, _GAP, site), load(ahead.lanes, _ZEROS))
    for j in range(count - 1, 0, -1):
        for site in range(sites):
            _value_stay(case, k, site, j, ahead)
        for site in range(sites):
            leaving = added(load(ahead.lanes, _ZEROS), load(ahead.lanes, _ONES), np.float32(-1e30))
            for m in range(sources if is_active(site, ahead) or travel_now[site] == 0 else 0):
                travel = _travel(case, k, site, m, j, ahead)
                arrival = ahead.blocks[j].start + travel
                if m != site and is_active(m, ahead) and travel >= 0 and arrival < ahead.blocks[count].start:
                    there, share = _place(arrival, ahead)
                    early = load(ahead.staying, _at(sites, there, m))
                    arrived = blended(early, load(ahead.values, _at(sites, there + 1, m)), np.float32(share))
                    cost = _trip_cost(case, k, ahead.home[k, site], m, travel, j, ahead)
                    leaving = raised(leaving, arrived, np.float32(-cost))
            running = raised(load(ahead.given, _at(sites, _RUNNING, site)), leaving, np.float32(0))
            tripped = raised(load(ahead.given, _at(sites, _TRIPPED, site)), leaving, np.float32(0))
            store(
                ahead.values,
                _at(sites, j, site),
                blended(running, tripped, np.float32(ahead.balances[site, j].tripped)),
            )
            store(ahead.given, _at(sites, _GAP, site), added(tripped, running, np.float32(-1)))


@inlined
def _value_stay(case: Constants, k: int, site: int, j: int, ahead: Lookahead) -> None:
    """Of staying for block j, given that the site's generator runs, given that it is down, and in the mean.

    A generator tends to stay as it is, so its state also shifts the value of the next block from the mean.
    """
    truck, balance, sites = case.trucks[k], ahead.balances[site, j], case.home.shape[1]
    later, gap = load(ahead.values, _at(sites, j + 1, site)), load(ahead.given, _at(sites, _GAP, site))
    running = added(later, gap, np.float32(-balance.tripped * ahead.blocks[j].persistence))
    tripped = added(running, gap, np.float32(ahead.blocks[j].persistence))
    hours = _plugged_hours(case, k, site, j, ahead.blocks[j].start, ahead)
    if hours > 0.0:
        discharged = _after_exchange(case, k, site, j, hours, True, running, ahead)
        charged = _after_exchange(case, k, site, j, hours, False, running, ahead)
        running = raised(discharged, charged, np.float32(0))
    if hours > 0.0 and balance.tripped > 0.0:
        level_mwh = ahead.level_mwh[0] / drain_per_mwh(truck, True)
        price = (case.grid.critical_cost - truck.cost_per_mwh) * ahead.prospects[site, j].weight
        tripped = _shifted(
            tripped, -_backup_mw(truck, balance) * hours / level_mwh, price * level_mwh, ahead.lanes
        )
    store(ahead.given, _at(sites, _RUNNING, site), running)
    store(ahead.given, _at(sites, _TRIPPED, site), tripped)
    store(ahead.staying, _at(sites, j, site), blended(running, tripped, np.float32(balance.tripped)))


@inlined
def _at(sites: int, j: int, site: int) -> int:
    return (j * sites + site) * LANES


@inlined
def _travel(case: Constants, k: int, site: int, m: int, j: int, ahead: Lookahead) -> int:
    """Of a trip that starts in block j.

    If closed roads were expected to open at once, a truck would put off a detour again in every interval.
    """
    are_closed = ahead.blocks[j].start < case.closure_intervals
    return ahead.travel_today[k, site, m] if are_closed else case.travel[k, site, m]


@inlined
def _trip_cost(case: Constants, k: int, home: int, site: int, travel: int, j: int, ahead: Lookahead) -> float:
    """A trip pays for its intervals, and for those that it adds to the way home."""
    return (travel + ahead.home[k, site] - home) * case.trucks[k].cost_per_interval * ahead.blocks[j].weight


@inlined
def _plugged_hours(case: Constants, k: int, site: int, j: int, start: int, ahead: Lookahead) -> float:
    """From the interval `start` to the end of block j, or until the truck must leave for home."""
    if not ahead.balances[site, j].has_plug:
        return 0.0
    return (
        max(min(ahead.blocks[j + 1].start, ahead.left[0] - ahead.home[k, site]) - start, 0) * case.interval_h
    )


@inlined
def _after_exchange(
    case: Constants, k: int, m: int, j: int, hours: float, discharging: bool, value: Any, ahead: Lookahead
) -> Any:
    """`value`, if the truck may first discharge, or else charge, at the prices that can pay."""
    truck, balance, curve = case.trucks[k], ahead.balances[m, j], power_curve(case, m, j, discharging, ahead)
    start_mw, sign = balance.solar + balance.trucks, 1.0 if discharging else -1.0
    level_mwh = ahead.level_mwh[0] / drain_per_mwh(truck, discharging)
    wear, reached_mw = truck.cost_per_mwh * ahead.prospects[m, j].weight, 0.0
    for edge_mw, price in _steps_up(curve) if discharging else _steps_down(curve):
        power_mw = min(sign * (edge_mw - start_mw), truck.power_mw if discharging else truck.charge_power_mw)
        can_pay = price > wear if discharging else price < curve.first_price
        if power_mw > reached_mw and can_pay:
            levels = (power_mw - reached_mw) * hours / level_mwh
            value = _shifted(value, -sign * levels, (price - sign * wear) * level_mwh, ahead.lanes)
            reached_mw = power_mw
    return value


@inlined
def _backup_mw(truck: Record, balance: Record) -> float:
    """What the truck could give to the critical load that a trip would leave unserved."""
    return clip(balance.critical - balance.solar - balance.backup, 0.0, truck.power_mw)


@inlined
def _steps_up(curve: PowerCurve) -> tuple[tuple[float, float], ...]:
    return (
        (curve.first_mw, curve.first_price),
        (curve.second_mw, curve.second_price),
        (curve.third_mw, curve.third_price),
    )


@inlined
def _steps_down(curve: PowerCurve) -> tuple[tuple[float, float], ...]:
    return (curve.third_mw, 0.0), (curve.second_mw, curve.third_price), (curve.first_mw, curve.second_price)


@inlined
def _level_mwh(case: Constants, truck: Record, energy_mwh: float, ahead: Lookahead) -> float:
    """Levels that spanned all of a huge battery would be too coarse for the loads."""
    load_mw = 1e-9
    for m in range(len(ahead.sources)):
        for balance in ahead.balances[m][: ahead.used[0]]:
            load_mw = max(load_mw, balance.critical + balance.other)
    top_mwh = min(truck.max_mwh, energy_mwh + case.settings.room_h * min(load_mw, truck.power_mw))
    return max(top_mwh - truck.min_mwh, 1e-9) * (1.0 / (LANES - 1))


@inlined
def _shifted(value: Any, levels: float, price: float, lanes: np.ndarray) -> Any:
    """The better of doing nothing and of charging by `levels`, at this price each. Below 0 it discharges.

    Beyond a full or an empty battery, `value` is continued at the price, so the move in effect stops there.
    """
    levels = clip(levels, 1.0 - LANES, LANES - 1.0)
    store(lanes, LANES, value)
    first, pad = (
        (lanes[2 * LANES - 1] + price, 2 * LANES) if levels > 0.0 else (lanes[LANES] - LANES * price, 0)
    )
    ramp = added(load(lanes, _ZEROS), load(lanes, _RAMP), np.float32(price))
    store(lanes, pad, added(ramp, load(lanes, _ONES), np.float32(first)))
    at = int(LANES + levels)
    moved = blended(load(lanes, at), load(lanes, at + 1), np.float32(LANES + levels - at))
    return raised(value, moved, np.float32(-levels * price))


@inlined
def _read(table: np.ndarray, at: int, truck: Record, energy_mwh: float, ahead: Lookahead) -> float:
    level = clip((energy_mwh - truck.min_mwh) / ahead.level_mwh[0], 0.0, LANES - 1.0)
    below = min(int(level), LANES - 2)
    return table[at + below] + (table[at + below + 1] - table[at + below]) * (level - below)


@inlined
def _place(arrival: int, ahead: Lookahead) -> tuple[int, float]:
    """The block that holds an interval, and the share of it that has passed by then."""
    return ahead.block_at[arrival], ahead.share_at[arrival]


@inlined
def tie_break(case: Constants, site: int) -> float:
    """Far less than a cent, so that the map decides between sites of equal value, and not their order."""
    return 1e-8 * case.junctions[site]


@inlined
def value_later(case: Constants, k: int, site: int, j: int, energy_mwh: float, ahead: Lookahead) -> float:
    """What the truck can gain after block j, if it ends that at `site`."""
    return _read(ahead.values, _at(case.home.shape[1], j + 1, site), case.trucks[k], energy_mwh, ahead)


@inlined
def trip_value(
    case: Constants, k: int, home: int, site: int, travel: int, j: int, energy_mwh: float, ahead: Lookahead
) -> float:
    """Of leaving for `site` at the start of block j, from a place that is `home` intervals from a depot."""
    arrival, value = ahead.blocks[j].start + travel, -_trip_cost(case, k, home, site, travel, j, ahead)
    value -= tie_break(case, site)
    if arrival >= ahead.blocks[ahead.used[0]].start:
        return value
    there, share = _place(arrival, ahead)
    early = _read(ahead.staying, _at(case.home.shape[1], there, site), case.trucks[k], energy_mwh, ahead)
    return value + early + (value_later(case, k, site, there, energy_mwh, ahead) - early) * share


@inlined
def power_range_mw(truck: Record, balance: Record, energy_mwh: float, hours: float) -> tuple[float, float]:
    """What a plugged-in truck may choose from. Critical load that the generator cannot serve comes first."""
    fill_mw, empty_mw = battery_range_mw(truck, energy_mwh, hours)
    most_mw = min(truck.power_mw, empty_mw, max(_edge_mw(balance, ALL_LOAD), 0.0))
    least_mw = max(-truck.charge_power_mw, fill_mw, _edge_mw(balance, CRITICAL_BEYOND_GENERATOR))
    return min(least_mw, most_mw), most_mw


@inlined
def mode_power_mw(balance: Record, mode: int, fixed_mw: float, least_mw: float, most_mw: float) -> float:
    """The power that a mode asks for, within the truck's range."""
    return clip(fixed_mw if mode == FIXED else _edge_mw(balance, mode), least_mw, most_mw)


@inlined
def _edge_mw(balance: Record, mode: int) -> float:
    load_mw = balance.critical + balance.other * (mode in (ALL_BEYOND_GENERATOR, ALL_LOAD))
    return load_mw - balance.generator * (mode < CRITICAL_LOAD) - balance.solar - balance.trucks


@inlined
def power_gain(case: Constants, k: int, m: int, j: int, power_mw: float, ahead: Lookahead) -> float:
    """Of holding a power at a source in block j, in dollars per hour, after wear."""
    balance, curve = ahead.balances[m, j], power_curve(case, m, j, power_mw > 0.0, ahead)
    start_mw, wear = (
        balance.solar + balance.trucks,
        case.trucks[k].cost_per_mwh * ahead.prospects[m, j].weight,
    )
    return hourly_value(curve, start_mw + power_mw) - hourly_value(curve, start_mw) - wear * abs(power_mw)


@kernel
def follow_plan(
    case: Constants, k: int, site: int, arrival: int, must_stay: bool, energy_mwh: float, ahead: Lookahead
) -> float:
    """Enter the truck's best plan in the balances, from its `arrival` at `site` on. Returns its cost."""
    count, sites, truck, cost = ahead.used[0], case.home.shape[1], case.trucks[k], 0.0
    while arrival < ahead.blocks[count].start:
        j, target = ahead.block_at[arrival], site
        best, home = (
            _read(ahead.staying, _at(sites, j, site), truck, energy_mwh, ahead) + TIE,
            ahead.home[k, site],
        )
        must_stay = must_stay or _read(ahead.values, _at(sites, j, site), truck, energy_mwh, ahead) <= best
        for m in range(0 if must_stay else len(ahead.sources)):
            travel = _travel(case, k, site, m, j, ahead)
            if m != site and is_active(m, ahead) and travel >= 0:
                value = trip_value(case, k, home, m, travel, j, energy_mwh, ahead)
                if value > best:
                    best, target = value, m
        must_stay = target != site
        if must_stay:
            travel = _travel(case, k, site, target, j, ahead)
            cost += _trip_cost(case, k, home, target, travel, j, ahead)
            site, arrival = target, arrival + travel
            continue
        hours = _plugged_hours(case, k, site, j, arrival, ahead)
        if hours > 0.0:
            power_mw = _best_power_mw(case, k, site, j, hours, energy_mwh, ahead)
            tripped, backup_mw = (
                ahead.balances[site, j].tripped,
                _add_backup(case, k, site, j, hours, energy_mwh, ahead),
            )
            energy_mwh -= (1.0 - tripped) * drained_mwh(truck, power_mw, hours)
            energy_mwh -= tripped * drained_mwh(truck, backup_mw, hours)
            cost += add_stop(case, k, site, j, power_mw * hours / ahead.blocks[j].hours, ahead)
            follow_prices(case, site, power_mw * hours, ahead)
        arrival = ahead.blocks[j + 1].start
    return cost


@inlined
def _add_backup(
    case: Constants, k: int, m: int, j: int, hours: float, energy_mwh: float, ahead: Lookahead
) -> float:
    """Enter and return the mean power that the truck would give while the generator is down.

    The charge may run out before the repair, which leaves something for the next truck to cover.
    """
    truck, balance = case.trucks[k], ahead.balances[m, j]
    if balance.tripped == 0.0:
        return 0.0
    most_mw, stock_mwh = _backup_mw(truck, balance), battery_range_mw(truck, energy_mwh, 1.0)[1]
    lasting_intervals = stock_mwh / (most_mw * case.interval_h + 1e-12)
    power_mw = min(most_mw * (1.0 - case.generator_memory**lasting_intervals), stock_mwh / hours)
    balance.backup += power_mw * hours / ahead.blocks[j].hours
    ahead.sources[m].pieces = UNPRICED
    return power_mw


@inlined
def _best_power_mw(
    case: Constants, k: int, m: int, j: int, hours: float, energy_mwh: float, ahead: Lookahead
) -> float:
    truck, balance, best, best_mw, last_mw = case.trucks[k], ahead.balances[m, j], -np.inf, 0.0, np.inf
    least_mw, most_mw = power_range_mw(truck, balance, energy_mwh, hours)
    for mode in range(FIXED, -1, -1):
        power_mw = mode_power_mw(balance, mode, 0.0, least_mw, most_mw)
        if power_mw != last_mw:
            value = value_later(case, k, m, j, energy_mwh - drained_mwh(truck, power_mw, hours), ahead)
            value, last_mw = value + power_gain(case, k, m, j, power_mw, ahead) * hours, power_mw
            if value > best + TIE:
                best, best_mw = value, power_mw
    return best_mw


@inlined
def add_stop(case: Constants, k: int, m: int, j: int, power_mw: float, ahead: Lookahead) -> float:
    """Enter a truck's mean power over a block in the source's balance. Returns the cost of its wear."""
    if power_mw != 0.0:
        ahead.balances[m, j].trucks += power_mw
        ahead.sources[m].pieces = UNPRICED
        _idle_other_points(case, m, j, ahead)
    return abs(power_mw) * ahead.blocks[j].hours * ahead.prospects[m, j].weight * case.trucks[k].cost_per_mwh


@inlined
def _idle_other_points(case: Constants, m: int, j: int, ahead: Lookahead) -> None:
    """An island's power enters at one connection point, so later trucks must join this one."""
    first = ahead.sources[m].first_point
    if first != NO_POINT:
        for other in members(case.grid, case.grid.feeders[case.grid.sources[m].feeder]):
            if other != m and ahead.sources[other].first_point == first:
                ahead.balances[other, j].has_plug = False
