"""What the MILP agent does when a solve fails."""

from typing import Any

import numpy as np

from mess_agents.milp.model.arcs import ANYWHERE
from mess_env.jit import IntArray
from mess_env.simulator.branch_exchange import new_switching_workspace
from mess_env.simulator.switching import apply_rule
from mess_env.simulator.system import System
from mess_env.simulator.topology import new_forest


def safe_action(system: System, observation: dict[str, Any], bound_for: IntArray) -> dict[str, np.ndarray]:
    """Trucks keep their course and their charge, and microgrids supply as much as their critical load."""
    grid = system.grid
    forest, switching = new_forest(grid), new_switching_workspace(grid)
    for feeder in grid.feeders:
        apply_rule(grid, feeder, observation["branch_down"].astype(bool), forest, switching)
    return {
        "destination": np.where(bound_for == ANYWHERE, observation["truck_destination"], bound_for),
        "power_mw": np.zeros(len(system.trucks)),
        "supply_mw": observation["critical_demand_mw"].copy(),
        "closed": forest.closed.astype(np.int8),
    }
