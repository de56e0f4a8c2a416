"""When the repair rule would have each fault repaired, as part of a timeline."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mess_env.case.timeline import Faults, Timeline
from mess_env.jit import kernel
from mess_env.numerics.vectors import count_true
from mess_env.simulator.crews import CrewWorkspace, Repairs, add_faults, new_repairs, reset_repairs, run_crews
from mess_env.simulator.repair_rule import NO_FAULT
from mess_env.simulator.routes import NO_ROAD, RoadState
from mess_env.simulator.system import System


def repairs_at_start(system: System, faults: Faults) -> Repairs:
    """The crews at their depots, with none of these `faults` seen."""
    repairs = new_repairs(system)
    repairs.faults["estimate_h"], repairs.faults["work_h"] = faults
    reset_repairs(system, repairs)
    return repairs


def observed_repairs(system: System, observation: Mapping[str, Any]) -> Repairs:
    """The crews and faults of a `dict` observation. Work that no crew has seen equals its estimate."""
    _require_possible(system, observation)
    estimate_h, seen_h = observation["fault_estimate_h"], np.asarray(observation["fault_work_h"])
    repairs = repairs_at_start(system, Faults(estimate_h, np.where(seen_h > 0.0, seen_h, estimate_h)))
    repairs.faults["revealed"], repairs.faults["done_h"] = seen_h > 0.0, observation["fault_done_h"]
    repairs.unrepaired[:] = observation["fault_open"]
    for field in ("fault", "junction", "road", "km") if len(system.crews) else ():
        repairs.crews[field] = observation[f"crew_{field}"]
    return repairs


def _require_possible(system: System, observation: Mapping[str, Any]) -> None:
    """The kernels trust the hours of work, and that each crew is somewhere on the map."""

    def require(key: str, least: Any, most: Any) -> np.ndarray:
        values = np.asarray(observation.get(key, ()))
        if not ((values >= least) & (values <= most)).all():
            raise ValueError(f"the observation's {key} holds a value that no running episode can have")
        return values

    for key in ("fault_estimate_h", "fault_work_h", "fault_done_h"):
        require(key, 0.0, np.finfo(float).max)
    require("crew_fault", NO_FAULT, len(system.grid.branches) - 1)
    junctions = require("crew_junction", 0, len(system.map.junctions) - 1)
    roads = require("crew_road", NO_ROAD, len(system.map.roads) - 1)
    most_km = np.zeros(len(roads))
    for c in np.flatnonzero(roads != NO_ROAD):
        road = system.map.roads[int(roads[c])]
        most_km[c] = road["length_km"] if junctions[c] in (road["start"], road["end"]) else -1.0
    require("crew_km", 0.0, most_km)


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
