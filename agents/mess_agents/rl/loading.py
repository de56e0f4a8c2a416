"""From a name or a path to an agent."""

import os
import warnings
from pathlib import Path

import numpy as np

from mess_agents.agent import Agent
from mess_agents.rl.models.agent import load_model_agent
from mess_agents.rl.networks import fleet, mlp
from mess_agents.rl.networks.blocks import Layout
from mess_agents.rl.networks.fleet_actor import FleetActor
from mess_agents.rl.networks.macro_actions import Orders
from mess_agents.rl.policy import Policy
from mess_env.case import Case, CaseWarning

POLICY_FOLDER = Path(__file__).parent / "policies"  # holds CASE.npz
POLICY_FILE = "policy.npz"  # in a run's folder


class LearnedAgent(Agent):
    """Takes a policy's likeliest action, without torch."""

    def __init__(self, case: Case, policy: Policy, name: str = "the policy") -> None:
        super().__init__(case)
        recipe, orders = policy.stage.recipe, Orders(case)
        policy.stage.origin.require_fit(case, name)
        require_weights(policy, orders.layout, name)
        self.policy, self.action_mode, self._layout = policy, recipe.action_mode, orders.layout
        self._fleet = FleetActor(policy.weights, orders) if recipe.network == "fleet" else None

    def act(self, observation: np.ndarray, action_mask: np.ndarray | None = None) -> np.ndarray:
        if np.shape(observation) != self._layout.shape:
            raise ValueError(f"the policy takes one `flat` observation, of shape {self._layout.shape}")
        if self._fleet:
            return self._fleet(observation)
        if self.action_mode == "discrete" and action_mask is None:
            raise ValueError("this policy acts in `discrete` mode; pass env.unwrapped.action_masks() to act")
        return mlp.choose(
            self.policy.weights, self._layout, self.policy.stage.recipe, observation, action_mask
        )


def require_weights(policy: Policy, layout: Layout, name: str) -> None:
    recipe = policy.stage.recipe
    is_fleet = recipe.network == "fleet"
    shapes = fleet.weight_shapes(layout, recipe.width) if is_fleet else mlp.weight_shapes(layout, recipe)
    for key, shape in shapes.items():
        array = policy.weights.get(key)
        if array is None or array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise ValueError(f"{name} is damaged: {key} must hold finite numbers with shape {shape}")


def policy_path(source: str | os.PathLike[str], case: Case) -> Path:
    """The file behind `learned` or a run's folder. A file stands for itself."""
    if source == "learned":
        return _shipped_for(case)
    path = Path(source)
    if path.is_dir() and not (path / POLICY_FILE).is_file():
        raise FileNotFoundError(
            f"{path} holds no {POLICY_FILE}; give a folder that `mess-restore train` wrote"
        )
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; give `learned`, a policy file or a run's folder")
    return path / POLICY_FILE if path.is_dir() else path


def load_agent(source: str | os.PathLike[str], case: Case) -> Agent:
    """The agent for `learned`, a policy file, a run's folder, or a Stable-Baselines3 `.zip`.

    A `.zip` holds pickles, which can run any code: give only those that you trust.
    """
    path = policy_path(source, case)
    if path.suffix.lower() == ".zip":
        return load_model_agent(path, case)
    policy = Policy.load(path)
    agent, origin = LearnedAgent(case, policy, f"policy {path.name}"), policy.stage.origin
    if origin.fingerprint != case.fingerprint:
        message = (
            f"policy {path.name} was trained on case {origin.case} ({origin.fingerprint}), whose values "
            f"differ from those of this case {case.name} ({case.fingerprint}); it may act poorly"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    return agent


def starting_policy(source: str, case: Case) -> Policy:
    """For training to go on from. Where `learned` has no policy for the case, that of Sioux Falls serves."""
    if source != "learned":
        return Policy.load(policy_path(source, case))
    try:
        return Policy.load(_shipped_for(case))
    except ValueError:
        return Policy.load(POLICY_FOLDER / "sioux_falls.npz")


def _shipped_for(case: Case) -> Path:
    """The policy of this very system or, failing that, of the built-in case whose name it has kept."""
    shipped, fingerprint = {path.stem: path for path in sorted(POLICY_FOLDER.glob("*.npz"))}, case.fingerprint
    for path in shipped.values():
        if Policy.load(path).stage.origin.fingerprint == fingerprint:
            return path
    if case.name not in shipped:
        raise ValueError(
            f"no `learned` policy ships for case {case.name}, only for {', '.join(shipped)}; "
            "train one with `mess-restore train`, and give its folder as the agent"
        )
    return shipped[case.name]
