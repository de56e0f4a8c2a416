"""When the repair rule would have each fault repaired, as part of a timeline."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mess_env.case.timeline import Faults, Timeline
from mess_env.jit import kernel
from mess_env.numerics.vectors import count_true
from mess_env.simulator.crews import CrewWorkspace, Repairs, add_faults, new_repairs, reset_repairs, run_crews
from mess_env.simulator.routes import RoadState
from mess_env.simulator.system import System


def repairs_at_start(system: System, faults: Faults) -> Repairs:
    """The crews at their depots, with none of these `faults` seen."""
    repairs = new_repairs(system)
    repairs.faults["estimate_h"], repairs.faults["work_h"] = faults
    reset_repairs(system, repairs)
    return repairs


def observed_repairs(system: System, observation: Mapping[str, Any]) -> Repairs:
    """The crews and faults of a `dict` observation. Work that no crew has seen equals its estimate."""
    estimate_h, seen_h = observation["fault_estimate_h"], np.asarray(observation["fault_work_h"])
    repairs = repairs_at_start(system, Faults(estimate_h, np.where(seen_h > 0.0, seen_h, estimate_h)))
    repairs.faults["revealed"], repairs.faults["done_h"] = seen_h > 0.0, observation["fault_done_h"]
    repairs.unrepaired[:] = observation["fault_open"]
    if len(system.crews):
        counts = {"fault": system.grid.branches, "junction": system.map.junctions, "road": system.map.roads}
        for field, table in counts.items():
            repairs.crews[field] = numbers = np.asarray(observation[f"crew_{field}"])
            if not ((numbers >= -(field != "junction")) & (numbers < len(table))).all():
                raise ValueError(f"the observation's crew_{field} is {numbers}, which the case does not have")
        repairs.crews["km"] = observation["crew_km"]
    return repairs


@kernel
def roll_out(
    system: System, repairs: Repairs, grid_back: bool, timeline: Timeline, work: CrewWorkspace
) -> None:
    """Let the rule direct the crews through a timeline, and add the faults that are still open to its damage.

    `grid_back` says whether it is so at the start. Once the episode would have ended, no branch is down.
    """
    for t in range(len(timeline.grid_back)):
        down = timeline.branch_down[t]
        if grid_back and system.grid.has_substations and count_true(repairs.unrepaired) == 0:
            for b in range(len(down)):
                down[b] = False
        add_faults(repairs, down)
        run_crews(
            system, repairs, down, RoadState(timeline.road_down[t], work.path_trees[:0]), grid_back, work
        )
        grid_back |= timeline.grid_back[t]
