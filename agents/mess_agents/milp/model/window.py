"""One decision's problem, and an answer to it. Both methods read the first and write the second."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mess_agents.milp.model.arcs import ANYWHERE, FLEET, SOURCE, build_arcs
from mess_agents.milp.model.blocks import block_edges, cut_into_blocks
from mess_agents.milp.model.weights import bus_weights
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
    by_rule: bool = False  # the topologies are those of the simulator's switching rule
    bus_weight: FloatArray | None = None  # (scenarios, blocks, buses) if that is not the block's everywhere

    @property
    def blocks(self) -> int:
        return len(self.edges) - 1

    @property
    def hours(self) -> FloatArray:
        """The length of each block."""
        return np.diff(self.edges) * self.system.interval_h

    @property
    def size(self) -> float:
        """A measure of the work that a search of it takes."""
        scenarios, trucks, blocks, _, sites = self.arcs.shape
        return scenarios * blocks * (trucks * sites + len(self.system.grid.buses) / 2)

    def weight_at(self, buses: IntArray) -> FloatArray:
        """How much the costs at these buses count, by (scenario, block, bus)."""
        if self.bus_weight is None:
            return np.repeat(self.scenarios.weight[..., None], len(buses), axis=-1)
        return self.bus_weight[..., buses]

    def blackout_cost(self) -> FloatArray:
        """Each scenario's cost if nothing is served."""
        grid, hours = self.system.grid, self.scenarios.weight * self.hours
        if self.bus_weight is not None:
            price = np.where(grid.buses["critical"], grid.critical_cost, grid.noncritical_cost)
            factor = self.scenarios.load_factor[..., grid.buses["profile"]]
            return (self.bus_weight * factor) @ (price * grid.buses["load_mw"]) @ self.hours
        load_mwh = (self.scenarios.load_factor * hours[..., None]).sum(axis=1) @ grid.profile_mw
        return load_mwh @ (grid.critical_cost, grid.noncritical_cost)

    def committed(self, action: dict[str, np.ndarray], realised: Outlook) -> Self:
        """The window once the action's routes and switches are locked, and the first loads are known."""
        arcs = self.arcs.view(np.uint8).copy().view(self.arcs.dtype)  # records are slow to copy
        scenarios = Outlook._make(map(np.copy, self.scenarios))
        exists = arcs["exists"][:, :, 0, SOURCE]
        chosen = exists & (np.arange(arcs.shape[-1]) == action["destination"][:, None])
        exists[:] = np.where(chosen.any(axis=-1, keepdims=True), chosen, exists)
        for name in ("load_factor", "generator_mw", "solar_mw"):
            getattr(scenarios, name)[:, 0] = getattr(realised, name)[0]
        grid = with_points_first(self.system.grid, action["destination"][action["power_mw"] > 0.0])
        system, closed = self.system._replace(grid=grid), action["closed"].astype(bool)
        return replace(self, system=system, arcs=arcs, scenarios=scenarios, first_topology=closed)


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


def for_environment(
    action: dict[str, np.ndarray], system: System, repair: IntArray | int = RULE
) -> dict[str, np.ndarray]:
    """A plan's action with the supply of the microgrids alone, and with the requests to any crews."""
    action = action | {"supply_mw": action["supply_mw"][: len(system.grid.microgrids)]}
    return action | {"repair": np.full(len(system.crews), repair)} if len(system.crews) else action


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
    by_rule: bool = False,
    outage: FloatArray | None = None,
) -> PlanningWindow:
    """The problem that starts from a `dict` observation, for one outlook or, with `probability`, several.

    `bound_for` and `settle` restrict the trucks. With `switch_freely`, each block has its own topology.
    So has the first of a `hedged` window, and there every block of a feeder with several microgrids. So has
    every block of a feeder with other sources, since a connection point wants an island only while a truck is
    there. With `by_rule`, the switches are left to the simulator's rule. `outage`, by scenario and
    interval, is the weight of the buses that are joined to a substation.
    """
    # Until the search chooses another, an island's connection point is one to which a truck is bound.
    grid = with_points_first(model.system.grid, observation["truck_destination"])
    system, start = model.system._replace(grid=grid), int(observation["interval"])
    if probability is None:
        scenarios, probability = Outlook._make(series[None] for series in scenarios), np.ones(1)
    intervals = int(np.count_nonzero(scenarios.weight.max(axis=0) > _NEGLIGIBLE_WEIGHT))
    outage = scenarios.weight if outage is None else outage
    is_uneven = not np.array_equal(outage, scenarios.weight)
    blocks = cut_into_blocks(grid, scenarios, probability, block_edges(start, intervals, most_blocks))
    scenarios, edges, fleet = blocks.outlooks(scenarios), blocks.edges, _read_fleet(observation, bound_for)
    bus_weight = bus_weights(grid, scenarios, blocks.mean(outage)) if is_uneven else None
    fuel_mwh = np.zeros(len(grid.sources))
    fuel_mwh[: len(grid.microgrids)] = np.maximum(
        observation["fuel_mwh"] - grid.microgrids["reserve_mwh"], 0.0
    )
    arcs = build_arcs(system, start + edges, fleet, scenarios, settle)
    # Microgrids that share a feeder can pass fuel to each other by taking turns at its loads.
    shared = count_microgrids(grid) > 1
    free_to_switch = switch_freely | (hedged & (shared[:, None] | (edges[1:-1] == 1)))
    free_to_switch |= grid.feeders["may_idle"][:, None]
    periods = _periods(system, scenarios, free_to_switch)
    return PlanningWindow(
        system,
        start,
        edges,
        probability,
        scenarios,
        fleet,
        fuel_mwh,
        arcs,
        periods,
        hedged,
        None,
        by_rule,
        bus_weight,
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
