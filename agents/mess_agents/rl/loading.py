"""From a name or a path to an agent."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.rl.archive import FileContent
from mess_agents.rl.general import network
from mess_agents.rl.general.agent import GeneralAgent
from mess_agents.rl.networks import fleet, mlp
from mess_agents.rl.networks.fleet_actor import FleetActor
from mess_agents.rl.networks.macro_actions import MacroActions
from mess_agents.rl.policy import Policy
from mess_env.case import Case, CaseWarning

POLICY_FOLDER = Path(__file__).parent / "policies"  # holds CASE.npz, and GENERAL_POLICY
GENERAL_POLICY = POLICY_FOLDER / "general.npz"
POLICY_FILE = "policy.npz"  # in a run's folder


class LearnedAgent(Agent):
    """Takes a policy's likeliest action, without torch. Errors call the policy `name`."""

    def __init__(self, case: Case, policy: Policy, name: str = "the policy") -> None:
        super().__init__(case)
        recipe, macro_actions = policy.stage.recipe, MacroActions(case)
        policy.stage.origin.require_fit(case, name)
        if recipe.network == "fleet":
            named = fleet.weight_shapes(macro_actions.layout, recipe.width)
            _require_shapes(policy, {fleet.stored_name(key): shape for key, shape in named.items()}, name)
        else:
            _require_shapes(policy, mlp.weight_shapes(macro_actions.layout, recipe), name)
        self.policy, self.action_mode, self._layout = policy, recipe.action_mode, macro_actions.layout
        self.training_seeds = policy.lineage.training_seeds
        self._fleet = FleetActor(policy.weights, macro_actions) if recipe.network == "fleet" else None

    def act(self, observation: np.ndarray, action_mask: np.ndarray | None = None) -> np.ndarray:
        if np.shape(observation) != self._layout.shape:
            raise ValueError(f"the policy takes one `flat` observation, of shape {self._layout.shape}")
        if self._fleet:
            return self._fleet(observation)
        if self.action_mode == "discrete" and action_mask is None:
            raise ValueError("this policy acts in `discrete` mode; pass env.unwrapped.action_masks() to act")
        policy = self.policy
        return mlp.choose(policy.weights, self._layout, policy.stage.recipe, observation, action_mask)


def _require_shapes(policy: Policy, shapes: dict[str, tuple[int, ...]], name: str) -> None:
    for key, shape in shapes.items():
        array = policy.weights.get(key)
        if array is None or array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise ValueError(f"{name} is damaged: {key} must hold finite numbers with shape {shape}")


def policy_path(source: str | os.PathLike[str], case: Case) -> Path:
    """The file that holds a policy.

    Args:
        source: `learned`, `general`, a run's folder, or a file, which stands for itself.
        case: Decides which shipped policy `learned` is. With none of its own, it warns and is `general`.
    """
    if source != "learned":
        return _file_of(source)
    if shipped := _shipped_for(case):
        return shipped
    message = "no `learned` policy ships for this case, so `general` plays in its place"
    warnings.warn(f"{message}; `mess-restore train` can adapt that to the case", CaseWarning, stacklevel=2)
    return GENERAL_POLICY


def _file_of(source: str | os.PathLike[str]) -> Path:
    path = GENERAL_POLICY if source == "general" else Path(source)
    file = path / POLICY_FILE if path.is_dir() else path
    if not file.exists():
        why = f"holds no {POLICY_FILE}" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {why}; give `learned`, `general`, a policy file or a run's folder")
    return file


def model_agent(model: Any, case: Case, **settings: Any) -> Agent:
    """The agent that takes a Stable-Baselines3 model's deterministic actions.

    Without settings, it plays behind a copy of the wrappers of the model's own environment. Running
    statistics are frozen in either case.

    Args:
        model: A model of any algorithm.
        case: The case to play.
        **settings: What the model was trained behind. docs/own-models.md has examples.
            `wrappers`: a function that wraps an environment, its name as `module:function`, an environment
            whose wrappers are to be copied, or "none". A function that adds Gymnasium's
            `NormalizeObservation` must restore its `obs_rms`, for which there is no file format.
            `vecnormalize`: a `VecNormalize`, the path of its pickle, which can run any code, or "none".
            `frame_stack`: the `n_stack` of a `VecFrameStack`. The shape of the statistics tells whether it
            stood inside or outside `VecNormalize`.
            `action_mode`, `obs_mode`: of the environment inside the wrappers, if that is ambiguous.
            `padding`: for a model of `MESSRestoreCities-v0`, a `Padding`, its fields, or "none".

    Raises:
        ValueError: If the model does not fit the case, or cannot be played as it was trained.
    """
    from mess_agents.rl.models.building import from_model

    return from_model(model, case, with_files_read(settings))


def load_agent(source: str | os.PathLike[str], case: Case, **settings: Any) -> Agent:
    """The agent for a stored policy.

    Args:
        source: `learned`, `general`, a policy file, a run's folder, or a Stable-Baselines3 `.zip`. A `.zip`
            holds pickles, which can run any code: give only those that you trust.
        case: The case to play.
        **settings: For a `.zip`, those of `model_agent`.

    Raises:
        ValueError: If the file is damaged, does not fit the case, or cannot be played as it was trained.
    """
    return stored_agent(FileContent.of(policy_path(source, case)), case, with_files_read(settings))


def with_files_read(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A model's `settings`, with the content of the file of statistics in place of its path."""
    named: Any = settings.get("vecnormalize")
    is_file = isinstance(named, str | os.PathLike) and named != "none" and os.path.isfile(named)
    return {**settings, "vecnormalize": FileContent.of(Path(named))} if is_file else dict(settings)


def stored_agent(file: FileContent, case: Case, settings: Mapping[str, Any]) -> Agent:
    """The agent of `load_agent`, from files that have been read."""
    path = file.path
    if path.suffix.lower() == ".zip":
        from mess_agents.rl.models.building import from_zip

        return from_zip(file, case, settings)
    if settings:
        raise ValueError(f"{path}: there is no setting {min(settings)}; only a .zip model takes settings")
    policy, name = Policy.load(file), f"policy {path.name}"
    if policy.stage.recipe.network == "general":  # it is made for any case
        _require_shapes(policy, network.weight_shapes(policy.stage.recipe.width), name)
        return GeneralAgent(case, policy)
    agent, origin = LearnedAgent(case, policy, name), policy.stage.origin
    if origin.fingerprint != case.fingerprint:
        message = (
            f"policy {path.name} was trained on case {origin.case} ({origin.fingerprint}), whose values "
            f"differ from those of this case {case.name} ({case.fingerprint}); it may act poorly"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    return agent


def starting_policy(source: str, case: Case | None, network: str | None = None) -> Policy:
    """For training a `network` to go on from. `case` is None for many cities.

    Where `learned` has no policy with that network for the case, `general` serves, or that of Sioux Falls.
    """
    if source != "learned":
        return Policy.load(_file_of(source))
    shipped = Policy.load(path) if case and (path := _shipped_for(case)) else None
    if shipped and network in (None, shipped.stage.recipe.network):
        return shipped
    return Policy.load(GENERAL_POLICY if network == "general" else POLICY_FOLDER / "sioux_falls.npz")


def _shipped_for(case: Case) -> Path | None:
    """The policy of this very system or, failing that, of the built-in case whose name it has kept."""
    shipped = {path.stem: path for path in sorted(POLICY_FOLDER.glob("*.npz")) if path != GENERAL_POLICY}
    fingerprint = case.fingerprint
    for path in shipped.values():
        if Policy.load(path).stage.origin.fingerprint == fingerprint:
            return path
    return shipped.get(case.name)
