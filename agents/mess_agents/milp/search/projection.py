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
from mess_agents.milp.search.islanding import Islanding
from mess_agents.milp.search.schedule import PERIOD, Problem, Schedule
from mess_agents.milp.search.topologies import (
    Exchanges,
    OperatingPoints,
    find_topology,
    list_exchanges,
    project_periods,
)
from mess_env.jit import BoolArray, FloatArray, IntArray, Records
from mess_env.planning.curves import Curves, new_curves, new_island_workspace
from mess_env.planning.kernels import POINT, count_microgrids, new_switching_workspace

_LISTING_WORK = 30_000  # for the curves of topologies that are merely near the chosen ones
_EXCHANGE_WORK = 20_000  # for one round of branch exchange in the periods after the first
_MOST_OPTIONS, _MANY_LISTED = 400, 40
_SPARE_OPTIONS = 7  # for what is remembered, and what branch exchange finds
_ISLANDINGS = 8  # options that give idle sources an island, or up to a quarter of those listed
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
    rows: list[int] = field(default_factory=list)  # of its periods in the table
    options: list[BoolArray] = field(default_factory=list)
    tried: set[bytes] = field(default_factory=set)
    kept: list[int] = field(default_factory=list)  # options that may not be replaced
    lasting: int = 0  # nor may so many first ones
    complete: bool = False  # no other topology could be better than its options

    @property
    def is_first(self) -> bool:
        return self.periods[0].first == 0


class Projection:
    """`known` are topologies to start from, such as the last decision's."""

    def __init__(
        self,
        window: PlanningWindow,
        effort: float = 1.0,
        known: Topologies | None = None,
        islanding: Islanding | None = None,
    ) -> None:
        grid = window.system.grid
        grid = grid._replace(members=grid.members.copy())  # the kernels reorder it
        self._effort, self._grid, self._may_idle = effort, grid, grid.feeders["may_idle"].tolist()
        self._islanding = islanding or (Islanding(window.system) if any(self._may_idle) else None)
        self._islands, self._switching = new_island_workspace(grid), new_switching_workspace(grid)
        self._branches = [slice(*span) for span in grid.feeders[["first_branch", "end_branch"]].tolist()]
        sources = np.split(len(grid.branches) + grid.members, grid.feeders["end_member"][:-1])
        # The places in a topology that belong to each feeder.
        self._flags = [np.r_[span, own] for span, own in zip(self._branches, sources, strict=True)]
        self._members = count_microgrids(grid).tolist()
        self._has_source = grid.feeders["end_member"] > grid.feeders["first_member"]
        self._microgrid = grid.members[np.minimum(grid.feeders["first_member"], len(grid.members) - 1)]
        self._dispatch_work = (grid.feeders["end_bus"] - grid.feeders["first_bus"]) ** 1.5 / 6.0 + 2.0
        work = effort * _LISTING_WORK / (len(window.probability) * window.blocks * len(grid.feeders))
        self._listed = np.minimum(work / self._dispatch_work, _MOST_OPTIONS).astype(int).tolist()
        self._islandings = [
            max(_ISLANDINGS, n // 4) * idle for n, idle in zip(self._listed, self._may_idle, strict=True)
        ]
        self._room = np.add(self._listed, self._islandings) + _SPARE_OPTIONS
        self._curves = new_curves(len(window.probability), self._room.max(), window.blocks, len(grid.sources))
        self._random = np.random.default_rng(window.start)
        self._table, self._groups = self._group(window)
        self._describe(window)
        by_rule = np.zeros((len(self._table), len(grid.branches) + len(grid.sources)), bool)
        self._project_periods(self._table, True, by_rule, 0)
        for group in self._groups:
            self._start(group, by_rule[group.rows[0]], known or {})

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

    def first_candidates(self, f: int, schedule: Schedule) -> list[int]:
        """Those of a feeder's first topologies that split no island off for a truck which is not there."""
        vacant = self._grid.sources["feeder"] == f
        vacant[schedule.plugged_at[schedule.plugged_at[:, 0] >= 0, 0]] = False
        unfed = (np.array(self._groups[f].options)[:, len(self._grid.branches) :] & vacant).sum(axis=1)
        return np.flatnonzero(unfed <= unfed[0]).tolist()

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
                changed.update(period.scenario for period in group.periods)
        return changed

    def _group(self, window: PlanningWindow) -> tuple[Records, list[_Group]]:
        """A table of the periods by scenario, and the groups: each feeder's first, and then soonest first.

        A feeder's first periods share their options (40). So do, in a hedged window, later ones with the same
        damage, of which it has very many; and those of a large window's feeder with other sources.
        """
        periods = sorted(window.periods, key=lambda period: (period.scenario, period.first, period.feeder))
        table, groups = np.zeros(len(periods), PERIOD), dict[object, _Group]()
        for name, column in zip(Period._fields, zip(*periods, strict=True), strict=True):
            table[name] = column
        for name in ("first_member", "end_member", "may_idle"):
            table[name] = self._grid.feeders[name][table["feeder"]]
        table["options"] = 1
        for row in np.lexsort((table["feeder"], table["first"])).tolist():
            s, f, first, _, grid_back = period = periods[row]
            down = window.scenarios.branch_down[s, first]
            key = f, down[self._branches[f]].tobytes() + bytes([grid_back])
            is_shared = window.hedged or (self._may_idle[f] and self._listed[f] < _MANY_LISTED)
            shared_by = f if first == 0 else key if is_shared else period
            group = groups.get(shared_by) or groups.setdefault(shared_by, _Group(f, down, key))
            group.periods.append(period)
            group.rows.append(row)
        return table, list(groups.values())

    def _describe(self, window: PlanningWindow) -> None:
        self._window, system, scenarios = window, window.system, window.scenarios
        self._limit_mw = scenarios.generator_mw + scenarios.solar_mw + system.trucks["power_mw"].sum()
        start = window.fleet["site"].copy(), window.fleet["energy_mwh"].copy(), window.fuel_mwh
        self._weight = np.ascontiguousarray(window.weight_at(self._grid.sources["bus"]))
        tables = np.split(self._table, np.flatnonzero(np.diff(self._table["scenario"])) + 1)
        self.problems = [
            Problem(
                window.arcs[s],
                tables[s],
                Curves._make(part[s] for part in self._curves),
                scenarios.generator_mw[s],
                scenarios.solar_mw[s],
                self._weight[s],
                window.hours,
                system.trucks,
                self._grid.sources,
                self._grid.members,
                *start,
                bool((self._grid.sources["kind"] == POINT).any()),
            )
            for s in range(len(window.probability))
        ]

    def _start(self, group: _Group, by_rule: BoolArray, known: Topologies) -> None:
        """The first options: the simulator's topology, and known ones for this damage or else for today's."""
        f, locked = group.feeder, self._window.first_topology
        if group.is_first and locked is not None:
            group.options, group.complete = [np.append(locked, np.zeros(len(self._grid.sources), bool))], True
            self._project(group, 0)
            return
        group.options, group.tried = [by_rule], {by_rule[self._flags[f]].tobytes()}
        if self._islanding and self._may_idle[f]:
            self._offer_islands(group, self._islanding)
        congested = self._table["congested"][group.rows].any()
        group.complete = self._window.by_rule or not (self._members[f] > 1 or group.lasting > 1 or congested)
        if group.complete or not (group.is_first or self._members[f] > 1 or self._listed[f] > 1):
            return
        earlier = known.get(group.key)
        if earlier is None:
            others = (options for (feeder, _), options in known.items() if feeder == f)
            earlier = [
                self._find(group, closed, _NO_POINTS, Exchanges(0, 0)) for closed in next(others, [])[:2]
            ]
        self._offer(group, itertools.chain(earlier, self._nearby(group, by_rule)), [0])

    def _offer_islands(self, group: _Group, islanding: Islanding) -> None:
        f, by_rule = group.feeder, group.options[0]
        size = self._islandings[f], self._listed[f] >= _MANY_LISTED
        found = islanding.topologies(group.key, group.down, group.periods[0].grid_back, by_rule, *size)
        if self._window.by_rule:  # then all that is left to choose is the connection point of an island
            found = [np.append(by_rule[: len(group.down)], topology[len(group.down) :]) for topology in found]
        self._offer(group, found, [0])
        group.lasting = len(group.options)

    def _nearby(self, group: _Group, centre: BoolArray) -> Iterator[BoolArray]:
        """As many topologies as the window's size allows, breadth first. If that is all, it says so."""
        f, flags = group.feeder, self._flags[group.feeder]
        if self._listed[f] < 2:
            return
        queue, met, moves = [centre], {centre[flags].tobytes()}, np.zeros((4 * _MOST_OPTIONS, 3), np.int64)
        for closed in queue:
            self._islands.forest.grid_back[:] = group.periods[0].grid_back
            count = list_exchanges(self._grid, f, group.down, closed, self._islands, self._switching, moves)
            for _, closing, opening in sorted(moves[:count].tolist()):
                near = closed.copy()
                near[closing], near[opening] = True, False
                if (key := near[flags].tobytes()) not in met:
                    if len(met) > self._listed[f]:
                        return
                    met.add(key)
                    queue.append(near)
                    yield near
        group.complete = len(group.options) == len(group.tried) and group.lasting <= 1

    def _offer(self, group: _Group, topologies: Iterable[BoolArray], in_use: list[int]) -> bool:
        """Add those that are new to a group's options, over ones that are not in use if there is no room."""
        flags, room = self._flags[group.feeder], self._room[group.feeder]
        slots = [
            *range(len(group.options), room),
            *sorted(set(range(group.lasting, len(group.options))) - set(in_use)),
        ]
        added = 0
        for closed in topologies:
            if (key := closed[flags].tobytes()) not in group.tried and added < len(slots):
                group.tried.add(key)
                group.options[slots[added] : slots[added] + 1] = [closed]
                self._project(group, slots[added])
                added += 1
        self._table["options"][group.rows] = len(group.options)
        return added > 0

    def _project(self, group: _Group, option: int) -> None:
        self._project_periods(self._table[group.rows], False, group.options[option][None], option)

    def _project_periods(self, table: Records, by_rule: bool, closed: BoolArray, option: int) -> None:
        scenarios, work = self._window.scenarios, (self._islands, self._switching)
        conditions = scenarios.branch_down, scenarios.load_factor, self._limit_mw
        project_periods(self._grid, table, by_rule, closed, conditions, int(option), self._curves, *work)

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
        return free_mw, self._grid.sources["cost_per_mwh"] + scarcity / np.maximum(self._weight, 1e-9)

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
