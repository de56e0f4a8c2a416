"""A window with its networks projected out: a topology for each period, and the curves that follow."""

from collections import defaultdict

import numpy as np

from mess_agents.milp.model.window import Period, Window
from mess_agents.milp.search.schedule import Problem, Schedule
from mess_agents.milp.search.topologies import (
    NEAR,
    OperatingPoints,
    choose_by_rule,
    list_exchanges,
    raise_value,
)
from mess_env.jit import BoolArray, FloatArray
from mess_env.planning.curves import Curves, new_curves, new_island_workspace, project
from mess_env.planning.kernels import new_switching_workspace


class Projection:
    """Starts from the simulator's topologies. `locked` fixes those of the first interval."""

    def __init__(self, window: Window, locked: BoolArray | None = None) -> None:
        system, scenarios = window.system, window.scenarios
        self.window, self.closed = window, np.zeros_like(scenarios.branch_down)
        self._grid = grid = system.grid
        self.shared_feeders = np.flatnonzero(np.bincount(grid.microgrids["feeder"]) > 1).tolist()
        self._islands, self._switching = new_island_workspace(grid), new_switching_workspace(grid)
        self._own_mw = scenarios.generator_mw + scenarios.solar_mw
        self._limit_mw = self._own_mw + system.trucks["power_mw"].sum()
        self._branches = [slice(*span) for span in grid.feeders[["first_branch", "end_branch"]].tolist()]
        self._curves = new_curves(*scenarios.load_factor.shape[:2], len(grid.microgrids))
        self.problems = [
            Problem(
                window.arcs[s],
                Curves._make(part[s] for part in self._curves),
                scenarios.generator_mw[s],
                scenarios.solar_mw[s],
                scenarios.weight[s],
                system.trucks,
                window.fleet,
                grid.microgrids,
                window.fuel_mwh,
                system.interval_h,
                (grid.critical_cost, grid.noncritical_cost),
            )
            for s in range(len(window.probability))
        ]

        # A feeder's first periods form one group, which shares its topology (40). Each later one is alone.
        groups: dict[tuple[int, ...], list[Period]] = defaultdict(list)
        for period in window.periods:
            groups[period if period.first else (period.feeder,)].append(period)
        self.free_groups: list[list[list[Period]]] = [[] for _ in grid.feeders]
        for group in groups.values():
            s, f, first, _ = group[0]
            if first == 0 and locked is not None:
                self.switch(group, locked)
            else:
                choose_by_rule(
                    grid,
                    f,
                    scenarios.branch_down[s, first],
                    self.closed[s, first],
                    self._islands,
                    self._switching,
                )
                self.switch(group, self.closed[s, first])
                self.free_groups[f].append(group)

    def operating_points(self, schedules: list[Schedule], stretch: bool) -> tuple[FloatArray, FloatArray]:
        """The supply at hand and its price, by (scenario, interval, microgrid).

        With `stretch`, a discharging truck counts at its full rating, in case only the network holds it back.
        """
        supply_mw, rating = self._own_mw.copy(), self.window.system.trucks["power_mw"]
        for s, schedule in enumerate(schedules):
            k, t = np.nonzero(schedule.plugged_at >= 0)
            power_mw = schedule.power_mw[k, t]
            power_mw = np.where(stretch & (power_mw >= 0.0), rating[k], power_mw)
            np.add.at(supply_mw[s], (t, schedule.plugged_at[k, t]), power_mw)
        price = np.array([schedule.price for schedule in schedules])[:, None]
        return np.maximum(supply_mw, 0.0), np.broadcast_to(price, supply_mw.shape)

    def exchange(
        self, f: int, supply_mw: FloatArray, price: FloatArray, reach: int
    ) -> list[tuple[list[Period], BoolArray]]:
        """The groups of a feeder's periods for which branch exchange finds a better topology, with it."""
        scenarios, proposals = self.window.scenarios, []
        for group in self.free_groups[f]:
            s, t = np.array([(p.scenario, t) for p in group for t in range(p.first, p.end)]).T
            points = OperatingPoints(
                self.window.probability[s] * scenarios.weight[s, t],
                scenarios.load_factor[s, t],
                supply_mw[s, t],
                price[s, t],
            )
            closed, down = self.topology(group), scenarios.branch_down[s[0], t[0]]
            if raise_value(self._grid, f, down, points, reach, closed, self._islands, self._switching):
                proposals.append((group, closed))
        return proposals

    def topology(self, group: list[Period]) -> BoolArray:
        return self.closed[group[0].scenario, group[0].first].copy()

    def neighbours(self, group: list[Period], closed: BoolArray) -> list[BoolArray]:
        """The topologies for a group that are one short exchange from `closed`."""
        s, f, first, _ = group[0]
        down = self.window.scenarios.branch_down[s, first]
        moves = np.zeros((2 * NEAR * len(closed) + 1, 2), np.int64)
        moves = moves[: list_exchanges(self._grid, f, down, closed, self._islands, self._switching, moves)]
        found = np.tile(closed, (len(moves), 1))
        np.put_along_axis(found, moves, np.array([True, False]), axis=1)
        return list(found)

    def two_away(self, group: list[Period]) -> list[BoolArray]:
        """The topologies that are one or two short exchanges from a group's."""
        own = self.topology(group)
        found = {
            far.tobytes(): far
            for near in self.neighbours(group, own)
            for far in (near, *self.neighbours(group, near))
        }
        return [closed for key, closed in found.items() if key != own.tobytes()]

    def switch(self, group: list[Period], closed: BoolArray) -> None:
        """Give a group of periods a topology."""
        for s, f, first, end in group:
            self.closed[s, first:end, self._branches[f]] = closed[self._branches[f]]
            load_factor, curves = self.window.scenarios.load_factor[s], self.problems[s].curves
            project(
                self._grid, f, (first, end), closed, load_factor, self._limit_mw[s], curves, self._islands
            )
