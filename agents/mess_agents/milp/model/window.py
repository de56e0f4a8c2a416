"""One decision's problem, and an answer to it. Both methods read the first and write the second."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import ANYWHERE, FLEET, build_arcs
from mess_env.jit import BoolArray, FloatArray, IntArray, Records
from mess_env.planning import Outlook, SystemModel, Timeline
from mess_env.planning.kernels import System


class Period(NamedTuple):
    """Intervals in which a feeder keeps one topology, because its damage does not change."""

    scenario: int
    feeder: int
    first: int
    end: int


@dataclass(frozen=True)
class Window:
    system: System
    start: int  # the episode's interval that is the window's first
    probability: FloatArray  # (scenarios,)
    scenarios: Outlook  # every field has an axis of scenarios in front
    fleet: Records  # (trucks,)
    fuel_mwh: FloatArray  # (microgrids,) above the reserve
    arcs: Records  # (scenarios, trucks, intervals, origins, sites)
    periods: list[Period]

    @property
    def intervals(self) -> int:
        return self.scenarios.load_factor.shape[1]

    def blackout_cost(self) -> FloatArray:
        """Each scenario's cost if nothing is served."""
        grid = self.system.grid
        weighted = self.scenarios.load_factor * self.scenarios.weight[..., None]
        load_mwh = weighted.sum(axis=1) @ grid.profile_mw * self.system.interval_h
        return load_mwh @ (grid.critical_cost, grid.noncritical_cost)


@dataclass(frozen=True)
class Plan:
    """The first interval's destinations and switches are the same in every scenario."""

    destination: IntArray  # (scenarios, trucks, intervals)
    power_mw: FloatArray  # (scenarios, trucks, intervals) discharge is positive
    supply_mw: FloatArray  # (scenarios, intervals, microgrids)
    closed: BoolArray  # (scenarios, intervals, branches)
    cost: float  # the objective (41)

    def action(self, t: int = 0) -> dict[str, np.ndarray]:
        """An interval of the first scenario, as a `full` action."""
        return {
            "destination": self.destination[0, :, t].copy(),
            "power_mw": self.power_mw[0, :, t].copy(),
            "supply_mw": self.supply_mw[0, t].copy(),
            "closed": self.closed[0, t].astype(np.int8),
        }


class Certified(NamedTuple):
    plan: Plan
    bound: float  # no solution of the window's model costs less
    timed_out: bool


def _read_fleet(observation: dict[str, Any], bound_for: IntArray | int = ANYWHERE) -> Records:
    fleet = np.zeros(len(observation["truck_site"]), FLEET)
    for name in ("junction", "road", "km", "site", "energy_mwh"):
        fleet[name] = observation[f"truck_{name}"]
    fleet["bound_for"] = bound_for
    return fleet


def build_window(
    model: SystemModel,
    observation: dict[str, Any],
    timelines: Timeline,
    probability: FloatArray | None = None,
    *,
    bound_for: IntArray | int = ANYWHERE,
    settle: bool = False,
    switch_freely: bool = False,
) -> Window:
    """The problem that starts from a `dict` observation, over one timeline or, with `probability`, several.

    It ends when the last of their outages does. `bound_for` and `settle` restrict the trucks.
    With `switch_freely`, each interval has its own topology.
    """
    system, start, fleet = model.system, int(observation["interval"]), _read_fleet(observation, bound_for)
    if probability is None:
        timelines, probability = Timeline._make(series[None] for series in timelines), np.ones(1)
    whole = model.outlook(timelines, start)
    intervals = np.count_nonzero(whole.weight.any(axis=0))
    scenarios = Outlook._make(np.ascontiguousarray(series[:, :intervals]) for series in whole)
    fuel_mwh = np.maximum(observation["fuel_mwh"] - system.grid.microgrids["reserve_mwh"], 0.0)
    arcs, periods = (
        build_arcs(system, start, fleet, scenarios, settle),
        _periods(system, scenarios, switch_freely),
    )
    return Window(system, start, probability, scenarios, fleet, fuel_mwh, arcs, periods)


def _periods(system: System, scenarios: Outlook, switch_freely: bool) -> list[Period]:
    changed = np.diff(scenarios.branch_down, axis=1)
    periods = []
    for f, (first, end) in enumerate(system.grid.feeders[["first_branch", "end_branch"]].tolist()):
        for s, changes in enumerate(np.logical_or(changed[:, :, first:end].any(axis=2), switch_freely)):
            starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
            periods += [
                Period(s, f, *span) for span in zip(starts, [*starts[1:], len(changes) + 1], strict=True)
            ]
    return periods
