"""What one truck can gain at the present prices, by dynamic programming over blocks, sites and its charge.

The charge has `LANES` even levels, which are worked on as one vector. Values between two levels, and between
the starts of two blocks, are interpolated.
"""

from typing import Any

import numpy as np

from mess_agents.rl.general.prices import PowerCurve, clip, hourly_value, power_curve
from mess_agents.rl.general.tables import UNPRICED, Constants, Lookahead
from mess_env.jit import IntArray, Record, inlined, kernel
from mess_env.jit.lanes import LANES, added, blended, load, raised, store
from mess_env.planning.kernels import battery_range_mw, drain_per_mwh, drained_mwh

# A truck's power is set to bring what the sun and the trucks give to one of these levels, or is fixed.
CRITICAL_BEYOND_GENERATOR, ALL_BEYOND_GENERATOR, CRITICAL_LOAD, ALL_LOAD, FIXED = range(5)
_ZEROS, _ONES, _RAMP = 3 * LANES, 4 * LANES, 5 * LANES  # in `Lookahead.lanes`
TIE = 0.01  # dollars. Above the rounding of the values, so that a plan does nothing that gains nothing


@kernel
def value_trips(case: Constants, k: int, travel_now: IntArray, ahead: Lookahead) -> None:
    """Fill `values` and `staying`, from the last block back. A truck leaves only the depot that it is at."""
    count, sites, microgrids = ahead.used[0], case.home.shape[1], len(ahead.microgrids)
    truck, home = case.trucks[k], case.home[k]
    for site in range(sites):
        store(ahead.values, _at(sites, count, site), load(ahead.lanes, _ZEROS))
    for j in range(count - 1, 0, -1):
        for site in range(sites):
            value = load(ahead.values, _at(sites, j + 1, site))
            hours = _plugged_hours(case, k, site, j, ahead.blocks[j].start, ahead)
            if hours > 0.0:
                discharged = _after_exchange(case, k, site, j, hours, True, value, ahead)
                charged = _after_exchange(case, k, site, j, hours, False, value, ahead)
                value = raised(discharged, charged, np.float32(0))
            store(ahead.staying, _at(sites, j, site), value)
        for site in range(sites):
            value = load(ahead.staying, _at(sites, j, site))
            for m in range(microgrids if site < microgrids or travel_now[site] == 0 else 0):
                travel = case.travel[k, site, m]
                arrival = ahead.blocks[j].start + travel
                if m != site and travel >= 0 and arrival < ahead.blocks[count].start:
                    there, share = ahead.block_at[arrival], ahead.share_at[arrival]
                    early = load(ahead.staying, _at(sites, there, m))
                    arrived = blended(early, load(ahead.values, _at(sites, there + 1, m)), np.float32(share))
                    cost = _trip_cost(truck, ahead.blocks[j], home[site], travel, home[m])
                    value = raised(value, arrived, np.float32(-cost))
            store(ahead.values, _at(sites, j, site), value)


@inlined
def _at(sites: int, j: int, site: int) -> int:
    return (j * sites + site) * LANES


@inlined
def _trip_cost(truck: Record, block: Record, home_before: int, travel: int, home_after: int) -> float:
    """A trip pays for its intervals, and for those that it adds to the way home."""
    return (travel + home_after - home_before) * truck.cost_per_interval * block.weight


@inlined
def _plugged_hours(case: Constants, k: int, site: int, j: int, start: int, ahead: Lookahead) -> float:
    """From the interval `start` to the end of block j, or until the truck must leave for home."""
    if site >= len(ahead.microgrids):
        return 0.0
    return (
        max(min(ahead.blocks[j + 1].start, ahead.left[0] - case.home[k, site]) - start, 0) * case.interval_h
    )


@inlined
def _after_exchange(
    case: Constants, k: int, m: int, j: int, hours: float, discharging: bool, value: Any, ahead: Lookahead
) -> Any:
    """`value`, if the truck may first discharge, or else charge, at the prices that can pay."""
    truck, balance, curve = case.trucks[k], ahead.balances[m, j], power_curve(case, m, j, discharging, ahead)
    start_mw, sign = balance.solar + balance.trucks, 1.0 if discharging else -1.0
    level_mwh = _level_mwh(truck) / drain_per_mwh(truck, discharging)
    wear, reached_mw = truck.cost_per_mwh * ahead.blocks[j].weight, 0.0
    for edge_mw, price in _steps_up(curve) if discharging else _steps_down(curve):
        power_mw = min(sign * (edge_mw - start_mw), truck.power_mw)
        can_pay = price > wear if discharging else price < curve.first_price
        if power_mw > reached_mw and can_pay:
            levels = (power_mw - reached_mw) * hours / level_mwh
            value = _shifted(value, -sign * levels, (price - sign * wear) * level_mwh, ahead.lanes)
            reached_mw = power_mw
    return value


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
def _level_mwh(truck: Record) -> float:
    return max(truck.max_mwh - truck.min_mwh, 1e-9) * (1.0 / (LANES - 1))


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
def _read(table: np.ndarray, at: int, truck: Record, energy_mwh: float) -> float:
    level = clip((energy_mwh - truck.min_mwh) / _level_mwh(truck), 0.0, LANES - 1.0)
    below = min(int(level), LANES - 2)
    return table[at + below] + (table[at + below + 1] - table[at + below]) * (level - below)


@inlined
def tie_break(junction: int) -> float:
    """Far less than a cent, so that the map decides between sites of equal value, and not their order."""
    return 1e-8 * junction


@inlined
def value_later(case: Constants, k: int, site: int, j: int, energy_mwh: float, ahead: Lookahead) -> float:
    """What the truck can gain after block j, if it ends that at `site`."""
    return _read(ahead.values, _at(case.home.shape[1], j + 1, site), case.trucks[k], energy_mwh)


@inlined
def trip_value(
    case: Constants, k: int, home: int, site: int, travel: int, j: int, energy_mwh: float, ahead: Lookahead
) -> float:
    """Of leaving for `site` at the start of block j, from a place that is `home` intervals from a depot."""
    arrival = ahead.blocks[j].start + travel
    value = -_trip_cost(case.trucks[k], ahead.blocks[j], home, travel, case.home[k, site])
    value -= tie_break(case.junctions[site])
    if arrival >= ahead.blocks[ahead.used[0]].start:
        return value
    there, share = ahead.block_at[arrival], ahead.share_at[arrival]
    early = _read(ahead.staying, _at(case.home.shape[1], there, site), case.trucks[k], energy_mwh)
    return value + early + (value_later(case, k, site, there, energy_mwh, ahead) - early) * share


@inlined
def power_range_mw(truck: Record, balance: Record, energy_mwh: float, hours: float) -> tuple[float, float]:
    """What a plugged-in truck may choose from. Critical load that the generator cannot serve comes first."""
    fill_mw, empty_mw = battery_range_mw(truck, energy_mwh, hours)
    most_mw = min(truck.power_mw, empty_mw, max(_edge_mw(balance, ALL_LOAD), 0.0))
    return min(max(-truck.power_mw, fill_mw, _edge_mw(balance, CRITICAL_BEYOND_GENERATOR)), most_mw), most_mw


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
    """Of holding a power at a microgrid in block j, in dollars per hour, after wear."""
    balance, curve = ahead.balances[m, j], power_curve(case, m, j, power_mw > 0.0, ahead)
    start_mw, wear = balance.solar + balance.trucks, case.trucks[k].cost_per_mwh * ahead.blocks[j].weight
    return hourly_value(curve, start_mw + power_mw) - hourly_value(curve, start_mw) - wear * abs(power_mw)


@kernel
def follow_plan(
    case: Constants, k: int, site: int, arrival: int, must_stay: bool, energy_mwh: float, ahead: Lookahead
) -> float:
    """Enter the truck's best plan in the balances, from its `arrival` at `site` on. Returns its cost."""
    count, sites, truck, cost = ahead.used[0], case.home.shape[1], case.trucks[k], 0.0
    while arrival < ahead.blocks[count].start:
        j, target = ahead.block_at[arrival], site
        best, home = _read(ahead.staying, _at(sites, j, site), truck, energy_mwh) + TIE, case.home[k, site]
        must_stay = must_stay or _read(ahead.values, _at(sites, j, site), truck, energy_mwh) <= best
        for m in range(0 if must_stay else len(ahead.microgrids)):
            if m != site and case.travel[k, site, m] >= 0:
                value = trip_value(case, k, home, m, case.travel[k, site, m], j, energy_mwh, ahead)
                if value > best:
                    best, target = value, m
        must_stay = target != site
        if must_stay:
            travel = case.travel[k, site, target]
            cost += _trip_cost(truck, ahead.blocks[j], home, travel, case.home[k, target])
            site, arrival = target, arrival + travel
            continue
        hours = _plugged_hours(case, k, site, j, arrival, ahead)
        if hours > 0.0:
            power_mw = _best_power_mw(case, k, site, j, hours, energy_mwh, ahead)
            energy_mwh -= drained_mwh(truck, power_mw, hours)
            cost += add_stop(truck, site, j, power_mw * hours / ahead.blocks[j].hours, ahead)
        arrival = ahead.blocks[j + 1].start
    return cost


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
def add_stop(truck: Record, m: int, j: int, power_mw: float, ahead: Lookahead) -> float:
    """Enter a truck's mean power over a block in the microgrid's balance. Returns the cost of its wear."""
    if power_mw != 0.0:
        ahead.balances[m, j].trucks += power_mw
        ahead.microgrids[m].pieces = UNPRICED
    return abs(power_mw) * ahead.blocks[j].hours * ahead.blocks[j].weight * truck.cost_per_mwh
