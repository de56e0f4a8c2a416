"""Turning a user's function, class or model into an agent."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.callables import declared, reset_policy
from mess_agents.padded import PaddedAgent
from mess_agents.team import Team, TeamAgent
from mess_env.case import Case
from mess_env.padded.padding import Padding, require_room
from mess_env.readers.documents import plain_numbers


class FunctionAgent(Agent):
    """Calls `policy(observation)`, adding `case` and `action_mask` if it has parameters of those names.

    The policy's attributes `action_mode` and `obs_mode`, if it has them, choose the encodings. Its
    `training_seeds` are the agent's, and its `reset` is called before each episode.
    """

    def __init__(self, case: Case, policy: Callable[..., Any], settings: Mapping[str, Any]) -> None:
        super().__init__(case)
        self.action_mode = getattr(policy, "action_mode", self.action_mode)
        self.obs_mode = getattr(policy, "obs_mode", self.obs_mode)
        self.training_seeds = declared(policy, "training_seeds", ())
        self._policy, self._settings, self._parameters = policy, settings, _parameters(policy)

    def reset(self) -> None:
        super().reset()
        reset_policy(self._policy)

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        offered = {"case": self.case, "action_mask": action_mask}
        wanted = {name: value for name, value in offered.items() if name in self._parameters}
        return self._policy(observation, **wanted, **self._settings)


def as_agent(thing: Any, settings: Mapping[str, Any], case: Case) -> Agent:
    """An agent from an `Agent`, `Team`, model or policy, or from what makes one of these from `case`."""
    settings = plain_numbers(dict(settings))
    if not _makes_agents(thing):
        return _wrap(thing, settings, case)
    agent = _wrap(thing(case, **settings), {}, case)
    if not isinstance(thing, type):
        agent.training_seeds = declared(thing, "training_seeds", agent.training_seeds)
    return agent


def _wrap(thing: Any, settings: Mapping[str, Any], case: Case) -> Agent:
    check(thing, settings, case)
    if isinstance(thing, PaddedAgent):
        return thing.for_case(case)
    if isinstance(thing, Agent):
        return thing
    if isinstance(thing, Team):
        return TeamAgent(case, thing)
    if is_model(thing):
        from mess_agents.rl import model_agent

        return model_agent(thing, case, **settings)
    agent, padding = FunctionAgent(case, thing, settings), _padding_of(thing)
    return PaddedAgent(agent, padding) if padding else agent


def check(thing: Any, settings: Mapping[str, Any], case: Case) -> None:
    """Refuse what cannot play `case`, without running any of it."""
    if padding := _padding_of(thing):
        require_room(padding, case)
    elif isinstance(thing, Agent) and thing.case.fingerprint != case.fingerprint:
        raise ValueError(
            f"this {type(thing).__name__} was made for another case ({thing.case.name}) than the one to "
            f"play ({case.name}); give its class, or make it for this case"
        )
    if isinstance(thing, Team):
        TeamAgent(case, thing)
    if isinstance(thing, Agent | Team):
        if settings:
            raise ValueError(f"an existing {type(thing).__name__} takes no settings")
    elif not (callable(thing) or is_model(thing)):
        raise ValueError(
            f"a {type(thing).__name__} is no agent; give a name, a path, a function of the observation, "
            "an Agent, a Team or a Stable-Baselines3 model"
        )


def is_model(thing: Any) -> bool:
    """Whether it is a Stable-Baselines3 model, found out without importing torch."""
    return any(base.__name__ == "BaseAlgorithm" for base in type(thing).__mro__)


def _padding_of(thing: Any) -> Padding | None:
    """That of a policy for `MESSRestoreCities-v0`, which can play any case that fits it."""
    is_policy = isinstance(thing, PaddedAgent) or not isinstance(thing, Agent | Team)
    padding = getattr(thing, "padding", None) if is_policy else None
    return padding if isinstance(padding, Padding) else None


def _makes_agents(thing: Any) -> bool:
    is_agent_class = isinstance(thing, type) and issubclass(thing, Agent)
    return is_agent_class or _parameters(thing)[:1] == ["case"]


def _parameters(thing: Any) -> list[str]:
    try:
        return list(inspect.signature(thing).parameters)
    except (TypeError, ValueError):
        return []
