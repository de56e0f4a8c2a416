"""The paper's rolling stochastic MILP, and the hindsight agent and lower bound that use its model."""

from mess_agents.milp.agent import MILPAgent
from mess_agents.milp.bounds.episode import lower_bound
from mess_agents.milp.bounds.hindsight import hindsight_agent
from mess_agents.milp.settings import PRESETS, REVISION, Settings

__all__ = ["PRESETS", "REVISION", "MILPAgent", "Settings", "hindsight_agent", "lower_bound"]
