"""The agent that plays a general policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.rl.general.actor import GeneralActor
from mess_agents.rl.general.network import pack
from mess_agents.rl.policy import Policy
from mess_agents.rl.seeds import GENERAL_TRAINING_SEEDS
from mess_env.actions import Actions
from mess_env.case import Case
from mess_env.planning import SystemModel


class GeneralAgent(Agent):
    """Takes the options that the policy's networks score highest, on any case and without torch."""

    action_mode, obs_mode, revises = "full", "dict", True
    training_seeds = GENERAL_TRAINING_SEEDS

    def __init__(self, case: Case, policy: Policy) -> None:
        super().__init__(case)
        model = SystemModel(case)
        self.policy = policy
        self._actor = GeneralActor(model, pack(policy.weights), version=policy.lineage.look_ahead)
        self._most_mw = Actions(model.system, self.action_mode).space["supply_mw"].high

    def act(self, observation: Mapping[str, Any], action_mask: np.ndarray | None = None) -> dict[str, Any]:
        self._actor.decide(observation)
        return self._action()

    def revise(self, observation: Mapping[str, Any], action: Any) -> dict[str, Any]:
        self._actor.revise(observation)
        return self._action()

    def _action(self) -> dict[str, np.ndarray]:
        actions = self._actor.actions
        return {
            "destination": actions.destination[0].copy(),
            "power_mw": actions.power_mw[0].copy(),
            "supply_mw": np.minimum(actions.supply_mw[0], self._most_mw),
            "closed": actions.closed[0].astype(np.int8),
        }
