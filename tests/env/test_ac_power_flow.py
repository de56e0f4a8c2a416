"""The simulator's dispatches, checked by pandapower's AC power flow."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from mess_agents import make_agent, play
from mess_env import MESSRestoreEnv, load_case

pytest.importorskip("pandapower")
ACModel = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "ac_error.py"))["ACModel"]


def rule_on_the_papers_disaster():
    episode = play(make_agent("greedy", "sioux_falls"), disaster="paper")
    return episode.case, episode.infos[::2]


def random_switching_with_two_microgrids_on_a_feeder():
    """Under heavy damage, and with local load that counts."""
    overrides = {"microgrids.m2.feeder": 1, "microgrids.m2.bus": 30, "damage.branches.mean_up_h": 120}
    case = load_case("sioux_falls_scarce", overrides | {"feeders.2": None})
    env, rng = MESSRestoreEnv(case, action_mode="full"), np.random.default_rng(0)
    env.reset(seed=0)
    env.action_space.seed(0)
    shape = env.action_space["closed"].shape
    requests = [
        {"closed": (rng.random(shape) < 0.95).astype(np.int8), "supply_mw": np.full(4, 2.0)}
        for _ in range(12)
    ]
    return case, [env.step(env.action_space.sample() | request)[-1] for request in requests]


@pytest.fixture(
    scope="module", params=[rule_on_the_papers_disaster, random_switching_with_two_microgrids_on_a_feeder]
)
def checks(request):
    case, infos = request.param()
    return list(map(ACModel(case).check, infos))


def test_the_same_buses_are_live_and_their_voltages_agree(checks):
    linear_pu, ac_pu = (np.concatenate(side) for side in zip(*(check[:2] for check in checks), strict=True))
    assert linear_pu.min() < 0.96, "some feeder should be loaded to near its limit"
    assert (linear_pu >= ac_pu - 1e-9).all()  # losses only deepen the drop
    assert (linear_pu - ac_pu).max() < 0.004


def test_each_microgrid_supplies_what_was_booked_and_the_losses(checks):
    for check in checks:
        losses_mw = check.ac_supply_mw - check.supply_mw
        assert losses_mw.sum() == pytest.approx(check.loss_mw, abs=1e-7)
        assert (losses_mw >= -1e-9).all()
        assert (losses_mw <= 0.06 * check.supply_mw + 1e-9).all()
