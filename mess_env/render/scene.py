"""What a picture shows, whatever draws it: a case's `Scene`, and a `Frame` for each moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mess_env.case import Case
from mess_env.case.schema import Feeder
from mess_env.render.feeder_layout import Diagram, one_line_diagram
from mess_env.render.road_layout import Points, place_junctions, road_ends
from mess_env.render.words import dollars, hour, label
from mess_env.simulator.roads import Position, move
from mess_env.simulator.routes import NO_ROAD, RoadState, road_state_with
from mess_env.simulator.system import Map, build_system

Fields = Mapping[str, Any]  # a `dict` observation, or an `info`
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_IDLE_MW = 1e-4
_PROBE_KM = 1e-6
_AHEAD = (1 / 12, 1 / 6, 1 / 3)  # shares of the horizon, after which the outage's chance to last is given


class FeederView:
    """One feeder, and its place in the arrays of observations and `info`."""

    def __init__(self, case: Case, feeder: Feeder, first_bus: int, first_branch: int) -> None:
        network, critical = feeder.network, set(feeder.critical_buses)
        self.name, self.network = feeder.name, network
        self.buses = slice(first_bus, first_bus + len(network.buses))
        self.branches = slice(first_branch, first_branch + len(network.branches))
        self.load_mw = np.array([bus.load_mw for bus in network.buses])
        self.critical = np.array([bus.name in critical for bus in network.buses])
        self.profile = [profile.name for profile in case.profiles].index(feeder.profile)
        names = [bus.name for bus in network.buses]
        self.sources = {  # microgrid: bus
            m: names.index(item.bus) for m, item in enumerate(case.microgrids) if item.feeder == feeder.name
        }

    @cached_property
    def diagram(self) -> Diagram:
        return one_line_diagram(self.network)


@dataclass(frozen=True)
class Frame:
    """Trucks and fuel at one moment, and the power that flowed in the interval before it."""

    state: Fields
    hour: float
    road_down: Flags  # (roads,)
    branch_down: Flags  # (branches,)
    generator_down: Flags  # (microgrids,)
    closed: Flags  # (branches,)
    demand_mw: Floats  # (buses,) zero before the first dispatch
    served_mw: Floats  # (buses,)
    cost: float | None  # None before the first dispatch
    charge: Floats  # (trucks,) share of the battery's capacity
    fuel: Floats  # (microgrids,) share of the usable fuel
    usable_mwh: Floats  # (microgrids,) fuel above the reserve
    activities: list[str]  # (trucks,)
    sources: list[str]  # (microgrids,) a trip and the solar power, or nothing
    outage: list[str]  # what is known of the grid's return
    departure: Fields  # the observation from which the trucks' routes are drawn

    def service(self, feeder: FeederView) -> str:
        """The share served of each kind of load that the feeder has."""
        demand_mw, served_mw = self.demand_mw[feeder.buses], self.served_mw[feeder.buses]
        return ", ".join(
            f"{kind} {served_mw[buses].sum() / demand_mw[buses].sum():.0%}"
            for kind, buses in (("critical", feeder.critical), ("other", ~feeder.critical))
            if demand_mw[buses].any()
        )

    def bus_shares(self, feeder: FeederView) -> Floats:
        """The share of each bus's load that was served."""
        demand_mw, served_mw = self.demand_mw[feeder.buses], self.served_mw[feeder.buses]
        return np.divide(served_mw, demand_mw, out=np.ones_like(demand_mw), where=demand_mw > 0.0).clip(0, 1)


class Scene:
    """What all frames of a case share."""

    def __init__(self, case: Case) -> None:
        self.case = case
        index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
        self.site_junctions = [index[site.junction] for site in case.sites]
        self.road_ends = road_ends(case.road_map)
        self.feeders: list[FeederView] = []
        first_bus = first_branch = 0
        for feeder in case.feeders:
            self.feeders.append(view := FeederView(case, feeder, first_bus, first_branch))
            first_bus, first_branch = view.buses.stop, view.branches.stop
        self._ties = np.array([b.normally_open for f in case.feeders for b in f.network.branches], bool)
        self._reserve_mwh = np.array([microgrid.reserve_mwh for microgrid in case.microgrids])
        self._usable_mwh = np.array([microgrid.fuel_mwh for microgrid in case.microgrids]) - self._reserve_mwh

    @cached_property
    def junction_xy(self) -> Points:
        return place_junctions(self.case.road_map)

    def frame(self, state: Fields, info: Fields | None = None, before: Fields | None = None) -> Frame:
        """The moment of `state`, which follows the interval of `info`.

        The damage is that of the coming interval or, given the observation `before`, of the finished one.
        """
        case, departure = self.case, before or state
        branch_down = np.asarray(departure["branch_down"], bool)
        tripped = np.asarray(departure.get("generator_down", np.zeros(len(case.microgrids))), bool)
        usable_mwh = np.maximum(state["fuel_mwh"] - self._reserve_mwh, 0.0)
        factors = np.zeros(len(case.profiles)) if info is None else info["load_factor"]
        demand_mw = np.concatenate([feeder.load_mw * factors[feeder.profile] for feeder in self.feeders])
        return Frame(
            state=state,
            hour=int(state["interval"]) * case.interval_h,
            road_down=np.asarray(departure["road_down"], bool),
            branch_down=branch_down,
            generator_down=tripped,
            closed=~self._ties & ~branch_down if info is None else np.asarray(info["closed"], bool),
            demand_mw=demand_mw,
            served_mw=demand_mw if info is None else info["served_mw"][: -len(case.microgrids)],
            cost=None if info is None else info["cost"],
            charge=state["truck_energy_mwh"] / np.array([truck.capacity_mwh for truck in case.trucks]),
            fuel=usable_mwh / np.maximum(self._usable_mwh, 1e-12),
            usable_mwh=usable_mwh,
            activities=[self._activity(k, state, info) for k in range(len(case.trucks))],
            sources=[self._sources(m, down, info) for m, down in enumerate(tripped)],
            outage=self._outage(state),
            departure=departure,
        )

    def replay(self, states: Sequence[Fields], infos: Sequence[Fields]) -> list[Frame]:
        """A frame for the end of each interval, with that interval's own damage."""
        if len(states) != len(infos) + 1:
            raise ValueError(
                f"got {len(states)} states and {len(infos)} infos; "
                "give the state after reset, and then a state and an info for each step"
            )
        return [self.frame(states[t + 1], info, before=states[t]) for t, info in enumerate(infos)]

    def period(self, frame: Frame) -> str:
        """The interval whose power the frame shows, or else its moment."""
        if frame.cost is None:
            return hour(frame.hour).capitalize()
        return f"{hour(frame.hour - self.case.interval_h).capitalize()} to {round(frame.hour, 2):g}"

    def status(self, frame: Frame) -> list[str]:
        """The period, and its cost, for a frame that has the damage of the coming interval."""
        costs = [] if frame.cost is None else [f"cost {dollars(frame.cost)}", f"damage at {hour(frame.hour)}"]
        return [self.period(frame), *costs]

    def title(self, feeder: FeederView) -> str:
        """The feeder's name, and those of its microgrids."""
        sources = ", ".join(self.case.microgrids[m].name for m in feeder.sources)
        return f"Feeder {feeder.name}" + f" · {sources}" * (sources not in ("", feeder.name))

    def truck_xy(self, state: Fields) -> Points:
        xy = self.junction_xy[state["truck_junction"]]
        for k in np.flatnonzero(state["truck_road"] >= 0):
            road = state["truck_road"][k]
            far_end = self.road_ends[road].sum() - state["truck_junction"][k]
            share = state["truck_km"][k] / (self.case.road_map.roads[road].length_km or 1.0)
            xy[k] += share * (self.junction_xy[far_end] - xy[k])
        return xy

    def routes(self, frame: Frame) -> list[Points]:
        """Each truck's shortest open route to its destination; a single point if it has none to drive."""
        road_state = road_state_with(self._map, np.array(frame.road_down, bool))
        return [
            np.vstack([xy, self.junction_xy[self._route(road_state, frame, k)]])
            for k, xy in enumerate(self.truck_xy(frame.departure))
        ]

    @cached_property
    def _map(self) -> Map:
        """Without depots, so that no truck is recalled from the route that is asked for."""
        return build_system(self.case).map._replace(first_depot=0, end_depot=0)

    def _route(self, road_state: RoadState, frame: Frame, k: int) -> list[int]:
        """The junctions ahead. At each, a very short drive shows which road the simulator takes."""
        at = Position(*(frame.departure[f"truck_{key}"][k].item() for key in Position._fields))
        site, route = int(frame.state["truck_destination"][k]), []
        while (made := move(self._map, road_state, at, site, _PROBE_KM, 0)).drove:
            junction, road, km = made.position
            if road != NO_ROAD and not (road == at.road and km < at.km):  # not turning back
                junction = int(self.road_ends[road].sum()) - junction
            route.append(junction)
            at = Position(junction, NO_ROAD, 0.0)
        return route

    def _outage(self, state: Fields) -> list[str]:
        """What this observation alone says of the grid's return. Nothing, if the outage's length is fixed."""
        if "outage_survival" not in state:
            return []
        case, now, survival = self.case, int(state["interval"]), state["outage_survival"]
        if now and not survival[now - 1]:
            return [f"The grid came back at {hour(now * case.interval_h)}"]
        ends = {min(now + max(round(share * case.intervals), 1), case.intervals) for share in _AHEAD}
        chances = [f"{survival[end - 1]:.0%} past {hour(end * case.interval_h)}" for end in sorted(ends)]
        lines = [f"Chance that the outage lasts: {', '.join(chances)}"]
        if estimate_h := float(state.get("return_estimate_h", [0.0])[0]):
            lines.insert(0, f"The utility expects the grid back at {hour(round(estimate_h, 1))}")
        return lines

    def _sources(self, m: int, tripped: bool, info: Fields | None) -> str:
        notes = ["tripped"] if tripped else []
        if info and self.case.microgrids[m].solar:
            notes.append(f"solar {info['solar_mw'][m]:.2f} MW")
            if (curtailed_mw := round(info["curtailed_mw"][m], 2)) > 0.0:
                notes.append(f"{curtailed_mw:.2f} curtailed")
        return ", ".join(notes)

    def _activity(self, k: int, state: Fields, info: Fields | None) -> str:
        site, sites = state["truck_site"][k], self.case.sites
        destination = label(sites[state["truck_destination"][k]].name, 14)
        if site < 0:
            stuck = info and not info["truck_drove"][k]
            return f"cut off from {destination}" if stuck else f"driving to {destination}"
        place, power_mw = label(sites[site].name, 14), info["truck_power_mw"][k] if info else 0.0
        if info and info["truck_drove"][k]:
            return f"drove to {place}"
        if abs(power_mw) > _IDLE_MW:
            return f"{'gave' if power_mw > 0 else 'took'} {abs(power_mw):.2f} MW at {place}"
        return f"idle at {place}"
