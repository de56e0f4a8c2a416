"""Agents that follow a fixed rule."""

from mess_agents.rules.greedy import GreedyAgent
from mess_agents.rules.random import RandomAgent

__all__ = ["GreedyAgent", "RandomAgent"]
