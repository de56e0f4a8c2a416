"""One decision's problem, and an answer to it. Both methods read the first and write the second."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mess_agents.milp.model.arcs import ANYWHERE, FLEET, SOURCE, build_arcs
from mess_agents.milp.model.blocks import block_edges, in_blocks
from mess_env.jit import BoolArray, FloatArray, IntArray, Records
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.kernels import RULE, System, count_microgrids, with_points_first

_NEGLIGIBLE_WEIGHT = 1e-3  # a window ends where the outage is this unlikely to last


class Period(NamedTuple):
    """Blocks in which a feeder keeps one topology. A change in its damage, or the grid's return, ends it."""

    scenario: int
    feeder: int
    first: int
    end: int
    grid_back: bool = False  # its substation is live


@dataclass(frozen=True)
class PlanningWindow:
    """The scenarios share the first block's destinations and switches, and if `hedged` its set-points too."""

    system: System
    start: int  # the episode's interval that is the window's first block
    edges: IntArray  # (blocks + 1,) in intervals from `start`
    probability: FloatArray  # (scenarios,)
    scenarios: Outlook  # by block; every field has an axis of scenarios in front
    fleet: Records  # (trucks,)
    fuel_mwh: FloatArray  # (sources,) above the reserve
    arcs: Records  # (scenarios, trucks, blocks, origins, sites)
    periods: list[Period]
    hedged: bool = False
    first_topology: BoolArray | None = None  # (branches,) once it is locked

    @property
    def blocks(self) -> int:
        return len(self.edges) - 1

    @property
    def hours(self) -> FloatArray:
        """The length of each block."""
        return np.diff(self.edges) * self.system.interval_h

    def blackout_cost(self) -> FloatArray:
        """Each scenario's cost if nothing is served."""
        grid, hours = self.system.grid, self.scenarios.weight * self.hours
        load_mwh = (self.scenarios.load_factor * hours[..., None]).sum(axis=1) @ grid.profile_mw
        return load_mwh @ (grid.critical_cost, grid.noncritical_cost)

    def committed(self, action: dict[str, np.ndarray], realised: Outlook) -> Self:
        """The window once the action's routes and switches are locked, and the first loads are known."""
        arcs, scenarios = self.arcs.copy(), Outlook._make(map(np.copy, self.scenarios))
        exists = arcs["exists"][:, :, 0, SOURCE]
        chosen = exists & (np.arange(arcs.shape[-1]) == action["destination"][:, None])
        exists[:] = np.where(chosen.any(axis=-1, keepdims=True), chosen, exists)
        for name in ("load_factor", "generator_mw", "solar_mw"):
            getattr(scenarios, name)[:, 0] = getattr(realised, name)[0]
        return replace(self, arcs=arcs, scenarios=scenarios, first_topology=action["closed"].astype(bool))


@dataclass(frozen=True)
class Plan:
    """A solution of a window's model."""

    destination: IntArray  # (scenarios, trucks, blocks)
    power_mw: FloatArray  # (scenarios, trucks, blocks) the mean over each; discharge is positive
    supply_mw: FloatArray  # (scenarios, blocks, sources)
    closed: BoolArray  # (scenarios, blocks, branches)
    cost: float  # the objective (41)

    def action(self, t: int = 0) -> dict[str, np.ndarray]:
        """A block of the first scenario, as a `full` action."""
        return {
            "destination": self.destination[0, :, t].copy(),
            "power_mw": self.power_mw[0, :, t].copy(),
            "supply_mw": self.supply_mw[0, t].copy(),
            "closed": self.closed[0, t].astype(np.int8),
        }


def for_environment(action: dict[str, np.ndarray], system: System) -> dict[str, np.ndarray]:
    """A plan's action with the supply of the microgrids alone, and with any crews left to the rule."""
    action = action | {"supply_mw": action["supply_mw"][: len(system.grid.microgrids)]}
    return action | {"repair": np.full(len(system.crews), RULE)} if len(system.crews) else action


class Certified(NamedTuple):
    plan: Plan
    bound: float  # no solution of the window's model costs less
    timed_out: bool


def build_window(
    model: SystemModel,
    observation: dict[str, Any],
    scenarios: Outlook,
    probability: FloatArray | None = None,
    *,
    most_blocks: int | None = None,
    hedged: bool = False,
    bound_for: IntArray | int = ANYWHERE,
    settle: bool = False,
    switch_freely: bool = False,
) -> PlanningWindow:
    """The problem that starts from a `dict` observation, for one outlook or, with `probability`, several.

    `bound_for` and `settle` restrict the trucks. With `switch_freely`, each block has its own topology.
    So has the first of a `hedged` window, and there every block of a feeder with several microgrids.
    """
    # An island's power enters at one of its connection points: where a truck is bound, if anywhere.
    grid = with_points_first(model.system.grid, observation["truck_destination"])
    system, start = model.system._replace(grid=grid), int(observation["interval"])
    if probability is None:
        scenarios, probability = Outlook._make(series[None] for series in scenarios), np.ones(1)
    intervals = int(np.count_nonzero(scenarios.weight.max(axis=0) > _NEGLIGIBLE_WEIGHT))
    edges = block_edges(start, intervals, most_blocks)
    scenarios, fleet = in_blocks(scenarios, edges), _read_fleet(observation, bound_for)
    fuel_mwh = np.zeros(len(grid.sources))
    fuel_mwh[: len(grid.microgrids)] = np.maximum(
        observation["fuel_mwh"] - grid.microgrids["reserve_mwh"], 0.0
    )
    arcs = build_arcs(system, start + edges, fleet, scenarios, settle)
    # Microgrids that share a feeder can pass fuel to each other by taking turns at its loads.
    shared = count_microgrids(grid) > 1
    free_to_switch = switch_freely | (hedged & (shared[:, None] | (edges[1:-1] == 1)))
    periods = _periods(system, scenarios, free_to_switch)
    return PlanningWindow(
        system, start, edges, probability, scenarios, fleet, fuel_mwh, arcs, periods, hedged
    )


def _read_fleet(observation: dict[str, Any], bound_for: IntArray | int) -> Records:
    fleet = np.zeros(len(observation["truck_site"]), FLEET)
    for name in ("junction", "road", "km", "site", "energy_mwh"):
        fleet[name] = observation[f"truck_{name}"]
    fleet["bound_for"] = bound_for
    return fleet


def _periods(system: System, scenarios: Outlook, free_to_switch: BoolArray) -> list[Period]:
    changed = np.diff(scenarios.branch_down, axis=1)
    periods = []
    feeders = system.grid.feeders[["first_branch", "end_branch", "substation"]].tolist()
    for f, (first, end, substation) in enumerate(feeders):
        live = (scenarios.solar_mw[..., substation] > 0.0) & (substation >= 0)
        for s, changes in enumerate(changed[:, :, first:end].any(axis=2) | np.diff(live) | free_to_switch[f]):
            starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
            spans = zip(starts, [*starts[1:], len(changes) + 1], strict=True)
            periods += [Period(s, f, begin, stop, bool(live[s, begin])) for begin, stop in spans]
    return periods
