"""Finding the padding and the modes in which a model, behind its wrappers, can play a case."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from gymnasium import spaces

from mess_agents.rl.models.adapter import StubEnv
from mess_agents.rl.models.agent import ModelAgent
from mess_agents.rl.models.spaces import SPACES, Misfit, require_fit, same_shape
from mess_agents.rl.models.wrappers import NONE, Wrappers
from mess_env.case import Case
from mess_env.case.errors import choices
from mess_env.env import MESSRestoreEnv
from mess_env.padded.actions import PADDED_ACTION_MODES, padded_action_space
from mess_env.padded.observations import padded_observation_space
from mess_env.padded.padding import Padding, read_padding

MODES = {"action_mode": ("continuous", "discrete", "full"), "obs_mode": ("flat", "dict")}
_PADDED_MODES = {"action_mode": PADDED_ACTION_MODES, "obs_mode": ("flat",)}


def find_padding(model: Any, envs: Any, case: Case, named: Any) -> Padding | None:
    """The `named` one, or that of `envs`, or a default if the model has its spaces; else None."""
    if named is not None:
        return None if named == NONE else read_padding(named)
    with suppress(Exception):  # `envs` may be absent or closed
        if envs.has_attr("padding") and isinstance(found := envs.get_attr("padding", 0)[0], Padding):
            return found
    # The actions tell, since wrappers seldom reshape them. If the case has the same, the observations do.
    actions = model.action_space
    mode = "discrete" if isinstance(actions, spaces.MultiDiscrete) else "continuous"
    for padding in (Padding(), Padding.for_storms()):
        if same_shape(actions, padded_action_space(padding, mode)):
            break
    else:
        return None
    if same_shape(model.observation_space, padded_observation_space(padding)):
        return padding
    return None if same_shape(actions, MESSRestoreEnv(case, action_mode=mode).action_space) else padding


def in_fitting_modes(
    model: Any, case: Case, settings: Mapping[str, Any], wrappers: Wrappers, padding: Padding | None
) -> ModelAgent:
    """The agent in the one pair of modes in which the wrapped environment suits the model."""
    offered = _PADDED_MODES if padding else MODES
    for key in offered.keys() & settings.keys():
        if (value := settings[key]) not in offered[key]:
            hint = f"with a padding it is {' or '.join(offered[key])}" if padding else ""
            raise ValueError(f"{key} is {value!r}; {hint or choices(str(value), offered[key])}")
    found, problems = [], list[tuple[float, str, Exception]]()  # each with how close it came to fitting
    for modes in product(*([settings[key]] if key in settings else offered[key] for key in MODES)):
        agent, closeness, place = ModelAgent(case, model, modes, wrappers, padding), 1.5, ""
        try:
            require_fit({name: getattr(model, name) for name in SPACES}, wrappers.around(agent.make_env()))
            if not wrappers:
                return agent
            closeness, place = 3, f"in a trial episode on case {case.name}, "
            _settle_wrappers(agent, padding)
            found.append(agent)
        except Misfit as error:
            where = f"{padding or f'case {case.name}'}{' behind these wrappers' if wrappers else ''}"
            problems.append((error.matches, f"it does not fit {where}: ", error))
        except Exception as error:  # a wrapper that was written for other modes can fail in any way
            kind = "" if isinstance(error, ValueError) else f"a wrapper raised {type(error).__name__}: "
            problems.append((closeness, place + kind, error))
    if len(found) > 1:
        pairs = ", ".join(f"{agent.action_mode} with {agent.obs_mode}" for agent in found)
        raise ValueError(f"its wrappers fit several modes ({pairs}); set action_mode and obs_mode")
    if not found:
        _, place, cause = max(problems, key=lambda problem: problem[0])
        raise ValueError(f"{place}{cause}") from cause
    return found[0]


def _settle_wrappers(agent: ModelAgent, padding: Padding | None) -> None:
    """Let the agent play behind a copy of its wrappers, so that no file that they read is read again.

    Wrappers that no copy can stand for are made for each episode. Either way must pass the trial.
    """
    wrappers, env = agent.wrappers, agent.make_env()
    if padding:  # the copy is to serve in any city, so it must take nothing from this one
        env = StubEnv(env)
        del vars(env)["case"], vars(env)["reward_scale"]
    try:
        agent.wrappers = Wrappers.of(wrappers.around(env))
        agent.require_exact(wrappers)
    except Exception:
        agent.wrappers = wrappers
        agent.require_exact(wrappers)
