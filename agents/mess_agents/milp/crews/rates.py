"""What a feeder costs per hour between two repairs.

Its intervals fall into a few *classes*, from the least load beyond its own supply to the most. Each class has
a rate while the grid is out and one once it is back: the cost of dispatching its mean loads, at given prices.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_agents.milp.search.topologies import OperatingPoints, score_topology
from mess_env.jit import BoolArray, FloatArray, kernel
from mess_env.planning.curves import IslandWorkspace, new_island_workspace
from mess_env.planning.kernels import (
    POINT,
    Grid,
    SwitchingWorkspace,
    System,
    apply_rule,
    feeder_of_buses,
    new_switching_workspace,
)
from mess_env.planning.outlook import build_outlook

CLASSES = 3
_LATE_WEIGHT = 0.05  # of an interval in a class's mean, besides the chance that the grid is still out


class Prices(NamedTuple):
    """In dollars per MWh."""

    fuel: FloatArray  # (sources,) what one more in each tank would gain
    trucks: float  # for which a truck would supply an island that has no other source


class Rates(NamedTuple):
    """What `find_rates` works from."""

    grid: Grid
    points: OperatingPoints  # a row for each feeder and class
    blackout: FloatArray  # (feeders * CLASSES,) dollars per hour
    down: BoolArray  # (branches,) the damage, which the caller sets for the faults
    islands: IslandWorkspace
    switching: SwitchingWorkspace


def classify(system: System, scenarios: Scenarios) -> tuple[Rates, FloatArray]:
    """The rates' inputs but for the prices, and the expected hours for which each rate has held so far.

    The hours are by feeder, interval and rate; there is one more interval, for the end.
    """
    grid, events, outage = system.grid, scenarios.futures.events, scenarios.outage
    outlook = build_outlook(system, events._replace(grid_back=events.grid_back | True), 0, None, True)
    series = [
        np.tensordot(scenarios.probability, part, 1)
        for part in (outlook.load_factor, outlook.solar_mw, outlook.generator_mw)
    ]
    buses, feeders, own = grid.buses, np.arange(len(grid.feeders)), slice(len(grid.microgrids))
    load_mw, on_feeder = (
        series[0][:, buses["profile"]] * buses["load_mw"],
        feeder_of_buses(grid)[:, None] == feeders,
    )
    net_mw = load_mw @ on_feeder - (series[1] + series[2])[:, own] @ on_feeder[grid.microgrids["bus"]]
    member = np.array(
        [_classes(column, outage + _LATE_WEIGHT) for column in net_mw.T]
    )  # (feeders, classes, intervals)
    shares = member * (outage + _LATE_WEIGHT)
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-9)
    load_factor, free_mw, generator_mw = (shares.reshape(-1, len(outage)) @ part for part in series)
    generator_mw[:, grid.sources["kind"] == POINT] = system.trucks["power_mw"].max(initial=0.0)
    value = load_mw * np.where(buses["critical"], grid.critical_cost, grid.noncritical_cost) @ on_feeder
    points = OperatingPoints(
        np.ones(len(free_mw)), load_factor, free_mw, generator_mw, np.zeros_like(free_mw)
    )
    lasting = np.tensordot(scenarios.probability, events.branch_down, 1).mean(axis=0) > 0.5
    blackout = (shares * value.T[:, None]).sum(axis=-1).ravel()
    rates = Rates(grid, points, blackout, lasting, new_island_workspace(grid), new_switching_workspace(grid))
    hours = (
        np.concatenate([member * outage, member * (1.0 - outage) * grid.has_substations], axis=1)
        * system.interval_h
    )
    return rates, np.ascontiguousarray(np.insert(hours.cumsum(axis=-1), 0, 0.0, axis=-1).transpose(0, 2, 1))


def _classes(values: FloatArray, weight: FloatArray) -> BoolArray:
    """Which values belong to each class, by a few rounds of Lloyd's method."""
    centres = np.linspace(values.min(), values.max(), 2 * CLASSES + 1)[1::2]
    for _ in range(4):
        member = np.abs(values - centres[:, None]).argmin(axis=0) == np.arange(CLASSES)[:, None]
        np.divide(member @ (weight * values), member @ weight, out=centres, where=member.any(axis=1))
    return member


def set_prices(rates: Rates, prices: Prices) -> None:
    sources = rates.grid.sources
    rates.points.price[:] = np.where(
        sources["kind"] == POINT, prices.trucks, sources["cost_per_mwh"] + prices.fuel
    )


@kernel
def find_rates(rates: Rates, f: int, found: FloatArray) -> None:
    """Those of feeder `f` by class, first with the grid out and then with it back, where that helps."""
    grid, points, feeder = rates.grid, rates.points, rates.grid.feeders[f]
    for live in range(1 + (feeder.substation >= 0)):
        rates.islands.forest.grid_back[0] = live
        apply_rule(grid, feeder, rates.down, rates.islands.forest, rates.switching)
        for c in range(CLASSES):
            i = f * CLASSES + c
            point = OperatingPoints(
                points.weight[i : i + 1],
                points.load_factor[i:],
                points.free_mw[i:],
                points.generator_mw[i:],
                points.price[i:],
            )
            cost = rates.blackout[i] - score_topology(grid, feeder, point, rates.islands)[0]
            found[c] = found[c] if live else cost
            found[CLASSES + c] = min(found[c], cost)
