"""The simulator's physics, for planners that are written in plain Python."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mess_env.case import Case
from mess_env.case.timeline import Timeline, take
from mess_env.disaster_model import DisasterModel
from mess_env.jit import BoolArray, FloatArray, Records
from mess_env.loading import CaseLike, DisasterLike, load_case, load_disaster
from mess_env.planning import checks, curves
from mess_env.planning.futures import Forecaster, Observation
from mess_env.planning.outlook import Outlook, build_outlook
from mess_env.planning.repairs import Futures, play_repairs
from mess_env.simulator import battery, roads
from mess_env.simulator.branch_exchange import SwitchingWorkspace, new_switching_workspace
from mess_env.simulator.futures import require_model
from mess_env.simulator.routes import road_state_with
from mess_env.simulator.serving import SupplyLimit, serve
from mess_env.simulator.switching import apply_rule
from mess_env.simulator.system import DEPOT, Grid, build_system, with_points_first
from mess_env.simulator.topology import make_radial, trace_islands


class Dispatch(NamedTuple):
    """What one source serves in one interval, in MW."""

    critical_mw: float  # of critical load
    noncritical_mw: float  # of other load
    served_mw: FloatArray  # (buses + microgrids,) at each bus, as in `info`


class ValueCurve(NamedTuple):
    """What an island's served load is worth, as a concave, piecewise-linear function of the power put in."""

    width_mw: FloatArray  # (pieces,) steepest first
    price_per_mwh: FloatArray  # (pieces,) the interruption cost that each avoids

    def value(self, supply_mw: float) -> float:
        """The interruption cost that a supply of `supply_mw`, from 0, avoids in dollars per hour."""
        checks.require_within("supply_mw", supply_mw, 0.0)
        return float(np.diff(np.minimum(self.width_mw.cumsum(), supply_mw), prepend=0.0) @ self.price_per_mwh)


class SystemModel:
    """A case as a planner sees it. Every answer comes from the simulator's own code.

    `case` is a built-in name, a path or a `Case`. `futures` draws from `disaster_model` if one is given, and
    else from the case's rates. Observations are those of `obs_mode="dict"`. Use one model in each thread.

    `trucks`, `microgrids`, `buses`, `branches` and `roads` are NumPy structured arrays in the case's order,
    in MW, MWh, km and dollars. docs/planning.md lists their columns.
    """

    def __init__(self, case: CaseLike, disaster_model: DisasterModel | None = None) -> None:
        require_model(disaster_model)
        self.case: Case = load_case(case)
        self.disaster_model = disaster_model
        self.system = system = build_system(self.case)  # for `mess_env.planning.kernels`
        self.forecaster = Forecaster(self.case, system, disaster_model)
        grid = system.grid
        buses = grid.buses[: grid.microgrids["local_bus"][-1] + 1]
        tables = system.trucks, grid.microgrids, buses, grid.branches, system.map.roads
        self.trucks, self.microgrids, self.buses, self.branches, self.roads = map(_read_only, tables)

    def travel_intervals(self, road_down: ArrayLike) -> FloatArray:
        """How many intervals each truck takes from site to site, (trucks, from, to); infinite with no route.

        `road_down` has a flag for each road.
        """
        road_map = self.system.map
        trees = road_state_with(road_map, _flags(road_down, self.roads, "road_down")).path_trees
        km, reach_km = trees["km"][:, road_map.sites].T, self.trucks["reach_km"][:, None, None]
        return np.vectorize(roads.travel_intervals, otypes=[float])(km, reach_km)

    def topology(self, branch_down: ArrayLike, *, grid_back: bool = False) -> BoolArray:
        """Which branches the simulator closes, unless the agent sets them.

        `branch_down` flags the damage, and `grid_back` says whether the substations are live.
        """
        grid, down = self.system.grid, _flags(branch_down, self.branches, "branch_down")
        self._islands.forest.grid_back[:] = grid_back
        for feeder in grid.feeders:
            apply_rule(grid, feeder, down, self._islands.forest, self._switching)
        return self._islands.forest.closed.copy()

    def dispatch(
        self,
        microgrid: int,
        closed: ArrayLike,
        load_factor: ArrayLike,
        supply_mw: float,
        *,
        grid_back: bool = False,
    ) -> Dispatch:
        """The most valuable loads that a source can serve with `supply_mw` over the `closed` branches.

        `microgrid` is its site's number, also if it is a connection point or a substation. `load_factor`
        has a factor for each profile, and `grid_back` is as in `topology`. An idle source serves nothing.
        """
        checks.require_within("supply_mw", supply_mw, 0.0)
        islands, factors = self._islands, self._factors(load_factor)
        m, grid = self._trace(microgrid, closed, grid_back)
        nodes = islands.forest.nodes[slice(*islands.forest.spans[m])]
        served = serve(
            grid, m, nodes, factors, SupplyLimit(max(float(supply_mw), 0.0), np.inf, 0.0), islands.flow
        )
        served_mw = np.zeros(len(grid.buses))
        served_mw[nodes["bus"]] = islands.flow.served_mw[: len(nodes)]
        return Dispatch(served.critical_mw, served.noncritical_mw, served_mw[: len(self.buses)])

    def value_curve(
        self, microgrid: int, closed: ArrayLike, load_factor: ArrayLike, *, grid_back: bool = False
    ) -> ValueCurve:
        """What `dispatch` is worth at every supply.

        `microgrid`, `closed`, `load_factor` and `grid_back` are as there.
        """
        m, grid = self._trace(microgrid, closed, grid_back)
        found, limit_mw = curves.new_curves(1, len(grid.sources)), np.full((1, len(grid.sources)), np.inf)
        f, switches = int(grid.sources["feeder"][m]), self._islands.forest.closed.copy()
        curves.project(
            grid, f, (0, 1), switches, self._factors(load_factor)[None], limit_mw, found, self._islands
        )
        pieces = found.pieces[0, m, : found.used[0, m]]
        return ValueCurve(pieces["width_mw"].copy(), pieces["slope"].copy())

    def power_range_mw(self, truck: int, energy_mwh: float) -> tuple[float, float]:
        """The least and most power that a plugged-in truck can hold for an interval; charging is below 0.

        `truck` is its number, and `energy_mwh` what it stores, which must lie within its battery's limits.
        """
        row = self.trucks[truck]
        checks.require_within(f"energy_mwh of truck {truck}", energy_mwh, row.min_mwh, row.max_mwh)
        fill_mw, empty_mw = battery.battery_range_mw(row, energy_mwh, self.case.interval_h)
        return float(max(fill_mw, 0.0 - row.charge_power_mw)), float(min(empty_mw, row.power_mw))

    def energy_after_mwh(self, truck: int, energy_mwh: float, power_mw: float) -> float:
        """What `truck` stores after one interval at `power_mw`, within `power_range_mw` of `energy_mwh`."""
        checks.require_within(f"power_mw of truck {truck}", power_mw, *self.power_range_mw(truck, energy_mwh))
        return float(energy_mwh - battery.drained_mwh(self.trucks[truck], power_mw, self.case.interval_h))

    def forecast(self, observation: Observation, intervals: int | None = None) -> Timeline:
        """One best guess: today's damage, the load forecast, and the median return of the grid.

        It begins with the observation's interval, and covers `intervals` or runs to the horizon. Here and in
        `futures` and `timeline`, a fault's branch is down until the repair rule would have it repaired.
        """
        return take(self._by_rule(self.forecaster.best_guess(observation, intervals)), 0)

    def futures(
        self,
        observation: Observation,
        count: int,
        rng: np.random.Generator,
        intervals: int | None = None,
        *,
        past: Sequence[Observation] = (),
        committed: bool = False,
    ) -> Timeline:
        """`count` futures, drawn given what has been seen. Each series has that many rows in front.

        They come from the NumPy generator `rng`, and cover the same `intervals` as `forecast`.
        A disaster model also needs `past`: the last observation of each earlier interval.
        With `committed`, the observation is that of `commit`, so the present interval's loads are kept.
        """
        checks.require_whole("count", count, 1)
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng is of type {type(rng).__name__}; give np.random.default_rng(seed)")
        keys = rng.integers(1 << 64, size=count, dtype=np.uint64)
        return self._by_rule(self.forecaster.draw(observation, intervals, keys, past, committed))

    def timeline(self, disaster: DisasterLike) -> Timeline:
        """A recorded `disaster` (a name, a path or a `Disaster`), laid out on the case's intervals."""
        return take(self._by_rule(self.forecaster.recorded(load_disaster(disaster, self.case))), 0)

    def outlook(
        self,
        timeline: Timeline,
        start: int = 0,
        survival: FloatArray | None = None,
        *,
        grid_back: bool | None = None,
    ) -> Outlook:
        """The loads, supply limits and weights of one or several timelines that begin at interval `start`.

        Weights are 1 until the grid returns, and then 0. Give the observation's `outage_survival` as
        `survival` to weight each interval by the chance that the outage lasts that long instead. It spans
        the whole horizon, and may have a row for each of several timelines.

        With substations, weights are 1 until a timeline's grid is back and its faults are repaired, whatever
        `survival` is. Either that or `grid_back` must then tell whether the grid is back at `start` already.
        """
        checks.require_timeline(timeline, self.forecaster.nominal, start)
        if survival is not None:
            survival = checks.as_survival(survival, timeline, self.system.intervals)
        if (
            grid_back is None
            and self.system.grid.has_substations
            and start
            and timeline.grid_back[..., 0].any()
        ):
            if survival is None:
                raise ValueError(
                    f"the timeline does not tell whether the grid is back before interval {start} or only "
                    "after it; give the observation's `grid_back`"
                )
            grid_back = not survival[..., start - 1].any()
        return build_outlook(self.system, timeline, start, survival, bool(np.any(grid_back)))

    def _by_rule(self, futures: Futures) -> Timeline:
        return play_repairs(self.system, futures).timelines

    @functools.cached_property
    def _islands(self) -> curves.IslandWorkspace:
        return curves.new_island_workspace(self.system.grid)

    @functools.cached_property
    def _switching(self) -> SwitchingWorkspace:
        return new_switching_workspace(self.system.grid)

    def _trace(self, site: int, closed: ArrayLike, grid_back: bool) -> tuple[int, Grid]:
        """Trace a source's feeder, where it is the first connection point if it is one.

        As in `full` mode, a request that is not radial is repaired. Returns its number and that grid.
        """
        grid, forest, m = self.system.grid, self._islands.forest, range(len(self.system.grid.sources))[site]
        if grid.sources["kind"][m] == DEPOT:
            raise ValueError(f"site {m} is the depot {self.case.sites[m].name}, which supplies nothing")
        forest.closed[:], forest.grid_back[:] = _flags(closed, self.branches, "closed"), grid_back
        grid = with_points_first(grid, [m])
        feeder, work = grid.feeders[grid.sources["feeder"][m]], self._switching
        make_radial(grid, feeder, ~forest.closed, False, forest, work.refused, work.groups)
        trace_islands(grid, feeder, forest)
        return m, grid

    def _factors(self, load_factor: ArrayLike) -> FloatArray:
        factors = np.array(load_factor, float)
        if factors.shape != (len(self.case.profiles),) or not (np.isfinite(factors) & (factors >= 0.0)).all():
            raise ValueError(
                f"load_factor must hold {len(self.case.profiles)} numbers from 0, one for each profile"
            )
        return factors


def _read_only(table: Records) -> Records:
    view = table.view()
    view.flags.writeable = False
    return view


def _flags(values: ArrayLike, table: Records, name: str) -> BoolArray:
    flags = np.array(values, bool)
    if flags.shape != table.shape:
        raise ValueError(f"{name} has shape {flags.shape}; expected {table.shape}")
    return flags
