"""What the network reads about each option. No input has a unit, or belongs to one site, truck or hour."""

import math

import numpy as np

from mess_agents.rl.general.balances import is_tripped
from mess_agents.rl.general.options import EARLY, EVENLY, LATE
from mess_agents.rl.general.prices import fuel_curve, fuel_value, fuelled_mw, wanted_mwh
from mess_agents.rl.general.tables import Constants, Lookahead, Seen, is_active
from mess_agents.rl.general.trips import FIXED, power_gain, value_later
from mess_env.jit import Record, inlined, kernel
from mess_env.planning.kernels import drained_mwh

CITY_FEATURES, SITE_FEATURES, OWN_FEATURES = 14, 14, 20
FEATURES = OWN_FEATURES + SITE_FEATURES + CITY_FEATURES  # in this order
REGRET = 0  # the first: how much worse than the best option the look-ahead holds this one to be
_SOON_H, _LATER_H = 4.0, 12.0
_SMALL_REGRET = 0.05  # of what the chooser's power is worth to other load for an interval


@inlined
def _squash(part: float, scale: float) -> float:
    """From -1 to 1. It is 0.5 where the two are equal."""
    return part / (abs(part) + abs(scale) + 1e-12)


@inlined
def _put(features: np.ndarray, at: int, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        features[at + i] = values[i]


@inlined
def _block_in(case: Constants, hours: float, ahead: Lookahead) -> int:
    """The block of that hour, or else the last."""
    return ahead.block_at[min(int(hours / case.interval_h), ahead.blocks[ahead.used[0]].start - 1)]


@inlined
def _chance_in(case: Constants, hours: float, ahead: Lookahead) -> float:
    is_within = hours < ahead.blocks[ahead.used[0]].start * case.interval_h
    return ahead.blocks[_block_in(case, hours, ahead)].weight * is_within


@kernel
def describe_city(case: Constants, seen: Seen, row: int, ahead: Lookahead, city: np.ndarray) -> None:
    """The prices, the time that is left, the risks, and the state of fuel and charge as a whole."""
    grid, expected_h, certain_h = case.grid, 0.0, 0.0
    for block in ahead.blocks[: ahead.used[0]]:
        expected_h, certain_h = (
            expected_h + block.weight * block.hours,
            certain_h + block.weight**2 * block.hours,
        )
    least, most, charge = 1.0, 0.0, 0.0
    for m in range(len(grid.microgrids)):
        price = _squash(ahead.sources[m].price_of_less, grid.noncritical_cost)
        least, most = min(least, price), max(most, price)
    for k in ahead.order:
        truck = case.trucks[k]
        charge += (seen.truck_energy_mwh[row, k] - truck.min_mwh) / max(truck.max_mwh - truck.min_mwh, 1e-9)
    values = (
        2.0 * _squash(grid.noncritical_cost, 0.2 * grid.critical_cost) - 1.0,
        2.0 * _squash(case.interval_h, 1.0) - 1.0,
        2.0 * _squash(expected_h, _LATER_H) - 1.0,
        3.0 * (1.0 - certain_h / expected_h),
        1.0 - _chance_in(case, _SOON_H, ahead),
        1.0 - _chance_in(case, _LATER_H, ahead),
        1.0 - _squash(case.news_h[seen.interval[0]], _SOON_H),
        _squash(case.trips_per_h, 0.01),
        _squash(case.load_error, 0.1),
        2.0 * least,
        2.0 * most - 1.0,
        charge / max(len(ahead.order), 1) - 0.5,
        2.0 * _squash(len(ahead.order), len(grid.microgrids)) - 1.0,
        2.0 * _squash(seen.interval[0] * case.interval_h, expected_h) - 1.0,
    )
    _put(city, 0, values)


@kernel
def _describe_site(
    case: Constants,
    seen: Seen,
    m: int,
    j: int,
    power_mw: float,
    energy_mwh: float,
    ahead: Lookahead,
    out: np.ndarray,
) -> None:
    """A source from block j on, measured against a power and an energy. An inactive site is all zeros."""
    if not is_active(m, ahead):
        for i in range(SITE_FEATURES):
            out[OWN_FEATURES + i] = 0.0
        return
    own, first, other_cost = ahead.sources[m], ahead.balances[m, j], case.grid.noncritical_cost
    curve, margin = fuel_curve(case, m, ahead), other_cost - case.grid.sources[m].cost_per_mwh
    spare_mw = least_mw = first.generator + first.solar + first.trucks - first.critical
    soon_mwh = later_mwh = unaided_mwh = 0.0
    for i in range(j, ahead.used[0]):
        balance, block, weight = ahead.balances[m, i], ahead.blocks[i], ahead.prospects[m, i].weight
        short_mw = balance.critical - balance.generator - balance.solar
        unaided_mwh += max(short_mw, 0.0) * block.hours * weight
        if (block.start - ahead.blocks[j].start) * case.interval_h < _SOON_H:
            least_mw, soon_mwh = (
                min(least_mw, balance.trucks - short_mw),
                soon_mwh + balance.trucks * block.hours,
            )
        else:
            later_mwh += balance.trucks * block.hours * weight
    values = (
        2.0 * _squash(own.price_of_more, other_cost),
        2.0 * _squash(own.price_of_less, other_cost) - 1.0,
        _squash(spare_mw, 0.5 * power_mw),
        _squash(least_mw, 0.5 * power_mw),
        _squash(spare_mw - first.other, power_mw),
        _squash(own.fuel_mwh - wanted_mwh(curve, margin * 1.000001), energy_mwh),
        _squash(own.fuel_mwh - curve.corners[curve.pieces, 0], 2.0 * energy_mwh),
        _squash(soon_mwh, energy_mwh),
        _squash(later_mwh, energy_mwh),
        _squash(unaided_mwh, energy_mwh),
        2.0 * _squash(first.critical, 2.0 * power_mw) - 1.0,
        _squash(first.solar, first.critical),
        1.0 * is_tripped(seen, m),
        1.0 * case.is_shared[case.grid.sources[m].feeder],
    )
    _put(out, OWN_FEATURES, values)


@kernel
def describe_truck_option(
    case: Constants,
    seen: Seen,
    row: int,
    turn: int,
    option: Record,
    best: Record,
    ahead: Lookahead,
    out: np.ndarray,
) -> None:
    """For the truck whose `turn` it is. `best` is its option of the highest value."""
    k, site, hours, other_cost = ahead.order[turn], option.site, case.interval_h, case.grid.noncritical_cost
    truck, energy_mwh, travel = case.trucks[k], seen.truck_energy_mwh[row, k], seen.travel_intervals[row, k]
    usable_mwh, dollars = max(truck.max_mwh - truck.min_mwh, 1e-9), _dollars(case, truck.power_mw)
    after_mwh = energy_mwh - drained_mwh(truck, option.power_mw, hours)
    j = ahead.block_at[min(option.travel, ahead.blocks[ahead.used[0]].start - 1)]
    empty, full = (
        value_later(case, k, site, j, truck.min_mwh, ahead),
        value_later(case, k, site, j, truck.max_mwh, ahead),
    )
    rivals = nearness = gain = 0.0
    for other in ahead.order:
        rivals += other != k and ahead.headings[other] == site
    for m in range(len(ahead.sources)):
        if m != site and is_active(m, ahead) and case.travel[k, site, m] >= 0:
            nearness = max(nearness, 1.0 / (1.0 + case.travel[k, site, m] * hours))
    if option.power_mw != 0.0:
        gain = power_gain(case, k, site, 0, option.power_mw, ahead) * hours
    values = (
        *_regrets(case, best.value - option.value, dollars, ahead),
        1.0 * (option.travel > 0),
        _squash(option.travel * hours, 1.0),
        1.0 * (site == seen.truck_destination[row, k]),
        1.0 * (not is_active(site, ahead)),
        option.power_mw / max(truck.power_mw, 1e-9),
        abs(option.power_mw) / max(truck.power_mw, 1e-9),
        1.0 * (option.mode != FIXED),
        2.0 * (after_mwh - truck.min_mwh) / usable_mwh - 1.0,
        _squash(gain, dollars),
        2.0 * _squash(full - empty, other_cost * usable_mwh) - 1.0,
        _squash(best.value, 4.0 * other_cost * usable_mwh),
        _squash(rivals, 1.0),
        2.0 * nearness - 1.0,
        2.0 * _squash(usable_mwh, 3.0 * truck.power_mw) - 1.0,
        _squash(truck.cost_per_interval, 0.1 * dollars),
        _squash(truck.cost_per_mwh, 0.1 * other_cost),
        (turn + 0.5) / len(ahead.order) - 0.5,
        1.0 * (travel[seen.truck_destination[row, k]] != 0),
    )
    _put(out, 0, values)
    _describe_site(case, seen, site, j, truck.power_mw, usable_mwh, ahead, out)


@inlined
def _regrets(case: Constants, regret: float, dollars: float, ahead: Lookahead) -> tuple[float, float]:
    """On two scales. Where the outage costs little, even a large chooser has little to lose."""
    dollars = min(dollars, case.settings.most_regret_scale * ahead.interval_cost[0])
    return math.log1p(max(regret, 0.0) / (_SMALL_REGRET * dollars)), _squash(regret, 0.005 * dollars)


@inlined
def _dollars(case: Constants, power_mw: float) -> float:
    """What that power is worth to other load for an interval, on which some cases put hardly any price."""
    return max(case.grid.noncritical_cost, 0.05 * case.grid.critical_cost) * power_mw * case.interval_h + 1e-9


@kernel
def describe_supply_option(
    case: Constants, seen: Seen, m: int, option: Record, best: Record, ahead: Lookahead, out: np.ndarray
) -> None:
    """The fuel curve must be that of the later blocks."""
    hours, balance, own, grid = case.interval_h, ahead.balances[m, 0], ahead.sources[m], case.grid
    critical_mw, usable_mw = fuelled_mw(balance)
    fuel_mwh, share = own.fuel_mwh - (critical_mw + option.power_mw) * hours, option.power_mw / usable_mw
    margin, dollars = grid.noncritical_cost - grid.sources[m].cost_per_mwh, _dollars(case, usable_mw)
    fleet_mw = fleet_mwh = 0.0
    for k in ahead.order:
        fleet_mw += case.trucks[k].power_mw
        fleet_mwh += case.trucks[k].max_mwh - case.trucks[k].min_mwh
    curve, step_mwh = fuel_curve(case, m, ahead), 0.15 * max(fuel_mwh, 0.0) + 1e-6
    value = fuel_value(curve, fuel_mwh)
    kept_mwh, all_mwh = wanted_mwh(curve, margin * 1.000001), curve.corners[curve.pieces, 0]
    values = (
        *_regrets(case, best.value - option.value, dollars, ahead),
        2.0 * share - 1.0,
        4.0 * share * (1.0 - share),
        1.0 * (option.mode == EVENLY),
        1.0 * (option.mode == LATE),
        1.0 * (option.mode == EARLY),
        2.0 * _squash(value - fuel_value(curve, fuel_mwh - step_mwh), margin * step_mwh) - 1.0,
        2.0 * _squash(fuel_value(curve, fuel_mwh + step_mwh) - value, margin * step_mwh) - 1.0,
        _squash(fuel_mwh - kept_mwh, 0.1 * kept_mwh + step_mwh),
        _squash(fuel_mwh - all_mwh, 0.1 * all_mwh + step_mwh),
        2.0 * _squash(usable_mw * hours, step_mwh) - 1.0,
        _squash(balance.trucks, usable_mw),
        _squash(grid.sources[m].cost_per_mwh, margin),
        (2.0 * share - 1.0) * _squash(fuel_mwh - kept_mwh, 0.3 * kept_mwh + step_mwh),
        share - best.power_mw / usable_mw,
        2.0 * _squash(fleet_mw, balance.generator) - 1.0,
        _squash(fuel_mwh - kept_mwh, 2.0 * fleet_mwh + step_mwh),
        2.0 * _squash(balance.generator, balance.critical) - 1.0,
        _squash(
            margin * step_mwh - (value - fuel_value(curve, fuel_mwh - step_mwh)),
            0.1 * margin * step_mwh,
        ),
    )
    _put(out, 0, values)
    _describe_site(case, seen, m, 0, 0.5 * balance.critical + 0.5 * usable_mw, 2.0 * step_mwh, ahead, out)
