"""The few actions that a truck or a microgrid chooses from, with the look-ahead's value of each."""

from mess_agents.rl.general.closures import intervals_home
from mess_agents.rl.general.prices import clip, fuel_curve, fuel_value, fuelled_mw, wanted_mwh
from mess_agents.rl.general.tables import Constants, Lookahead, Seen, is_active
from mess_agents.rl.general.trips import (
    FIXED,
    TIE,
    mode_power_mw,
    power_gain,
    power_range_mw,
    tie_break,
    trip_value,
    value_later,
)
from mess_env.jit import Record, Records, inlined, kernel, record
from mess_env.planning.kernels import drained_mwh

MAX_OPTIONS = 8
OPTION = record(
    value="f8",  # dollars, apart from a constant
    site="i8",
    travel="i8",  # intervals
    mode="i8",
    power_mw="f8",  # a truck's, or what a generator gives to other load
)
EVENLY, LATE, EARLY, NONE, HALF, ALL = range(6)  # a microgrid's modes: how it spends fuel on other load
_SAME = 1e-3  # of the largest power: options that are closer are one


@kernel
def list_truck_options(
    case: Constants, seen: Seen, row: int, k: int, ahead: Lookahead, options: Records
) -> int:
    """The truck's best options, best first. Returns how many there are. `value_trips` must have run."""
    travel, energy_mwh, count = seen.travel_intervals[row, k], seen.truck_energy_mwh[row, k], 0
    home = intervals_home(case, travel, ahead)
    for site in range(len(travel)):
        if travel[site] < 0 or travel[site] + ahead.home[k, site] > max(ahead.left[0], home):
            continue
        if travel[site] > 0:
            if is_active(site, ahead) or (case.is_depot[site] and travel[site] == home):
                value = trip_value(case, k, home, site, travel[site], 0, energy_mwh, ahead)
                count = _insert(options, count, value, site, travel[site], FIXED, 0.0)
        elif ahead.home[k, site] < ahead.left[0] or home > ahead.left[0]:  # it may stay
            if ahead.balances[site, 0].has_plug:
                count = _list_powers(case, k, site, energy_mwh, ahead, options, count)
            elif case.is_depot[site] or site == seen.truck_destination[row, k]:
                value = value_later(case, k, site, 0, energy_mwh, ahead) - tie_break(case, site)
                count = _insert(options, count, value, site, 0, FIXED, 0.0)
    if count == 0:  # it keeps its course, or the simulator sends it home
        count = _insert(options, count, 0.0, seen.truck_destination[row, k], ahead.left[0], FIXED, 0.0)
    return count


@inlined
def _list_powers(
    case: Constants, k: int, m: int, energy_mwh: float, ahead: Lookahead, options: Records, count: int
) -> int:
    """No power, the four modes that follow the loads, and then half of the most each way."""
    truck, balance, hours = case.trucks[k], ahead.balances[m, 0], case.interval_h
    least_mw, most_mw = power_range_mw(truck, balance, energy_mwh, hours)
    for i in range(FIXED + 3):
        fixed_mw = 0.5 * (least_mw if i == FIXED + 1 else most_mw if i == FIXED + 2 else 0.0)
        mode = FIXED if i == 0 or i > FIXED else i - 1
        power_mw, is_new = mode_power_mw(balance, mode, fixed_mw, least_mw, most_mw), True
        for other in options[:count]:
            is_new &= other.site != m or abs(other.power_mw - power_mw) > _SAME * truck.power_mw
        if is_new:
            value = value_later(case, k, m, 0, energy_mwh - drained_mwh(truck, power_mw, hours), ahead)
            value += power_gain(case, k, m, 0, power_mw, ahead) * hours - tie_break(case, m)
            count = _insert(options, count, value, m, 0, mode, power_mw)
    return count


@kernel
def _insert(
    options: Records, count: int, value: float, site: int, travel: int, mode: int, power_mw: float
) -> int:
    """Keep the best `MAX_OPTIONS` in order. Of equal ones, the shorter trip and then the earlier is first."""
    at, value = count, value - TIE * travel
    while at > 0 and value > options[at - 1].value + TIE * (site == options[at - 1].site):
        options[at], at = options[at - 1], at - 1
    new = options[at]
    new.value, new.site, new.travel, new.mode, new.power_mw = value, site, travel, mode, power_mw
    return min(count + 1, MAX_OPTIONS)


@kernel
def list_supply_options(case: Constants, m: int, ahead: Lookahead, options: Records) -> int:
    """How much the generator may give to other load. The fuel curve must be that of the later blocks.

    Fuel is spare if nothing later would pay more for it. Where later loads pay just as much, it can be spent
    early, late or evenly.
    """
    hours, (critical_mw, usable_mw) = case.interval_h, fuelled_mw(ahead.balances[m, 0])
    curve, fuel_mwh = fuel_curve(case, m, ahead), ahead.sources[m].fuel_mwh - critical_mw * hours
    margin = case.grid.noncritical_cost - case.grid.sources[m].cost_per_mwh
    usable_mw *= margin > 0.0 or case.settings.offers_losses
    spare_mwh = fuel_mwh - wanted_mwh(curve, margin * 1.000001)
    as_good_mwh = wanted_mwh(curve, margin * 0.999) - (fuel_mwh - spare_mwh)
    evenly_mwh = spare_mwh * usable_mw * hours / max(usable_mw * hours + as_good_mwh, 1e-12)
    amounts_mwh, count = (evenly_mwh, spare_mwh - as_good_mwh, spare_mwh, 0.0, usable_mw * hours / 2, 1e30), 0
    for mode in range(len(amounts_mwh)):
        power_mw, is_new = clip(amounts_mwh[mode] / hours, 0.0, usable_mw), True
        for other in options[:count]:
            is_new &= abs(other.power_mw - power_mw) > _SAME * usable_mw + 1e-9
        if is_new:
            value = margin * power_mw * hours + fuel_value(curve, fuel_mwh - power_mw * hours)
            count = _insert(options, count, value, m, 0, mode, power_mw)
    return count


@inlined
def supply_mw(balance: Record, share: float) -> float:
    """The critical load, the other load that needs no fuel, and a `share` of the rest that can be served."""
    free_mw = clip(balance.solar + balance.trucks - balance.critical, 0.0, balance.other)
    critical_mw = clip(balance.generator + balance.solar + balance.trucks, 0.0, balance.critical)
    return critical_mw + free_mw + share * fuelled_mw(balance)[1]
