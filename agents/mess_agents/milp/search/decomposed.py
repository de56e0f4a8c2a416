"""The `decomposed` method: a search for a good solution of the model, through its structure.

1. Project the networks out (`projection`).
2. SearchWorkspace each scenario's routes on its own (`search`).
3. Try each first move that a scenario wants in all of them, and keep the best expectation (39).
4. Exchange branches at the operating points found, and keep what lowers the cost.

Every budget is a count of iterations, so the answer does not depend on the machine's speed.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.model.window import Period, Plan, Window
from mess_agents.milp.search.insertion import FREE
from mess_agents.milp.search.projection import Projection
from mess_agents.milp.search.routes import improve, new_search_workspace
from mess_agents.milp.search.schedule import Schedule, evaluate, new_schedule
from mess_env.jit import BoolArray, IntArray

# Iterations per truck at an effort of 1.
_LEAD_ITERATIONS = 30  # the likeliest scenario, whose routes seed the others
_OWN_ITERATIONS = 5  # each other scenario
_CANDIDATE_ITERATIONS = 2  # each scenario, under each candidate for the first move
_CANDIDATES = 4
_ALTERNATIONS = 4
_WORTH_A_ROUND = 1e-3  # of the cost
_MOST_EXCHANGES = 30  # these two count per group of periods, in feeders with several microgrids
_JUMPS = 6
_MOST_GROUPS = 10  # of a shared feeder's periods; with more, only the first one's partitions are redrawn
_RESTART_INTERVALS = 120  # scenario-intervals that restarts may cover in all: one window of the paper's size


def solve_decomposed(
    window: Window,
    *,
    starts: Sequence[IntArray] = (),
    effort: float = 1.0,
    seed: int = 0,
    locked: tuple[IntArray, BoolArray] | None = None,
) -> Plan:
    """`starts` are routes to try, (trucks, intervals). `locked` fixes the first destinations and switches."""
    if locked is not None:
        return _Solver(window, effort, seed, locked[1]).solve(starts, locked[0])
    solver, free = _Solver(window, effort, seed, None), np.full(len(window.fleet), FREE)
    plan = solver.solve(starts, free)
    # Where microgrids share a feeder, the first partitions shape all the rest, so others get their own solve.
    restarts = int(effort * _RESTART_INTERVALS / (len(window.arcs) * window.intervals))
    for closed in solver.other_first_partitions()[:restarts]:
        rival = _Solver(window, effort, seed, closed).solve([*starts, plan.destination[0]], free)
        plan = min(plan, rival, key=lambda candidate: candidate.cost)
    return plan


class _Solver:
    def __init__(self, window: Window, effort: float, seed: int, closed: BoolArray | None) -> None:
        self._window, self._effort, self._projection = window, effort, Projection(window, closed)
        self._probability = window.probability
        self._blackout_cost = float(self._probability @ window.blackout_cost())
        self._shape = len(window.fleet), window.intervals, len(window.fuel_mwh)
        self._search = new_search_workspace(*self._shape, len(window.system.map.sites))
        self._random = np.random.default_rng([seed, window.start, 1])
        self._choices = window.arcs["exists"].sum(axis=-1).max(initial=1)

    def solve(self, starts: Sequence[IntArray], first_moves: IntArray) -> Plan:
        schedules = self._search_each(starts, first_moves)
        schedules = self._alternate(schedules, first_moves, stretch=True)
        schedules = self._share_first_move(schedules)
        schedules = self._alternate(schedules, schedules[0].requests[:, 0].copy(), stretch=False)
        return Plan(
            destination=np.array([schedule.requests for schedule in schedules]),
            power_mw=np.array([schedule.power_mw for schedule in schedules]),
            supply_mw=np.array([schedule.supply_mw for schedule in schedules]),
            closed=self._projection.closed,
            cost=self._blackout_cost - self._expected_gain(schedules),
        )

    def other_first_partitions(self) -> list[BoolArray]:
        """First topologies that differ a little from the plan's in one shared feeder, in random order."""
        projection = self._projection
        firsts = [projection.free_groups[f][0] for f in projection.shared_feeders]
        return list(
            self._random.permutation([closed for group in firsts for closed in projection.two_away(group)])
        )

    def _search_each(self, starts: Sequence[IntArray], first_moves: IntArray) -> list[Schedule]:
        """Each scenario's own best routes."""
        depots = np.repeat(self._window.system.trucks["depot"][:, None], self._window.intervals, axis=1)
        schedules = [self._improved(0, [*starts, depots], first_moves, _LEAD_ITERATIONS)]
        for s in range(1, len(self._probability)):
            known = [*starts, *(schedule.requests for schedule in schedules[:2])]
            schedules.append(self._improved(s, known, first_moves, _OWN_ITERATIONS))
        return schedules

    def _share_first_move(self, own: list[Schedule]) -> list[Schedule]:
        """The best schedules that agree on the first interval's destinations."""
        backers: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for s, schedule in enumerate(own):
            backers[tuple(schedule.requests[:, 0])].append(s)
        ranked = sorted(backers, key=lambda move: -self._probability[backers[move]].sum())
        options = []
        for move in ranked[: math.ceil(_CANDIDATES * self._effort)]:
            lead = own[backers[move][0]].requests
            options.append(self._commit_to(np.array(move, np.int64), own, lead))
        best = max(options, key=self._expected_gain)
        if len(ranked) > 1:
            best = self._compromise(best, own)
        return best

    def _commit_to(self, move: IntArray, own: list[Schedule], lead: IntArray) -> list[Schedule]:
        schedules = []
        for s, schedule in enumerate(own):
            agrees = (schedule.requests[:, :1] == move[:, None]).reshape(-1, 1)
            starts = [np.where(agrees, schedule.requests, lead), lead]
            schedules.append(self._improved(s, starts, move, _CANDIDATE_ITERATIONS))
        return schedules

    def _compromise(self, best: list[Schedule], own: list[Schedule]) -> list[Schedule]:
        """The best first move may be no scenario's favourite: vary the trucks that they disagree on."""
        wishes = np.array([schedule.requests[:, 0] for schedule in own])
        possible = self._window.arcs["exists"][0, :, 0, SOURCE]
        support = np.zeros(possible.shape)
        np.add.at(support, (np.arange(wishes.shape[1]), wishes), self._probability[:, None])
        disputed = possible & ((support > 0).sum(axis=1) > 1)[:, None]
        changes = sorted(np.argwhere(disputed).tolist(), key=lambda change: -support[change[0], change[1]])
        tried, budget = {tuple(wish) for wish in wishes}, math.floor(_CANDIDATES * self._effort / 2)
        for k, site in changes:
            lead = best[0].requests.copy()
            lead[k, 0] = site
            if budget and tuple(lead[:, 0]) not in tried:
                tried.add(tuple(lead[:, 0]))
                budget -= 1
                best = max(best, self._commit_to(lead[:, 0].copy(), best, lead), key=self._expected_gain)
        return best

    def _alternate(self, schedules: list[Schedule], first_moves: IntArray, stretch: bool) -> list[Schedule]:
        """Improve topologies for the routes and routes for the topologies, while that gains enough."""
        for _ in range(_ALTERNATIONS):
            before = self._expected_gain(schedules)
            schedules = self._reconfigure(schedules, first_moves, stretch)
            if self._expected_gain(schedules) - before <= _WORTH_A_ROUND * (self._blackout_cost - before):
                break
            schedules = [
                self._improved(s, [schedule.requests, schedules[0].requests], first_moves, _OWN_ITERATIONS)
                for s, schedule in enumerate(schedules)
            ]
        return schedules

    def _reconfigure(self, schedules: list[Schedule], first_moves: IntArray, stretch: bool) -> list[Schedule]:
        projection = self._projection
        points = projection.operating_points(schedules, stretch)
        for f, groups in enumerate(projection.free_groups):
            for group, closed in projection.exchange(f, *points, math.ceil(self._effort)):
                schedules = self._try(group, closed, schedules, first_moves, 0) or schedules
            # Handing load to another microgrid moves the fuel prices, so they cannot judge it: try each.
            affordable = groups if len(groups) <= _MOST_GROUPS * self._effort else groups[:1]
            for group in affordable if f in projection.shared_feeders else ():
                schedules = self._repartition(group, schedules, first_moves)
        return schedules

    def _repartition(
        self, group: list[Period], schedules: list[Schedule], first_moves: IntArray
    ) -> list[Schedule]:
        """Take single exchanges while they gain. Then try some further ones, with routes to suit them."""
        projection = self._projection
        for _ in range(_MOST_EXCHANGES):
            near = projection.neighbours(group, projection.topology(group))
            trials = (self._try(group, closed, schedules, first_moves, 0) for closed in near)
            if (better := next(filter(None, trials), None)) is None:
                break
            schedules = better
        for closed in self._random.permutation(projection.two_away(group))[
            : math.ceil(_JUMPS * self._effort)
        ]:
            schedules = self._try(group, closed, schedules, first_moves, _OWN_ITERATIONS) or schedules
        return schedules

    def _try(
        self,
        group: list[Period],
        closed: BoolArray,
        schedules: list[Schedule],
        first_moves: IntArray,
        per_truck: int,
    ) -> list[Schedule] | None:
        """Keep a topology if its scenarios gain, and then return their new schedules."""
        old, trial = self._projection.topology(group), list(schedules)
        self._projection.switch(group, closed)
        for s, *_ in group:
            trial[s] = self._improved(s, [schedules[s].requests], first_moves, per_truck)
        if self._expected_gain(trial) > self._expected_gain(schedules) + 1e-6:
            return trial
        self._projection.switch(group, old)
        return None

    def _evaluated(self, s: int, requests: IntArray) -> Schedule:
        schedule = new_schedule(*self._shape)
        schedule.requests[:] = requests
        evaluate(self._projection.problems[s], schedule, self._search.power)
        return schedule

    def _improved(
        self, s: int, starts: Iterable[IntArray], first_moves: IntArray, per_truck: int
    ) -> Schedule:
        distinct = {}
        for start in starts:
            requests = start.copy()
            requests[:, 0] = np.where(first_moves == FREE, start[:, 0], first_moves)
            distinct[requests.tobytes()] = requests
        best = max(
            (self._evaluated(s, requests) for requests in distinct.values()), key=lambda found: found.gain[0]
        )
        if per_truck and self._choices > 1:
            iterations = math.ceil(per_truck * len(first_moves) * self._effort)
            key = self._random.integers(1 << 64, dtype=np.uint64)
            improve(self._projection.problems[s], best, first_moves, iterations, key, self._search)
        return best

    def _expected_gain(self, schedules: list[Schedule]) -> float:
        return float(
            sum(p * schedule.gain[0] for p, schedule in zip(self._probability, schedules, strict=True))
        )
