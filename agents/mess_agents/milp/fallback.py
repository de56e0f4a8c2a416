"""What the MILP agent does when a solve fails."""

from typing import Any

import numpy as np

from mess_agents.milp.model.arcs import ANYWHERE
from mess_env.jit import IntArray
from mess_env.planning import SystemModel


def safe_action(
    model: SystemModel, observation: dict[str, Any], bound_for: IntArray
) -> dict[str, np.ndarray]:
    """Trucks keep their course and their charge, and microgrids supply as much as their critical load."""
    return {
        "destination": np.where(bound_for == ANYWHERE, observation["truck_destination"], bound_for),
        "power_mw": np.zeros(len(model.trucks)),
        "supply_mw": observation["critical_demand_mw"].copy(),
        "closed": model.topology(observation["branch_down"]).astype(np.int8),
    }
