import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from mess_agents.evaluation.episode import play
from mess_agents.rl import load_agent, model_agent, policy_path
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.case import CaseWarning, load_case

SAMPLE = Path(__file__).parent / "v1"


def test_a_folder_stands_for_its_policy(tiny, tmp_path):
    assert policy_path(SAMPLE, tiny) == SAMPLE / "policy.npz"
    with pytest.raises(FileNotFoundError, match=r"holds no policy\.npz"):
        policy_path(tmp_path, tiny)


def test_a_policy_is_refused_on_a_case_of_another_size():
    with pytest.raises(
        ValueError, match=r"case tiny \(6 intervals, 2 microgrids, 1 trucks\).*sioux_falls \(24"
    ):
        load_agent(SAMPLE, load_case("sioux_falls"))


def test_a_policy_warns_on_a_case_with_other_values():
    with pytest.warns(CaseWarning, match="values differ"):
        load_agent(SAMPLE, load_case("tiny", {"trucks.1.power_mw": 0.3}))


def test_learned_follows_the_system_and_then_the_name(tiny):
    renamed = load_case("sioux_falls", {"name": "mine"})
    assert policy_path("learned", renamed).name == "sioux_falls.npz"
    changed = load_case("sioux_falls", {"load_error": 0.05})
    with pytest.warns(CaseWarning, match="values differ"):
        load_agent("learned", changed)
    with pytest.warns(CaseWarning, match=r"no `learned` policy ships for this case.*mess-restore train"):
        assert policy_path("learned", tiny).name == "general.npz"


def with_header(**changes):
    return lambda arrays: {"header": json.dumps(json.loads(str(arrays["header"])) | changes)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_header(format_version=3), "upgrade"),
        (with_header(format="demonstrations"), "it is a demonstrations file"),
        (with_header(stages=[]), "damaged: stages"),
        (lambda arrays: {"header": "[1"}, "not a policy file"),
        (lambda arrays: {"city_in": np.array([{}], object)}, "not a policy file"),
        (lambda arrays: {"city_in": arrays["city_in"] * np.nan}, "city_in must hold finite numbers"),
        (lambda arrays: {"timetable": arrays["timetable"][:2]}, "timetable must hold"),
    ],
)
def test_a_bad_policy_file_is_named(change, message, tiny, tmp_path):
    arrays = dict(np.load(SAMPLE / "policy.npz"))
    np.savez(tmp_path / "bad.npz", **arrays | change(arrays))
    with pytest.raises(ValueError, match=message):
        load_agent(tmp_path / "bad.npz", tiny)


@pytest.mark.parametrize("name", ["cut.npz", "cut.zip"])
def test_half_a_file_is_refused(name, tiny, tmp_path):
    (tmp_path / name).write_bytes((SAMPLE / "policy.npz").read_bytes()[:500])
    with pytest.raises(ValueError, match=f"{name} is not a"):
        load_agent(tmp_path / name, tiny)


def test_a_zip_without_a_model_is_refused(tiny, tmp_path):
    with pytest.raises(ValueError, match="not a model"):
        load_agent(shutil.copy(SAMPLE / "policy.npz", tmp_path / "arrays.zip"), tiny)


def own_cost(model, envs, normalise=lambda observations: observations):
    """The cost of disaster 3 in a loop as Stable-Baselines3 documents it."""
    envs.seed(3)
    observations, memory, cost = envs.reset(), None, 0.0
    for _ in range(envs.case.intervals):
        masks = {"action_masks": envs.action_masks()} if isinstance(model, MaskablePPO) else {}
        actions, memory = model.predict(normalise(observations), memory, deterministic=True, **masks)
        observations, _, _, infos = envs.step(actions)
        cost += infos[0]["cost"]
    return cost


@pytest.mark.parametrize(
    ("algorithm", "policy", "modes", "settings"),
    [
        (PPO, "MlpPolicy", {}, {"use_sde": True}),
        (A2C, "MultiInputPolicy", {"action_mode": "discrete", "obs_mode": "dict"}, {}),
        (MaskablePPO, "MlpPolicy", {"action_mode": "discrete"}, {}),
        (SAC, "MlpPolicy", {}, {"buffer_size": 10}),
        (ARS, "MlpPolicy", {}, {"zero_policy": False}),
        (ARS, "LinearPolicy", {}, {"zero_policy": False}),
        (RecurrentPPO, "MlpLstmPolicy", {}, {}),
    ],
)
def test_a_saved_model_acts_as_it_does_in_its_own_loop(algorithm, policy, modes, settings, tiny, tmp_path):
    envs = MESSRestoreVecEnv(1, tiny, **modes)
    model = algorithm(policy, envs, seed=0, **settings)
    model.save(tmp_path / "model.zip")
    for agent in (model_agent(model, tiny), load_agent(tmp_path / "model.zip", tiny)):
        play(agent, seed=0)
        assert play(agent, seed=3).total("cost") == pytest.approx(own_cost(model, envs), rel=1e-9)
    with pytest.raises(ValueError, match="does not fit case sioux_falls"):
        load_agent(tmp_path / "model.zip", load_case("sioux_falls"))


def test_observation_statistics_are_applied_or_missed_aloud(tiny, tmp_path):
    def trained(**options):
        envs = VecNormalize(MESSRestoreVecEnv(4, tiny), **options)
        model = PPO("MlpPolicy", envs, n_steps=8, batch_size=32, n_epochs=1, seed=0).learn(32)
        model.save(tmp_path / "model.zip")
        return model, envs

    model, envs = trained()
    expected = own_cost(model, MESSRestoreVecEnv(1, tiny), envs.normalize_obs)
    assert expected != pytest.approx(own_cost(model, MESSRestoreVecEnv(1, tiny)))
    assert play(model_agent(model, tiny), seed=3).total("cost") == pytest.approx(expected)
    with pytest.raises(ValueError, match="VecNormalize"):
        load_agent(tmp_path / "model.zip", tiny)
    trained(norm_obs=False)
    assert load_agent(tmp_path / "model.zip", tiny).action_mode == "continuous"
