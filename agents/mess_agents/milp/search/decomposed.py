"""The `decomposed` method: a search for a good solution of the model, through its structure.

1. Project the networks out (`projection`).
2. Search each scenario's routes and topologies on its own (`local_search`). Find more topologies at the
   operating points that this gives, and search again.
3. Try first blocks that the scenarios want in all of them, and keep the best expectation (39)-(40).
4. In a hedged window, find the first set-points that suit all scenarios best (`set_points`).

Every budget is a count of iterations, so the answer does not depend on the machine's speed.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.model.window import Plan, PlanningWindow
from mess_agents.milp.search.islanding import Islanding
from mess_agents.milp.search.local_search import Budget, improve, new_search_workspace
from mess_agents.milp.search.options import Locks
from mess_agents.milp.search.projection import Projection, Topologies
from mess_agents.milp.search.schedule import FREE, Problem, Schedule, new_schedule
from mess_agents.milp.search.set_points import FirstBlock, SetPoints
from mess_env.jit import FloatArray, IntArray

# Iterations per truck at an effort of 1.
_LEAD_ITERATIONS = 30  # the likeliest scenario, whose routes seed the others
_OWN_ITERATIONS = 5  # each other scenario
_CANDIDATE_ITERATIONS = 2  # each scenario, under each candidate for the first block
_CANDIDATES = 4
# A small window's iterations are cheap, so it gets more: so many for each choice that it offers, and then
# restarts, as far as a budget of work goes. Beyond a size, that budget falls with the square of the size.
_ITERATIONS_PER_CHOICE, _MOST_RESTARTS = 30, 8
_SMALL_WORK, _SMALL_SIZE = 5e5, 300
_LARGE_ITERATION = 600  # blocks x (microgrids + trucks x sites)
_TEMPERATURE = 0.01  # of the cost, in a search of many iterations for each choice
_ALTERNATIONS = 3
_WORTH_A_ROUND = 1e-3  # of the cost


class _Answer(NamedTuple):
    """Of one scenario."""

    schedule: Schedule
    supply_mw: FloatArray  # (blocks, microgrids)


class Search:
    """The search of one window. `known` are topologies to start from; `islanding` may have seen others."""

    def __init__(
        self,
        window: PlanningWindow,
        effort: float = 1.0,
        seed: int = 0,
        known: Topologies | None = None,
        islanding: Islanding | None = None,
    ) -> None:
        self._window, self._effort, self._projection = (
            window,
            effort,
            Projection(window, effort, known, islanding),
        )
        self._shape = trucks, blocks, microgrids = len(window.fleet), window.blocks, len(window.fuel_mwh)
        sites, self._scenarios = window.arcs.shape[-1], range(len(window.probability))
        self._work = new_search_workspace(trucks, blocks, microgrids, sites)
        self._random = np.random.default_rng([seed, window.start, 1])
        self._blackout_cost = float(window.probability @ window.blackout_cost())
        self._free = np.full(trucks + len(window.system.grid.feeders), FREE)
        self._mobile = window.arcs["exists"].sum(axis=-1).max(initial=1) > 1
        topologies = (self._projection.problems[0].periods["options"] - 1).sum()
        self._choices = 1 + trucks * blocks * (sites - 1) * self._mobile + topologies
        work = _SMALL_WORK * min(_SMALL_SIZE / window.size, 1.0) ** 2
        self._iteration_work = blocks * (microgrids + trucks * sites)
        affordable = work / (len(self._scenarios) * self._iteration_work)
        self._extra = min(affordable, _ITERATIONS_PER_CHOICE * self._choices)
        self._restarts = min(round(affordable / self._extra), _MOST_RESTARTS, self._choices)
        self._answers: list[_Answer] = []

    def solve(self, starts: Sequence[IntArray] = (), earlier: IntArray | None = None) -> Plan:
        """A good plan. `starts` are routes to try, (trucks, blocks).

        `earlier` holds the last decision's routes for these very scenarios, which saves searching.
        """
        if earlier is not None:  # one decision's search goes on from the last one's, so it can be brief
            self._effort *= min(_LARGE_ITERATION / self._iteration_work, 1.0) ** 0.75
        self._answers = self._search(starts, earlier)
        for _ in range(self._restarts - 1):
            self._projection.keep([answer.schedule for answer in self._answers])
            self._answers = max(self._answers, self._search((), None), key=self._expected_gain)
        return self._plan()

    def _search(self, starts: Sequence[IntArray], earlier: IntArray | None) -> list[_Answer]:
        depots = np.repeat(self._window.system.trucks["depot"][:, None], self._window.blocks, axis=1)
        answers: list[_Answer] = []
        for s in self._scenarios:
            known = [*starts, *(answer.schedule.requests for answer in answers[:1] + answers[1:][-2:])] + (
                [] if s else [depots]
            )
            iterations = _OWN_ITERATIONS if s else _LEAD_ITERATIONS
            if earlier is not None:
                known, iterations = [*known, earlier[s]], _OWN_ITERATIONS
            answers.append(self._improved(s, None, known, self._free, iterations, 1.0))
        answers, locks = self._alternate(answers, self._free, stretch=True), self._free
        if len(answers) > 1:
            answers = self._share_first_block(answers)
            locks = self._first_block(answers[0])
        return self._with_shared_set_points(self._alternate(answers, locks, stretch=False))

    def revise(self, committed: PlanningWindow) -> Plan:
        """New set-points for the last plan's routes and topologies, once they are committed."""
        self._window = committed
        self._blackout_cost = float(committed.probability @ committed.blackout_cost())
        self._projection.commit(committed, self._projection.first_options(self._answers[0].schedule))
        answers = [self._improved(s, answer, [], self._free, 0) for s, answer in enumerate(self._answers)]
        self._answers = self._with_shared_set_points(answers)
        return self._plan()

    def topologies(self) -> Topologies:
        """Those of the last plan, for another search to start from."""
        return self._projection.in_use([answer.schedule for answer in self._answers])

    def prices(self) -> tuple[FloatArray, FloatArray]:
        """What one more MWh would gain in the last plan, by scenario: in each tank, and in each truck."""
        schedules = [answer.schedule for answer in self._answers]
        return np.array([s.fuel_price for s in schedules]), np.array([s.energy_price for s in schedules])

    def _plan(self) -> Plan:
        answers = self._answers
        schedules = [answer.schedule for answer in answers]
        return Plan(
            destination=np.array([schedule.requests for schedule in schedules]),
            power_mw=np.array([schedule.power_mw for schedule in schedules]),
            supply_mw=np.array([answer.supply_mw for answer in answers]),
            closed=self._projection.closed(schedules),
            cost=self._blackout_cost - self._expected_gain(answers),
        )

    def _alternate(self, answers: list[_Answer], locks: IntArray, stretch: bool) -> list[_Answer]:
        """Find topologies for the routes and routes for the topologies, while that gains enough."""
        for _ in range(math.ceil(_ALTERNATIONS * self._effort**0.5)):
            before, counts = self._expected_gain(answers), self._projection.first_counts()
            changed = self._projection.widen([answer.schedule for answer in answers], stretch)
            lead = [answers[0].schedule.requests]
            answers = [
                self._improved(s, answer, lead, locks, _CANDIDATE_ITERATIONS, 0.2) if s in changed else answer
                for s, answer in enumerate(answers)
            ]
            if locks is not self._free:
                answers = self._try_topologies(answers, counts)
                locks = self._first_block(answers[0])
            if self._expected_gain(answers) - before <= _WORTH_A_ROUND / self._effort * (
                self._blackout_cost - before
            ):
                break
        return answers

    def _first_block(self, answer: _Answer) -> IntArray:
        """Each truck's first destination, then each feeder's first topology."""
        return np.append(answer.schedule.requests[:, 0], self._projection.first_options(answer.schedule))

    def _share_first_block(self, own: list[_Answer]) -> list[_Answer]:
        """The best schedules that agree on the first block's destinations and topologies."""
        trucks, probability = self._shape[0], self._window.probability
        wishes, backers = np.array([self._first_block(answer) for answer in own]), defaultdict(list)
        if (wishes == wishes[0]).all():
            return own
        for s, wish in enumerate(wishes):
            backers[tuple(wish if self._is_small else wish[:trucks])].append(s)
        ranked = sorted(backers.values(), key=lambda scenarios: -probability[scenarios].sum())
        leads = [scenarios[0] for scenarios in ranked[: math.ceil(_CANDIDATES * self._effort)]]
        tried = {tuple(wishes[s]): self._commit_to(wishes[s], own, own[s]) for s in leads}
        best = self._try_topologies(self._fairly_best(list(tried.values())), [0] * (len(self._free) - trucks))
        return self._compromise(best, own, {first[:trucks] for first in tried})

    def _compromise(
        self, best: list[_Answer], own: list[_Answer], tried: set[tuple[int, ...]]
    ) -> list[_Answer]:
        """The best first move may be no scenario's favourite: vary the trucks one at a time."""
        trucks, moves = self._shape[0], np.array([answer.schedule.requests[:, 0] for answer in own])
        possible = self._window.arcs["exists"][0, :, 0, SOURCE]
        support = np.zeros(possible.shape)
        np.add.at(support, (np.arange(trucks), moves), self._window.probability[:, None])
        disputed = possible & (self._is_small | ((support > 0).sum(axis=1) > 1))[:, None]
        budget = len(tried) + (possible.size if self._is_small else math.ceil(_CANDIDATES * self._effort / 2))
        for k, site in sorted(
            np.argwhere(disputed).tolist(), key=lambda change: -support[change[0], change[1]]
        ):
            first = self._first_block(best[0])
            first[k] = site
            if len(tried) < budget and tuple(first[:trucks]) not in tried:
                tried.add(tuple(first[:trucks]))
                lead = own[int(np.argmax(moves[:, k] == site))]
                best = self._fairly_best([best, self._commit_to(first, best, lead)])
        return best

    def _fairly_best(self, candidates: list[list[_Answer]]) -> list[_Answer]:
        """A candidate may win by what its search found elsewhere, so the others get to try that as well."""
        best = max(candidates, key=self._expected_gain)
        rivals = [best]
        for answers in candidates:
            if answers is not best:
                first, trucks = self._first_block(answers[0]), self._shape[0]
                differs = (first != self._first_block(best[0]))[:trucks, None]
                mixed = (
                    np.where(differs, a.schedule.requests, b.schedule.requests)
                    for a, b in zip(answers, best, strict=True)
                )
                rivals.append(
                    [self._improved(s, best[s], [routes], first, 0) for s, routes in enumerate(mixed)]
                )
        return max(rivals, key=self._expected_gain)

    @property
    def _is_small(self) -> bool:
        return self._extra >= 2 * self._choices

    def _try_topologies(self, best: list[_Answer], known: list[int]) -> list[_Answer]:
        """Give all scenarios each first topology of a feeder in turn, but for the `known` first ones."""
        for f, count in enumerate(known):
            first, place, trials = self._first_block(best[0]), self._shape[0] + f, []
            for option in set(self._projection.first_candidates(f, best[0].schedule)) - {
                *range(count),
                first[place],
            }:
                first[place] = option
                trials.append([self._improved(s, answer, [], first, 0) for s, answer in enumerate(best)])
            trials.sort(key=self._expected_gain, reverse=True)
            for answers in trials[: _CANDIDATES * self._is_small]:
                first = self._first_block(answers[0])
                trials.append(
                    [self._improved(s, answer, [], first, 1, 0.1) for s, answer in enumerate(answers)]
                )
            best = max([best, *trials], key=self._expected_gain)
        return best

    def _commit_to(self, first: IntArray, own: list[_Answer], lead: _Answer) -> list[_Answer]:
        """Each scenario under this first block. Trucks that wanted another start from the lead's routes."""
        answers: list[_Answer] = []
        routes = lead.schedule.requests
        for s, answer in enumerate(own):
            agrees = self._first_block(answer) == first
            starts = [np.where(agrees[: len(routes), None], answer.schedule.requests, routes), routes]
            starts += [earlier.schedule.requests for earlier in answers[-1:]]
            iterations = 0 if agrees[: len(routes)].all() and not self._is_small else _CANDIDATE_ITERATIONS
            answers.append(
                answer if agrees.all() else self._improved(s, answer, starts, first, iterations, 0.2)
            )
        return answers

    def _with_shared_set_points(self, answers: list[_Answer]) -> list[_Answer]:
        if not self._window.hedged:
            return answers
        probability, microgrids = self._window.probability, self._shape[2]
        block = FirstBlock(self._projection.problems[0], answers[0].schedule)
        is_later = np.arange(self._window.blocks)[:, None] > 0
        later = [p._replace(weight=p.weight * is_later) for p in self._projection.problems]
        solved: dict[bytes, list[_Answer]] = {}

        def later_gain(stocks: FloatArray) -> tuple[float, FloatArray]:
            problems = (
                p._replace(fuel_mwh=stocks[:microgrids], energy_mwh=stocks[microgrids:]) for p in later
            )
            found = [
                self._run(p, answer, [], self._free, 0) for p, answer in zip(problems, answers, strict=True)
            ]
            prices = [np.append(answer.schedule.fuel_price, answer.schedule.energy_price) for answer in found]
            solved[stocks.tobytes()] = found
            return self._expected_gain(found), probability @ prices

        power_mw = probability @ np.array([answer.schedule.power_mw[:, 0] for answer in answers])
        start = SetPoints(power_mw, probability @ np.array([answer.supply_mw[0] for answer in answers]))
        best = block.optimise(start, later_gain, self._window.system.grid.critical_cost)
        gain, stocks = block.outcome(best)
        for schedule, supply_mw in (shared := solved[stocks.tobytes()]):
            schedule.power_mw[:, 0], supply_mw[0] = best
            schedule.gain[0] += gain
        return shared

    def _improved(
        self,
        s: int,
        answer: _Answer | None,
        starts: Iterable[IntArray],
        first: IntArray,
        per_truck: int,
        extra: float = 0.0,
    ) -> _Answer:
        """Search from an earlier answer and other routes. `extra` is its share of a small window's budget."""
        usual = max(per_truck * self._shape[0] * self._mobile, min(per_truck, 1)) * self._effort
        iterations = math.ceil(max(usual, extra * self._extra * min(self._effort, 1.0)))
        return self._run(self._projection.problems[s], answer, starts, first, iterations)

    def _run(
        self,
        problem: Problem,
        answer: _Answer | None,
        starts: Iterable[IntArray],
        first: IntArray,
        iterations: int,
    ) -> _Answer:
        found = _Answer(new_schedule(*self._shape), np.zeros(self._shape[1:]))
        routes, trucks = list(starts), self._shape[0]
        cost = self._blackout_cost / 4.0
        if answer is not None:
            for name in ("option", "plugged_at"):
                getattr(found.schedule, name)[:] = getattr(answer.schedule, name)
            cost = self._blackout_cost - answer.schedule.gain[0]
            routes.append(answer.schedule.requests)
        thoroughness = min(iterations / self._choices / _ITERATIONS_PER_CHOICE, 1.0)
        temperature = _TEMPERATURE * 4.0 ** self._random.uniform(-1.0, 1.0) * max(cost, 0.0) * thoroughness**2
        budget = Budget(iterations, temperature, self._window.system.grid.critical_cost)
        key = self._random.integers(1 << 64, dtype=np.uint64)
        improve(
            problem, np.array(routes), Locks(first[:trucks], first[trucks:]), budget, key, *found, self._work
        )
        return found

    def _expected_gain(self, answers: list[_Answer]) -> float:
        return float(self._window.probability @ [answer.schedule.gain[0] for answer in answers])
