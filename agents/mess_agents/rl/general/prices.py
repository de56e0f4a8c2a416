"""What fuel is worth to a microgrid, and from that what power is worth at each source in each block.

Fuel goes to the loads that are expected to pay most for it: the price of the load, less that of generating,
times the chance that the microgrid is still needed then. So its value is concave and piecewise linear, like
the value of water in a reservoir.
"""

import math
from typing import NamedTuple

from mess_agents.rl.general.tables import UNPRICED, Constants, Lookahead
from mess_env.jit import FloatArray, Record, inlined, kernel
from mess_env.planning.kernels import SUBSTATION, Grid


class FuelCurve(NamedTuple):
    """What each amount of a microgrid's fuel is worth."""

    corners: FloatArray  # (at least pieces + 1, 2) MWh of fuel, and their value
    pieces: int
    missing_price: float  # of fuel that is not there


class PowerCurve(NamedTuple):
    """The price of one more MWh from the sun or from trucks, which falls in steps as they give more."""

    first_mw: float  # where each step ends. Beyond the third, nothing takes the power
    second_mw: float
    third_mw: float
    first_price: float
    second_price: float
    third_price: float


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def fuelled_mw(balance: Record) -> tuple[float, float]:
    """What the generator could give to critical load and charging, and then to other load."""
    short_mw = balance.critical - balance.solar - balance.trucks
    critical_mw = clip(short_mw, 0.0, balance.generator)
    return critical_mw, clip(short_mw + balance.other, 0.0, balance.generator) - critical_mw


@inlined
def _fuelled_mwh(case: Constants, m: int, j: int, ahead: Lookahead) -> tuple[float, float]:
    """The same over block j, for as much of it as the generator is expected to run.

    Some of the other load's fuel counts as critical until its interval comes, as a stock against errors.
    """
    balance = ahead.balances[m, j]
    (critical_mw, other_mw), hours = fuelled_mw(balance), ahead.blocks[j].hours * (1.0 - balance.tripped)
    safety_mw = min(other_mw, critical_mw * case.settings.safety_sd * case.load_error) * (j > 0)
    return (critical_mw + safety_mw) * hours, (other_mw - safety_mw) * hours


@inlined
def _free_value(grid: Grid, balance: Record, trucks_mw: float) -> float:
    """Of the load that the sun and the trucks serve, in dollars per hour."""
    free_mw = balance.solar + trucks_mw
    hourly = grid.critical_cost * min(free_mw, balance.critical)
    return hourly + grid.noncritical_cost * clip(free_mw - balance.critical, 0.0, balance.other)


@kernel
def price_fuel(case: Constants, m: int, first: int, ahead: Lookahead) -> float:
    """Make the source's fuel curve for the blocks from `first` on. Returns the value of all it can serve.

    Weights only fall, so the critical loads are in order already, and so are the others. The two are merged.
    """
    grid, own, curve, count = case.grid, ahead.sources[m], ahead.fuel_curves[m], ahead.used[0]
    critical_margin = grid.critical_cost - grid.sources[m].cost_per_mwh
    other_margin = grid.noncritical_cost - grid.sources[m].cost_per_mwh
    i = first if critical_margin > 0.0 else count
    j = first if other_margin > 0.0 else count
    pieces, total_mwh, value = 0, 0.0, 0.0
    while i < count or j < count:
        critical_price = critical_margin * ahead.prospects[m, i].weight if i < count else -1.0
        other_price = other_margin * ahead.prospects[m, j].weight if j < count else -1.0
        if critical_price >= other_price:
            mwh, price, i = _fuelled_mwh(case, m, i, ahead)[0], critical_price, i + 1
        else:
            mwh, price, j = _fuelled_mwh(case, m, j, ahead)[1], other_price, j + 1
        if mwh > 1e-12:
            pieces, total_mwh, value = pieces + 1, total_mwh + mwh, value + mwh * price
            curve[pieces, 0], curve[pieces, 1] = total_mwh, value
    own.pieces, free_value = pieces, 0.0
    for j in range(first, count):
        balance, block = ahead.balances[m, j], ahead.blocks[j]
        hourly = _free_value(grid, balance, balance.trucks)
        if balance.tripped > 0.0:
            hourly += balance.tripped * (_free_value(grid, balance, balance.backup) - hourly)
        free_value += hourly * block.hours * ahead.prospects[m, j].weight
    return free_value + fuel_value(fuel_curve(case, m, ahead), own.fuel_mwh)


@inlined
def fuel_curve(case: Constants, m: int, ahead: Lookahead) -> FuelCurve:
    """The one that `price_fuel` made last."""
    return FuelCurve(ahead.fuel_curves[m], ahead.sources[m].pieces, case.grid.critical_cost)


@kernel
def fuel_value(curve: FuelCurve, fuel_mwh: float) -> float:
    """In dollars."""
    corners, low, high = curve.corners, 0, curve.pieces
    if fuel_mwh <= 0.0:
        return fuel_mwh * curve.missing_price
    if fuel_mwh >= corners[high, 0]:
        return corners[high, 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if corners[middle, 0] <= fuel_mwh else (low, middle)
    share = (fuel_mwh - corners[low, 0]) / (corners[high, 0] - corners[low, 0])
    return corners[low, 1] + share * (corners[high, 1] - corners[low, 1])


@kernel
def wanted_mwh(curve: FuelCurve, price: float) -> float:
    """The fuel that is worth more than `price`."""
    corners, piece = curve.corners, 0
    while piece < curve.pieces and (
        corners[piece + 1, 1] - corners[piece, 1] > price * (corners[piece + 1, 0] - corners[piece, 0])
    ):
        piece += 1
    return corners[piece, 0]


@kernel
def note_prices(own: Record, curve: FuelCurve) -> None:
    """The mean prices of `more_mwh` and `less_mwh`. Marginal ones would promise a truck too much."""
    value, own.moved_mwh = fuel_value(curve, own.fuel_mwh), 0.0
    own.price_of_more = (fuel_value(curve, own.fuel_mwh + own.more_mwh) - value) / own.more_mwh
    own.price_of_less = (value - fuel_value(curve, own.fuel_mwh - own.less_mwh)) / own.less_mwh


@inlined
def price_for_truck(case: Constants, truck: Record, energy_mwh: float, ahead: Lookahead) -> None:
    """Note every source's prices for what the truck could bring there, or take away, in one visit.

    A mean over all of a big battery would hide what the first MWh are worth.
    """
    usable_mwh = max((truck.max_mwh if truck.charge_power_mw > 0.0 else energy_mwh) - truck.min_mwh, 0.0)
    supply_mwh = max(energy_mwh - truck.min_mwh, 0.0) if case.settings.counts_supply else math.inf
    for m in range(len(ahead.sources)):
        supply_mwh += math.inf if case.grid.sources[m].kind == SUBSTATION else ahead.sources[m].fuel_mwh
    for m in range(len(ahead.sources)):
        own, balance = ahead.sources[m], ahead.balances[m, 0]
        power_mw = min(truck.power_mw, balance.critical + balance.other) + 1e-6
        own.less_mwh = min(usable_mwh, case.settings.visit_h * power_mw) + 1e-6
        own.more_mwh = min(own.less_mwh, max(supply_mwh - own.fuel_mwh, 1e-6))
        if own.pieces == UNPRICED:
            price_fuel(case, m, 0, ahead)
        note_prices(own, fuel_curve(case, m, ahead))


@inlined
def follow_prices(case: Constants, m: int, moved_mwh: float, ahead: Lookahead) -> None:
    """Count what a truck's plan brings to a source, whose prices hold for only so much."""
    own = ahead.sources[m]
    own.moved_mwh += moved_mwh
    if case.settings.reprices and abs(own.moved_mwh) > own.less_mwh:
        price_fuel(case, m, 0, ahead)
        note_prices(own, fuel_curve(case, m, ahead))


@inlined
def power_curve(case: Constants, m: int, j: int, discharging: bool, ahead: Lookahead) -> PowerCurve:
    """Power serves the critical load beyond the generator, and then saves fuel or serves other load."""
    grid, own = case.grid, ahead.sources[m]
    balance, weight = ahead.balances[m, j], ahead.prospects[m, j].weight
    critical, other = grid.critical_cost * weight, grid.noncritical_cost * weight
    fuel = (own.price_of_more if discharging else own.price_of_less) + grid.sources[m].cost_per_mwh * weight
    all_mw = balance.critical + balance.other
    return PowerCurve(
        balance.critical - balance.generator,
        balance.critical if fuel >= other else all_mw - balance.generator,
        all_mw,
        critical,
        max(min(fuel, critical), other),
        min(fuel, other),
    )


@inlined
def hourly_value(curve: PowerCurve, power_mw: float) -> float:
    """In dollars, apart from a constant."""
    return (
        curve.first_price * min(power_mw, curve.first_mw)
        + curve.second_price * clip(power_mw, curve.first_mw, curve.second_mw)
        + curve.third_price * clip(power_mw, curve.second_mw, curve.third_mw)
    )
