"""What fuel is worth to a microgrid, and from that what power is worth there in each block.

Fuel goes to the loads that are expected to pay most for it: the price of the load, less that of generating,
times the chance that the outage lasts so long. So its value is concave and piecewise linear, like the value
of water in a reservoir.
"""

from typing import NamedTuple

from mess_agents.rl.general.tables import Constants, Lookahead
from mess_env.jit import FloatArray, Record, inlined, kernel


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


@kernel
def price_fuel(case: Constants, m: int, first: int, ahead: Lookahead) -> float:
    """Make the microgrid's fuel curve for the blocks from `first` on. Returns the value of all it can serve.

    Weights only fall, so the critical loads are in order already, and so are the others. The two are merged.
    """
    grid, own, curve, count = case.grid, ahead.microgrids[m], ahead.fuel_curves[m], ahead.used[0]
    critical_margin = grid.critical_cost - grid.microgrids[m].cost_per_mwh
    other_margin = grid.noncritical_cost - grid.microgrids[m].cost_per_mwh
    i = first if critical_margin > 0.0 else count
    j = first if other_margin > 0.0 else count
    pieces, total_mwh, value = 0, 0.0, 0.0
    while i < count or j < count:
        critical_price = critical_margin * ahead.blocks[i].weight if i < count else -1.0
        other_price = other_margin * ahead.blocks[j].weight if j < count else -1.0
        if critical_price >= other_price:
            mwh, price, i = fuelled_mw(ahead.balances[m, i])[0] * ahead.blocks[i].hours, critical_price, i + 1
        else:
            mwh, price, j = fuelled_mw(ahead.balances[m, j])[1] * ahead.blocks[j].hours, other_price, j + 1
        if mwh > 1e-12:
            pieces, total_mwh, value = pieces + 1, total_mwh + mwh, value + mwh * price
            curve[pieces, 0], curve[pieces, 1] = total_mwh, value
    own.pieces, free_value = pieces, 0.0
    for j in range(first, count):
        balance, block = ahead.balances[m, j], ahead.blocks[j]
        free_mw = balance.solar + balance.trucks
        hourly = grid.critical_cost * min(free_mw, balance.critical)
        hourly += grid.noncritical_cost * clip(free_mw - balance.critical, 0.0, balance.other)
        free_value += hourly * block.hours * block.weight
    return free_value + fuel_value(FuelCurve(curve, pieces, grid.critical_cost), own.fuel_mwh)


@inlined
def fuel_curve(case: Constants, m: int, ahead: Lookahead) -> FuelCurve:
    """The one that `price_fuel` made last."""
    return FuelCurve(ahead.fuel_curves[m], ahead.microgrids[m].pieces, case.grid.critical_cost)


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
def note_prices(own: Record, curve: FuelCurve, amount_mwh: float) -> None:
    """The mean prices of this much more and less fuel. Marginal ones would promise a truck too much."""
    value = fuel_value(curve, own.fuel_mwh)
    own.price_of_more = (fuel_value(curve, own.fuel_mwh + amount_mwh) - value) / amount_mwh
    own.price_of_less = (value - fuel_value(curve, own.fuel_mwh - amount_mwh)) / amount_mwh


@inlined
def power_curve(case: Constants, m: int, j: int, discharging: bool, ahead: Lookahead) -> PowerCurve:
    """Power serves the critical load beyond the generator, and then saves fuel or serves other load."""
    grid, balance, weight, own = case.grid, ahead.balances[m, j], ahead.blocks[j].weight, ahead.microgrids[m]
    critical, other = grid.critical_cost * weight, grid.noncritical_cost * weight
    fuel = own.price_of_more if discharging else own.price_of_less
    fuel += grid.microgrids[m].cost_per_mwh * weight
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
