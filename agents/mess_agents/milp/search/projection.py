"""A window with its networks projected out: some topologies for each period, and the curves that follow.

Work is counted in dispatches, scaled by the size of their feeder. A window that is small enough gets every
topology. A larger one gets those that branch exchange finds at the prices and powers of the latest schedules.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from mess_agents.milp.model.window import Period, PlanningWindow
from mess_agents.milp.search.schedule import PERIOD, Problem, Schedule
from mess_agents.milp.search.topologies import (
    Exchanges,
    OperatingPoints,
    find_topology,
    list_exchanges,
    project_periods,
)
from mess_env.jit import BoolArray, FloatArray, IntArray
from mess_env.planning.curves import Curves, new_curves, new_island_workspace
from mess_env.planning.kernels import count_microgrids, new_switching_workspace

_LISTING_WORK = 30_000  # for the curves of topologies that are merely near the chosen ones
_EXCHANGE_WORK = 20_000  # for one round of branch exchange in the periods after the first
_MOST_OPTIONS = 400
_SPARE_OPTIONS = 7  # for what is remembered, and what branch exchange finds
_MOST_REMEMBERED = 3
_MOST_POINTS = 4  # on which a topology is judged
_ANY = 1 << 30
_NO_POINTS = OperatingPoints(np.zeros(0), *np.zeros((4, 0, 1)))

Topologies: TypeAlias = dict[tuple[int, bytes], list[BoolArray]]  # by feeder, and its damage and grid


@dataclass
class _Group:
    """Periods with the same damage that choose from the same options."""

    feeder: int
    down: BoolArray
    key: tuple[int, bytes]  # of `Topologies`
    periods: list[Period] = field(default_factory=list)
    rows: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))  # in each scenario's table
    options: list[BoolArray] = field(default_factory=list)
    tried: set[bytes] = field(default_factory=set)
    kept: list[int] = field(default_factory=list)  # options that may not be replaced
    complete: bool = False  # no other topology could be better than its options

    @property
    def is_first(self) -> bool:
        return self.periods[0].first == 0


class Projection:
    """`known` are topologies to start from, such as the last decision's."""

    def __init__(self, window: PlanningWindow, effort: float = 1.0, known: Topologies | None = None) -> None:
        self._effort, self._grid = effort, (grid := window.system.grid)
        self._islands, self._switching = new_island_workspace(grid), new_switching_workspace(grid)
        self._branches = [slice(*span) for span in grid.feeders[["first_branch", "end_branch"]].tolist()]
        self._members = count_microgrids(grid).tolist()
        self._has_source = grid.feeders["end_member"] > grid.feeders["first_member"]
        self._microgrid = grid.members[np.minimum(grid.feeders["first_member"], len(grid.members) - 1)]
        self._dispatch_work = (grid.feeders["end_bus"] - grid.feeders["first_bus"]) ** 1.5 / 6.0 + 2.0
        work = effort * _LISTING_WORK / (len(window.probability) * window.blocks * len(grid.feeders))
        self._listed = np.minimum(work / self._dispatch_work, _MOST_OPTIONS).astype(int).tolist()
        options = max(self._listed) + _SPARE_OPTIONS
        self._curves = new_curves(len(window.probability), options, window.blocks, len(grid.sources))
        self._random = np.random.default_rng(window.start)
        self._tables, self._groups = self._group(window)
        self._describe(window)
        by_rule = [np.zeros((len(table), len(grid.branches)), bool) for table in self._tables]
        for s, table in enumerate(self._tables):
            self._project_periods(s, table, True, by_rule[s], 0)
        for group in self._groups:
            s = group.periods[0].scenario
            self._start(group, by_rule[s][group.rows[s][0]], known or {})

    def commit(self, window: PlanningWindow, options: IntArray) -> None:
        """Go over to the committed form of the same window, whose first topologies are these options."""
        self._describe(window)
        for group, option in zip(self._groups, options, strict=False):
            self._project(group, option)

    def first_options(self, schedule: Schedule) -> IntArray:
        """A schedule's topologies in the first block, by feeder."""
        return schedule.option[0, self._microgrid] * self._has_source

    def first_counts(self) -> list[int]:
        """How many topologies each feeder can begin with."""
        return [len(group.options) for group in self._groups[: len(self._members)]]

    def closed(self, schedules: list[Schedule]) -> BoolArray:
        """The schedules' switches, (scenarios, blocks, branches)."""
        closed = np.zeros_like(self._window.scenarios.branch_down)
        for group in self._groups:
            branches = self._branches[group.feeder]
            for (s, _, first, end, _), option in zip(
                group.periods, self._chosen(group, schedules), strict=True
            ):
                closed[s, first:end, branches] = group.options[option][branches]
        return closed

    def in_use(self, schedules: list[Schedule]) -> Topologies:
        """The topologies that the schedules use most, where there is a choice."""
        known: Topologies = defaultdict(list)
        for group in self._groups:
            if len(group.options) > 1:
                uses = np.bincount(self._chosen(group, schedules))
                most = np.argsort(-uses, kind="stable")[: min(np.count_nonzero(uses), _MOST_REMEMBERED)]
                known[group.key] += [group.options[option] for option in most]
        return {key: options[: _MOST_REMEMBERED + 1] for key, options in known.items()}

    def keep(self, schedules: list[Schedule]) -> None:
        """Keep these schedules' topologies on offer, while others are searched."""
        for group in self._groups:
            group.kept = self._chosen(group, schedules)

    def widen(self, schedules: list[Schedule], stretch: bool) -> set[int]:
        """Offer new topologies in place of those that the schedules do not use. Returns their scenarios.

        With `stretch`, a discharging truck counts at its full rating, in case only the network holds it back.
        """
        free_mw, price = self._operating_points(schedules, stretch)
        work, reach, changed = self._effort * _EXCHANGE_WORK, int(np.ceil(self._effort**0.5)), set[int]()
        for group in self._groups:
            if work <= 0.0:
                break
            if group.complete:
                continue
            chosen, f = self._chosen(group, schedules), group.feeder
            points, own = self._points(group, free_mw, price), group.options[self._random.choice(chosen)]
            # Handing load to another microgrid moves the prices, so a short step may gain more.
            limits = (_ANY, 1) if self._members[f] > 1 else (_ANY,)
            found = [self._find(group, own, points, Exchanges(reach, most)) for most in limits]
            dispatches = (
                2 * reach * np.count_nonzero(~own[self._branches[f]]) * len(limits) * len(points.weight)
            )
            work -= dispatches * self._dispatch_work[f] * (not group.is_first)
            if self._offer(group, itertools.chain(found, self._nearby(group, own)), chosen + group.kept):
                changed.update(group.rows)
        return changed

    def _group(self, window: PlanningWindow) -> tuple[list[np.ndarray], list[_Group]]:
        """Each scenario's table of periods, and the groups: each feeder's first, and then soonest first.

        A feeder's first periods share their options (40). So do, in a hedged window, later ones with the same
        damage, of which it has very many.
        """
        rows: list[list[tuple[int, ...]]] = [[] for _ in window.probability]
        groups: dict[object, _Group] = {}
        for period in sorted(window.periods, key=lambda period: (period.first, period.feeder)):
            s, f, first, end, grid_back = period
            down = window.scenarios.branch_down[s, first]
            key = f, down[self._branches[f]].tobytes() + bytes([grid_back])
            name = f if first == 0 else key if window.hedged else period
            group = groups.get(name) or groups.setdefault(name, _Group(f, down, key))
            group.periods.append(period)
            group.rows[s].append(len(rows[s]))
            rows[s].append((f, first, end, 1, False, grid_back))
        return [np.array(table, PERIOD) for table in rows], list(groups.values())

    def _describe(self, window: PlanningWindow) -> None:
        self._window, system, scenarios = window, window.system, window.scenarios
        self._limit_mw = scenarios.generator_mw + scenarios.solar_mw + system.trucks["power_mw"].sum()
        start = window.fleet["site"].copy(), window.fleet["energy_mwh"].copy(), window.fuel_mwh
        self.problems = [
            Problem(
                window.arcs[s],
                self._tables[s],
                Curves._make(part[s] for part in self._curves),
                scenarios.generator_mw[s],
                scenarios.solar_mw[s],
                scenarios.weight[s],
                window.hours,
                system.trucks,
                self._grid.sources,
                *start,
            )
            for s in range(len(window.probability))
        ]

    def _start(self, group: _Group, by_rule: BoolArray, known: Topologies) -> None:
        """The first options: the simulator's topology, and known ones for this damage or else for today's."""
        f, locked = group.feeder, self._window.first_topology
        if group.is_first and locked is not None:
            group.options, group.complete = [locked], True
            self._project(group, 0)
            return
        group.options, group.tried = [by_rule], {by_rule[self._branches[f]].tobytes()}
        congested = (self._tables[s]["congested"][rows].any() for s, rows in group.rows.items())
        group.complete = not (self._members[f] > 1 or any(congested))
        if group.complete or not (group.is_first or self._members[f] > 1 or self._listed[f] > 1):
            return
        earlier = known.get(group.key)
        if earlier is None:
            others = (options for (feeder, _), options in known.items() if feeder == f)
            earlier = [
                self._find(group, closed, _NO_POINTS, Exchanges(0, 0)) for closed in next(others, [])[:2]
            ]
        self._offer(group, itertools.chain(earlier, self._nearby(group, by_rule)), [0])

    def _nearby(self, group: _Group, centre: BoolArray) -> Iterator[BoolArray]:
        """As many topologies as the window's size allows, breadth first. If that is all, it says so."""
        f, branches = group.feeder, self._branches[group.feeder]
        if self._listed[f] < 2:
            return
        queue, met, moves = [centre], {centre[branches].tobytes()}, np.zeros((4 * _MOST_OPTIONS, 3), np.int64)
        for closed in queue:
            self._islands.forest.grid_back[:] = group.periods[0].grid_back
            count = list_exchanges(self._grid, f, group.down, closed, self._islands, self._switching, moves)
            for _, closing, opening in sorted(moves[:count].tolist()):
                near = closed.copy()
                near[closing], near[opening] = True, False
                if (key := near[branches].tobytes()) not in met:
                    if len(met) > self._listed[f]:
                        return
                    met.add(key)
                    queue.append(near)
                    yield near
        group.complete = len(group.options) == len(group.tried)

    def _offer(self, group: _Group, topologies: Iterable[BoolArray], in_use: list[int]) -> bool:
        """Add those that are new to a group's options, over ones that are not in use if there is no room."""
        branches, room = self._branches[group.feeder], self._listed[group.feeder] + _SPARE_OPTIONS
        slots = [*range(len(group.options), room), *sorted(set(range(len(group.options))) - set(in_use))]
        added = 0
        for closed in topologies:
            if (key := closed[branches].tobytes()) not in group.tried and added < len(slots):
                group.tried.add(key)
                group.options[slots[added] : slots[added] + 1] = [closed]
                self._project(group, slots[added])
                added += 1
        for s, rows in group.rows.items() if added else ():
            self._tables[s]["options"][rows] = len(group.options)
        return added > 0

    def _project(self, group: _Group, option: int) -> None:
        for s, rows in group.rows.items():
            closed = group.options[option][None].repeat(len(rows), axis=0)
            self._project_periods(s, self._tables[s][rows], False, closed, option)

    def _project_periods(
        self, s: int, table: np.ndarray, by_rule: bool, closed: BoolArray, option: int
    ) -> None:
        curves = Curves._make(part[s, option] for part in self._curves)
        scenarios = self._window.scenarios
        conditions = scenarios.branch_down[s], scenarios.load_factor[s], self._limit_mw[s]
        project_periods(
            self._grid, table, by_rule, closed, conditions, curves, self._islands, self._switching
        )

    def _find(
        self, group: _Group, start: BoolArray, points: OperatingPoints, exchanges: Exchanges
    ) -> BoolArray:
        closed, self._islands.forest.grid_back[:] = start.copy(), group.periods[0].grid_back
        find_topology(
            self._grid, group.feeder, group.down, points, exchanges, closed, self._islands, self._switching
        )
        return closed

    def _chosen(self, group: _Group, schedules: list[Schedule]) -> list[int]:
        if len(group.options) == 1:
            return [0] * len(group.periods)
        m = self._microgrid[group.feeder]
        return [schedules[period.scenario].option[period.first, m] for period in group.periods]

    def _operating_points(self, schedules: list[Schedule], stretch: bool) -> tuple[FloatArray, FloatArray]:
        """The free power at hand and the price of generated power, by (scenario, block, microgrid)."""
        scenarios, rating = self._window.scenarios, self._window.system.trucks["power_mw"]
        free_mw = scenarios.solar_mw.copy()
        for s, schedule in enumerate(schedules):
            k, t = np.nonzero(schedule.plugged_at >= 0)
            power_mw = schedule.power_mw[k, t]
            power_mw = np.where(stretch & (power_mw > 0.0), rating[k] * schedule.plugged[k, t], power_mw)
            np.add.at(free_mw[s], (t, schedule.plugged_at[k, t]), power_mw)
        scarcity = np.array([schedule.fuel_price for schedule in schedules])[:, None]
        return free_mw, self._grid.sources["cost_per_mwh"] + scarcity / np.maximum(scenarios.weight, 1e-9)[
            ..., None
        ]

    def _points(self, group: _Group, free_mw: FloatArray, price: FloatArray) -> OperatingPoints:
        """Evenly spaced ones of the group's blocks. A first group, whose topology is executed, gets more."""
        window, scenarios = self._window, self._window.scenarios
        if window.hedged and group.is_first:  # its scenarios differ only in their prices
            free, mean_price = (np.tensordot(window.probability, part[:, :1], 1) for part in (free_mw, price))
            return OperatingPoints(
                np.ones(1), scenarios.load_factor[0, :1], free, scenarios.generator_mw[0, :1], mean_price
            )
        cells = np.array([(s, t) for s, _, first, end, _ in group.periods for t in range(first, end)])
        most = int(_MOST_POINTS * max(self._effort, 1.0) * (4 if group.is_first else 1))
        if len(cells) > most:
            cells = cells[((np.arange(most) + self._random.random()) * len(cells) / most).astype(int)]
        s, t = cells.T
        weight = window.probability[s] * scenarios.weight[s, t] * self.problems[0].hours[t]
        return OperatingPoints(
            weight, scenarios.load_factor[s, t], free_mw[s, t], scenarios.generator_mw[s, t], price[s, t]
        )
