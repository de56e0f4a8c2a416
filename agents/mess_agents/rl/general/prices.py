"""What fuel is worth to a microgrid, and from that what power is worth at each source in each block.

Fuel goes to the loads that are expected to pay most for it: the price of the load, less that of generating,
times the chance that the microgrid is still needed then. So its value is concave and piecewise linear, like
the value of water in a reservoir.
"""

from typing import NamedTuple

from mess_agents.rl.general.tables import Constants, Lookahead
from mess_env.jit import Record, inlined, kernel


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
        free_value += hourly * block.hours * ahead.prospects[m, j].weight
    return free_value + fuel_value(case, m, own.fuel_mwh, ahead)


@kernel
def fuel_value(case: Constants, m: int, fuel_mwh: float, ahead: Lookahead) -> float:
    """On the curve that `price_fuel` made, in dollars. Fuel that is not there costs the critical price."""
    curve, low, high = ahead.fuel_curves[m], 0, ahead.sources[m].pieces
    if fuel_mwh <= 0.0:
        return fuel_mwh * case.grid.critical_cost
    if fuel_mwh >= curve[high, 0]:
        return curve[high, 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[middle, 0] <= fuel_mwh else (low, middle)
    share = (fuel_mwh - curve[low, 0]) / (curve[high, 0] - curve[low, 0])
    return curve[low, 1] + share * (curve[high, 1] - curve[low, 1])


@kernel
def note_prices(case: Constants, m: int, amount_mwh: float, ahead: Lookahead) -> None:
    """The mean prices of this much more and less fuel. Marginal ones would promise a truck too much."""
    own = ahead.sources[m]
    value = fuel_value(case, m, own.fuel_mwh, ahead)
    own.price_of_more = (fuel_value(case, m, own.fuel_mwh + amount_mwh, ahead) - value) / amount_mwh
    own.price_of_less = (value - fuel_value(case, m, own.fuel_mwh - amount_mwh, ahead)) / amount_mwh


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
