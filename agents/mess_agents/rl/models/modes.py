"""Finding the action and observation modes in which a model, behind its wrappers, can play a case."""

from collections.abc import Mapping
from itertools import product
from typing import Any

from mess_agents.agent import Agent
from mess_agents.rl.models.agent import ModelAgent, WrappedModelAgent
from mess_agents.rl.models.environments import CaseEnv, make_env
from mess_agents.rl.models.spaces import describe, fits
from mess_agents.rl.models.wrappers import Wrappers
from mess_env.case import Case
from mess_env.padded.actions import PADDED_ACTION_MODES
from mess_env.padded.padding import Padding

MODES = {"action_mode": ("continuous", "discrete", "full"), "obs_mode": ("flat", "dict")}
_PADDED_MODES = {"action_mode": PADDED_ACTION_MODES, "obs_mode": ("flat",)}


def in_fitting_modes(
    model: Any, case: Case, settings: Mapping[str, Any], wrappers: Wrappers, padding: Padding | None
) -> tuple[Agent, CaseEnv]:
    """The agent in the one pair of modes in which the wrapped environment suits the model.

    Also returns an environment in those modes. `settings` may fix either mode. With a `padding`, both the
    agent and the environment have the padded spaces.
    """
    found, problems, offered = [], [], _PADDED_MODES if padding else MODES
    for key in offered.keys() & settings.keys():
        if settings[key] not in offered[key]:
            raise ValueError(f"{key} is {settings[key]!r}; with a padding it is {' or '.join(offered[key])}")
    for modes in product(*([settings[key]] if key in settings else offered[key] for key in MODES)):
        env = make_env(case, modes[0], modes[1], padding)
        try:
            found.append((_in_modes(model, env, modes, wrappers, padding), env))
        except Exception as error:  # a wrapper that was written for other modes can fail in any way
            problems.append(error)
        if found and not wrappers:
            break
    if len(found) > 1:
        pairs = ", ".join(f"{agent.action_mode} with {agent.obs_mode}" for agent, _ in found)
        raise ValueError(f"its wrappers fit several modes ({pairs}); set action_mode and obs_mode")
    if not found:
        raise _most_telling(problems)
    return found[0]


class _Misfit(ValueError):
    """The wrapped environment has other spaces than the model."""

    def __init__(self, message: str, matches: int) -> None:
        super().__init__(message)
        self.matches = matches  # how many of the two spaces are at least of the right kind


class _Inexact(ValueError):
    """The spaces fit, but the agent would not act as the model does in a plain loop."""


def _in_modes(
    model: Any, env: CaseEnv, modes: tuple[str, ...], wrappers: Wrappers, padding: Padding | None
) -> Agent:
    wrapped = wrappers.around(env)
    pairs = {
        "actions": (model.action_space, wrapped.action_space),
        "observations": (model.observation_space, wrapped.observation_space),
    }
    if differences := [
        f"its {what} are {describe(own)}, not {describe(offered)}"
        for what, (own, offered) in pairs.items()
        if not fits(own, offered)
    ]:
        where = f"{padding or f'case {env.case.name}'}{' behind these wrappers' if wrappers else ''}"
        matches = sum(type(own) is type(offered) for own, offered in pairs.values())
        raise _Misfit(f"it does not fit {where}: {', and '.join(differences)}", matches)
    if not wrappers:
        return ModelAgent(env.case, model, modes[0], modes[1])
    agent = WrappedModelAgent(env.case, model, modes[0], modes[1], wrappers, padding)
    try:
        agent.require_exact()
    except Exception as error:
        raise _Inexact(f"in a trial episode on case {env.case.name}, {_told(error)}") from error
    return agent


def _most_telling(problems: list[Exception]) -> ValueError:
    """The problem of the modes that came closest to fitting, and of the default modes among equals."""

    def closeness(error: Exception) -> float:
        return 3 if isinstance(error, _Inexact) else error.matches if isinstance(error, _Misfit) else 1.5

    closest = max(problems, key=closeness)
    if isinstance(closest, _Misfit | _Inexact):
        return closest
    refusal = ValueError(_told(closest))
    refusal.__cause__ = closest
    return refusal


def _told(error: Exception) -> str:
    return (
        str(error) if isinstance(error, ValueError) else f"a wrapper raised {type(error).__name__}: {error}"
    )
