"""A recipe's Stable-Baselines3 model, and one round of its training."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from mess_agents.importing import resolve_disaster_model
from mess_agents.rl.networks.macro_actions import MacroActions
from mess_agents.rl.recipe import Recipe
from mess_agents.rl.seeds import FIRST_TRAINING_SEED, VALIDATION_SEEDS, round_seeds
from mess_agents.rl.training.fleet_policy import FleetPolicy, MacroActionWrapper
from mess_agents.rl.training.mlp_policy import export_mlp, mlp_options
from mess_agents.rl.training.shaping import MaskablePairedBuffer, PairedBuffer, ShapedReward
from mess_agents.rl.training.trainer import OnProgress, Trainer
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.actions import array_space
from mess_env.case import Case
from mess_env.case.errors import choices
from mess_env.disaster_model import DisasterModel

_ALGORITHMS: dict[str, Any] = {
    "maskable_ppo": MaskablePPO,
    "dagger": PPO,  # for its policy and its settings; `DaggerLearner` does the training
    "ppo": PPO,
    "sac": SAC,
    "td3": TD3,
}
# Arguments that other fields of a recipe decide, or that an exported policy could not follow.
_RESERVED = {
    "policy",
    "env",
    "learning_rate",
    "policy_kwargs",
    "seed",
    "device",
    "tensorboard_log",
    "use_sde",
}
_SAMPLE_EPISODES = 64
_TD3_EXPLORATION = 0.2  # standard deviation of the noise on its actions


class _WithoutRepairs(MESSRestoreVecEnv):
    """Its actions and masks lack the part `repair`, which leaves every crew to the repair rule."""

    def __init__(self, count: int, case: Case, action_mode: str, model: DisasterModel | None) -> None:
        super().__init__(count, case, action_mode=action_mode, disaster_model=model)
        sizes = len(case.trucks), len(case.sites), len(case.microgrids)
        self.action_space: Any = array_space(action_mode, *sizes)

    def action_masks(self) -> np.ndarray:
        return super().action_masks()[:, : self.action_space.nvec.sum()]


class Learner(Trainer):
    """Trains a two-layer or a fleet network on one case. Neither directs the crews."""

    def __init__(self, case: Case, recipe: Recipe, seed: int) -> None:
        self.case, self.recipe, self.seed = case, recipe, seed
        self.disaster_model = resolve_disaster_model(recipe.disaster_model)
        self._envs = self._batch(recipe.envs, recipe.action_mode)
        self._validation = self._batch(recipe.validation_episodes, recipe.action_mode)
        self.macro_actions = MacroActions(case)
        self.model = self._build_model()

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def log_to(self, logger: Logger) -> None:
        self.model.set_logger(logger)

    def start_from(self, weights: Mapping[str, np.ndarray]) -> None:
        self.model.policy.load_weights(weights)

    def train(self, round_number: int, report: OnProgress) -> None:
        model, recipe = self.model, self.recipe
        remaining = 1.0 - round_number / recipe.rounds
        model.lr_schedule = lambda _: recipe.learning_rate * remaining
        if recipe.is_ppo:
            model.ent_coef = recipe.entropy * remaining
        seed = self._reseed(round_number)
        self._envs.seed(seed, recipe.repeats)
        model.set_env(model.get_env(), force_reset=True)
        if round_number and not recipe.is_ppo and model.replay_buffer.size() == 0:
            self._refill_replay_buffer()
        callback = ConvertCallback(lambda *_: report(model.num_timesteps) is not False)
        model.learn(self._steps_due(round_number), callback, log_interval=None, reset_num_timesteps=False)
        if returns := [episode["r"] for episode in model.ep_info_buffer or ()]:
            model.logger.record("rollout/ep_rew_mean", sum(returns) / len(returns))

    def predict(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """The environment's actions for a batch, by the deterministic policy."""
        options = {} if masks is None else {"action_masks": masks}
        output = self.model.predict(observations, deterministic=True, **options)[0]
        if self.recipe.network == "fleet":
            return self.macro_actions.actions(self.macro_actions.layout.split(observations), output)
        return output

    def validate(self) -> float:
        envs, cost = self._validation, 0.0
        envs.seed(VALIDATION_SEEDS.start)
        observations, in_first_episode = envs.reset(), np.ones(envs.num_envs, bool)
        while in_first_episode.any():
            masks = envs.action_masks() if self.recipe.action_mode == "discrete" else None
            observations, _, ended, _ = envs.step(self.predict(observations, masks))
            cost += float((envs.step_info["cost"] * in_first_episode).mean())
            in_first_episode &= ~ended
        return cost

    def weights(self) -> dict[str, np.ndarray]:
        policy = self.model.policy
        return policy.arrays() if self.recipe.network == "fleet" else export_mlp(policy)

    def state(self) -> dict[str, Any]:
        model = self.model
        state = {"steps": model.num_timesteps, "parameters": model.get_parameters()}
        if getattr(model, "log_ent_coef", None) is not None:
            state["log_ent_coef"] = model.log_ent_coef.detach()
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.model.num_timesteps = state["steps"]
        self.model.set_parameters(state["parameters"])
        if "log_ent_coef" in state:
            self.model.log_ent_coef.data.copy_(state["log_ent_coef"])

    def _batch(self, count: int, action_mode: str) -> MESSRestoreVecEnv:
        return _WithoutRepairs(count, self.case, action_mode, self.disaster_model)

    def _reseed(self, round_number: int) -> int:
        """Seed the libraries' generators, and return the first of the round's disasters."""
        seed = round_seeds(self.seed, round_number, self.recipe.seeds_per_round).start
        self.model.set_random_seed(seed)
        return seed

    def _steps_due(self, round_number: int) -> int:
        return max(0, self.recipe.steps * (round_number + 1) // self.recipe.rounds - self.model.num_timesteps)

    def _refill_replay_buffer(self) -> None:
        """A checkpoint leaves the buffer out, so a resumed run first plays a while without learning."""
        model = self.model
        steps, updates, model.gradient_steps = model.num_timesteps, model.gradient_steps, 0
        model.learn(min(steps, model.buffer_size), log_interval=None, reset_num_timesteps=False)
        model.num_timesteps, model.gradient_steps = steps, updates

    def _build_model(self) -> Any:
        recipe, layout, algorithm = self.recipe, self.macro_actions.layout, _ALGORITHMS[self.recipe.algorithm]
        known = [key for key in inspect.signature(algorithm).parameters if key not in _RESERVED]
        if algorithm in (PPO, MaskablePPO):
            known.remove("ent_coef")  # the recipe's `entropy`
        if unknown := [key for key in recipe.settings if key not in known]:
            raise ValueError(
                f"{recipe.name}: {unknown[0]} cannot be in settings; {choices(unknown[0], known)}"
            )

        options: dict[str, Any] = {"gamma": 1.0, "seed": self.seed, "device": "cpu"}
        if recipe.is_ppo:
            options["n_steps"] = self.case.intervals
        elif recipe.algorithm == "dagger":  # it never fills the buffer, which PPO wants in whole batches
            options["n_steps"] = recipe.settings.get("batch_size", 64)
        if recipe.repeats > 1:
            options["rollout_buffer_class"] = PairedBuffer if algorithm is PPO else MaskablePairedBuffer
            options["rollout_buffer_kwargs"] = {"repeats": recipe.repeats}
        if algorithm is TD3:
            spread = np.full(self._envs.action_space.shape or (), _TD3_EXPLORATION)
            options["action_noise"] = NormalActionNoise(0.0 * spread, spread)
        policy: Any = "MlpPolicy"
        envs: VecEnv = ShapedReward(self._envs) if recipe.shaping else self._envs
        if recipe.network == "fleet":
            policy, envs = FleetPolicy, MacroActionWrapper(envs, self.macro_actions)
            options["policy_kwargs"] = {"layout": layout, "width": recipe.width, "sample": self._sample()}
        else:
            options["policy_kwargs"] = mlp_options(layout, recipe.width, self._sample())
        try:
            return algorithm(policy, envs, recipe.learning_rate, **options | recipe.settings)
        except (AssertionError, TypeError) as error:
            raise ValueError(f"{recipe.name}: {algorithm.__name__} refuses the settings: {error}") from None

    def _sample(self) -> np.ndarray:
        """Observations under random actions, from which a network scales its inputs."""
        envs, generator = self._batch(_SAMPLE_EPISODES, "continuous"), np.random.default_rng(0)
        envs.seed(FIRST_TRAINING_SEED)
        envs.reset()
        size = (self.case.intervals, _SAMPLE_EPISODES, *(envs.action_space.shape or ()))
        return np.concatenate([np.asarray(envs.step(row)[0]) for row in generator.uniform(-1.0, 1.0, size)])
