"""Learned agents. Importing this package, and running a shipped policy, needs no torch."""

from mess_agents.rl.loading import load_agent, model_agent, policy_path

__all__ = ["load_agent", "model_agent", "policy_path"]
