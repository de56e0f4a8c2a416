"""Topologies that give idle sources islands of their own.

The switching rule joins every bus to the first source that reaches it. Where voltage or ratings then shed
load, a microgrid or a truck can serve more from an island of its own. Branch exchange never finds these.
"""

import itertools

import numpy as np

from mess_agents.milp.search.topologies import Exchanges, OperatingPoints, find_topology, split_off
from mess_env.jit import BoolArray
from mess_env.planning.curves import new_island_workspace
from mess_env.planning.kernels import (
    MICROGRID,
    POINT,
    SUBSTATION,
    System,
    new_switching_workspace,
    with_points_first,
)

# Typical prices of a microgrid's and a truck's energy, as shares of the noncritical load's. The truck's is
# the higher, so that it gets no more load than the network needs it to.
_FUEL_PRICE, _TRUCK_PRICE = 0.75, 0.8
_WORTH_A_TRUCK = 0.02  # of the most that it can gain in an hour
_ANY = Exchanges(1, 1 << 30)


class Islanding:
    """Finds them at typical loads and prices, and remembers them for each damage."""

    def __init__(self, system: System) -> None:
        self._grid = grid = with_points_first(system.grid, ())  # a copy, since the kernels reorder it
        self._workspaces = new_island_workspace(grid), new_switching_workspace(grid)
        self._trucks, self._rating_mw = len(system.trucks), system.trucks["power_mw"].max(initial=0.0)
        forecast, kind = system.uncertainty.forecast, grid.sources["kind"]
        load_factor = (forecast.mean(axis=0) + forecast.max(axis=0)) / 2.0
        price = np.maximum(grid.sources["cost_per_mwh"], _FUEL_PRICE * grid.noncritical_cost)
        price[kind == POINT] = _TRUCK_PRICE * grid.noncritical_cost
        free_mw = (kind == SUBSTATION) * (load_factor @ grid.profile_mw.sum(axis=1))
        parts = load_factor, free_mw, grid.sources["generator_mw"], price
        self._typical = OperatingPoints(np.ones(1), *(np.array([part]) for part in parts))
        self._found: dict[tuple[object, ...], list[BoolArray]] = {}

    def topologies(
        self,
        key: tuple[int, bytes],
        down: BoolArray,
        grid_back: bool,
        by_rule: BoolArray,
        most: int,
        every: bool,
    ) -> list[BoolArray]:
        """For the feeder and damage that `key` names: the best without trucks, and then those for trucks.

        These are for each connection point, each two, and so on; `most` in all. Unless `every` one is asked
        for, each further truck must gain something.
        """
        if (key, most, every) not in self._found:
            self._workspaces[0].forest.grid_back[:] = grid_back
            self._found[key, most, every] = self._find(key[0], down, by_rule, most, every)
        return self._found[key, most, every]

    def _find(self, f: int, down: BoolArray, by_rule: BoolArray, most: int, every: bool) -> list[BoolArray]:
        grid, feeder = self._grid, self._grid.feeders[f]
        own = np.sort(grid.members[feeder["first_member"] : feeder["end_member"]])
        base, found = by_rule.copy(), []
        for m in own[grid.sources["kind"][own] == MICROGRID].tolist():
            gain, split = self._split(down, base, m, ())
            found += [split] * (every and gain > -np.inf)
            base = split if gain > 0.0 else base
        find_topology(grid, f, down, self._typical, _ANY, base, *self._workspaces)
        points = own[grid.sources["kind"][own] == POINT].tolist()
        least = -np.inf if every else _WORTH_A_TRUCK * self._rating_mw * grid.critical_cost
        found.insert(0, base)
        level: dict[tuple[int, ...], BoolArray] = {(): base}
        for _ in range(self._trucks):
            gains = {}
            for (used, topology), m in itertools.product(level.items(), points):
                if len(found) < most and m > max(used, default=-1):
                    gains[*used, m] = self._split(down, topology, m, (*used, m))
            ranked = sorted(gains, key=lambda used: -gains[used][0])
            level = {used: gains[used][1] for used in ranked if gains[used][0] > least}
            found += level.values()
        return found[:most]

    def _split(
        self, down: BoolArray, start: BoolArray, m: int, used: tuple[int, ...]
    ) -> tuple[float, BoolArray]:
        """Split source `m` off, with a truck at each connection point that is `used`."""
        generator_mw, topology = self._typical.generator_mw.copy(), start.copy()
        generator_mw[0, list(used)] = self._rating_mw
        points, f = self._typical._replace(generator_mw=generator_mw), int(self._grid.sources["feeder"][m])
        gain = split_off(self._grid, m, points, topology, *self._workspaces)
        if gain > -np.inf:
            gain += find_topology(self._grid, f, down, points, _ANY, topology, *self._workspaces)
        return gain, topology
