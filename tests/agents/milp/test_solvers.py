"""A solver that fails, runs out of time or shares its process never costs a finished plan."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

import cases
from mess_agents import play
from mess_agents.milp import MILPAgent, Settings, lower_bound
from mess_agents.milp.model.extensive import solving
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.solvers import SolveError
from mess_env import load_case
from windows import varied_window

TINY = load_case("tiny")


def episode(**settings):
    return play(MILPAgent(TINY, samples=50, scenarios=2, **settings), seed=1)


def test_a_certificate_that_runs_out_of_time_is_counted_and_the_plan_stands():
    limited = episode(certify=True, time_limit_s=1e-9)
    assert (limited.total("cost"), limited.fallbacks) == (episode().total("cost"), 0)
    assert limited.diagnostics["time_limit_hits"] == 6
    assert all(0 <= entry["bound"] <= entry["cost"] for entry in limited.diagnostics["certificates"])


def test_a_certificate_that_fails_is_counted_and_the_plan_stands(monkeypatch):
    def fail(*_):
        raise SolveError("out of memory")

    monkeypatch.setattr("mess_agents.milp.proofs.certify", fail)
    with pytest.warns(RuntimeWarning, match="keeping the search's plan"):
        failed = episode(certify=True)
    assert (failed.total("cost"), failed.fallbacks) == (episode().total("cost"), 6)


def test_the_user_may_run_highs_on_any_number_of_threads_before_and_after():
    def users_solve():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.maximize(highs.addVariable(0, 1))
        assert highs.getObjectiveValue() == 1

    def ours():
        assert episode(certify=True, method="extensive", window_h=2).fallbacks == 0
        assert lower_bound(TINY, TINY.disasters[0]) > 0

    for order in ((users_solve, ours), (ours, users_solve)):
        with ThreadPoolExecutor(1) as fresh_thread:
            list(fresh_thread.map(lambda job: job(), order))


def test_threads_can_solve_the_extensive_form_side_by_side():
    with ThreadPoolExecutor(3) as pool:
        episodes = list(pool.map(lambda _: episode(method="extensive", window_h=3), range(3)))
    assert len({(found.total("cost"), found.fallbacks) for found in episodes}) == 1
    assert episodes[0].fallbacks == 0


@pytest.fixture
def window():
    return cases.small_window(1)


def legacy_solver(monkeypatch, solve):
    monkeypatch.setattr(solving.pyo, "SolverFactory", lambda _: SimpleNamespace(solve=solve))
    return Settings(solver="cbc")


def test_a_solver_that_overruns_its_limit_and_is_killed_counts_as_a_hit(monkeypatch, window):
    def overrun(*_, **options):
        raise subprocess.TimeoutExpired("cbc", options["timelimit"])

    start = Search(window).solve()
    plan, _, timed_out = solving.solve_extensive(window, start, legacy_solver(monkeypatch, overrun))
    assert plan is start
    assert timed_out


@pytest.mark.parametrize("whole", [True, False])
def test_an_incumbent_is_kept_at_the_time_limit_unless_it_is_fractional(monkeypatch, window, whole):
    good, poor = Search(window).solve(), Search(window).solve()
    poor.supply_mw[:] = poor.power_mw[:] = 0
    poor = type(poor)(**vars(poor) | {"cost": 2 * good.cost})

    def stop_early(model, **_):
        solving.load_plan(model, good)
        if not whole:
            next(iter(model.charging.values())).set_value(0.5, skip_validation=True)
        results = SolverResults()
        results.solution.add()
        results.solver.termination_condition = pyo.TerminationCondition.maxTimeLimit
        monkeypatch.setattr(model.solutions, "load_from", lambda _: None)
        return results

    plan, _, timed_out = solving.solve_extensive(window, poor, legacy_solver(monkeypatch, stop_early))
    assert timed_out
    assert plan.cost == pytest.approx((good if whole else poor).cost)


@pytest.fixture(params=[("cbc", "cbc"), ("glpk", "glpsol")], ids=["cbc", "glpk"])
def other_solver(request):
    solver, program = request.param
    if not shutil.which(program) and not os.environ.get("CI"):  # .ci/run installs both
        pytest.skip(f"{program} is not installed")
    return solver


@pytest.mark.parametrize("seed", [0, 6])
def test_other_solvers_prove_the_same_optimum(other_solver, seed):
    window = varied_window(seed)
    ours, theirs = (
        solving.solve_extensive(window, None, Settings(solver=name)) for name in ("highs", other_solver)
    )
    assert (theirs.plan.cost, theirs.bound) == pytest.approx((ours.plan.cost,) * 2, rel=1e-5)


def test_other_solvers_play_an_episode_with_no_fallback(other_solver):
    played = episode(method="extensive", solver=other_solver, window_h=2)
    assert (played.fallbacks, played.diagnostics) == (0, {})
