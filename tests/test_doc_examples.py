"""The planner and the disaster models, as the docs show them, do what the docs say."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mess_agents import benchmark, play
from mess_env import MESSRestoreEnv, load_case
from mess_env.planning import SystemModel


def defined_on(page, name):
    text = (Path(__file__).parents[1] / "docs" / page).read_text("utf-8")
    (code,) = (b for b in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S) if f"class {name}(" in b)
    assert set(re.findall(r"^from (\S+)", code, re.M)) <= {"mess_agents", "mess_env", "mess_env.planning"}
    exec(code, namespace := {"__name__": page})
    return namespace[name]


def test_the_planner_beats_the_milp_without_trucks():
    planner, seeds = defined_on("planning.md", "Planner")(load_case("sioux_falls")), range(10)
    shipped = benchmark(["no-mess"], "sioux_falls", seeds, baseline="no-mess")
    assert all(record.shipped for record in shipped.records["no-mess"])
    costs = [play(planner, seed=seed).total("cost") for seed in seeds]
    assert stats.ttest_rel(costs, shipped.costs("no-mess"), alternative="less").pvalue < 0.001


def test_the_floods_futures_keep_what_was_seen_and_redraw_the_rest():
    env = MESSRestoreEnv("sioux_falls", disaster_model=defined_on("uncertainty.md", "Flood")())
    model, kinds = SystemModel(env.case), []
    env.reset(seed=0)
    for _ in range(8):
        futures = [model.timeline(env.fork(seed).disaster()).road_down for seed in range(5)]
        assert all(not down[:6].any() and (down[6:] == down[6]).all() for down in futures)
        kinds.append(len({down.tobytes() for down in futures}))
        env.step(np.zeros(env.action_space.shape, np.float32))
    assert kinds == [5] * 6 + [1] * 2


@pytest.fixture(scope="module")
def wind():
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "fragility.py"))["WindDamage"]()


def damage_to_come(model, env, now):
    """How many roads, and how many branches of each feeder, fail after `now`."""
    timeline = model.timeline(env.disaster())
    parts = [timeline.road_down, *np.hsplit(timeline.branch_down, len(model.case.feeders))]
    return [(down[now + 1 :] & ~down[now:-1]).sum() for down in parts]


def test_the_winds_redrawn_futures_are_distributed_as_its_true_ones(wind):
    """Given the past, the true future and a redrawn one are exchangeable.

    So they have one distribution, and a redrawn future resembles the true one as much as it does another.
    """
    model, now = SystemModel(load_case("sioux_falls", {"horizon_h": 12, "disasters": []})), 4
    env, draws = MESSRestoreEnv(model.case, disaster_model=wind), []
    for seed in range(300):
        env.reset(seed=seed)
        for _ in range(now):
            env.step(np.zeros(env.action_space.shape, np.float32))
        draws.append([damage_to_come(model, env, now)])
        for future in (2 * seed, 2 * seed + 1):
            env.redraw_future(future)
            draws[-1].append(damage_to_come(model, env, now))
    for true, redrawn, again in np.transpose(draws, (2, 1, 0)):
        assert stats.ks_2samp(true, redrawn).pvalue > 0.001
        assert stats.ttest_rel(true, redrawn).pvalue > 0.001
        assert stats.ttest_rel(abs(true - redrawn), abs(again - redrawn)).pvalue > 0.001
        assert stats.pearsonr(true, redrawn, alternative="greater").pvalue < 0.001  # it heeds the past
