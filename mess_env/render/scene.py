"""What a picture shows, whatever draws it: a case's `Scene`, and a `Frame` for each moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mess_env.case import Case
from mess_env.case.places import fault_junctions
from mess_env.case.schema import Depot, Feeder
from mess_env.case.timeline import branch_labels
from mess_env.render.feeder_layout import Diagram, branch_ends, one_line_diagram
from mess_env.render.repairs import CrewStatus, Fields, crew_status
from mess_env.render.road_layout import Points, place_junctions, road_ends
from mess_env.render.words import dollars, hour, label
from mess_env.simulator.roads import Position, move
from mess_env.simulator.routes import NO_ROAD, RoadState, far_end, next_road, road_state_with
from mess_env.simulator.system import Map, build_system

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Numbers = NDArray[np.int64]

MICROGRID, DEPOT, POINT, SUBSTATION = "microgrid", "depot", "connection point", "substation"

_IDLE_MW = 1e-4
_PROBE_KM = 1e-6
_AHEAD = (1 / 12, 1 / 6, 1 / 3)  # shares of the horizon, after which the outage's chance to last is given
_MOST_NAMES, _FEW_SITES = 24, 12  # on a map; more names would hide the roads


def site_kinds(case: Case) -> list[str]:
    """What each site is."""
    kinds = [MICROGRID] * len(case.microgrids) + [DEPOT] * len(case.depots)
    kinds += [POINT] * len(case.connection_points)
    return kinds + [SUBSTATION] * (len(case.sites) - len(kinds))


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
        self.from_buses = [start for start, _ in branch_ends(network)]
        self.sources = {  # site: bus
            s: names.index(site.bus)
            for s, site in enumerate(case.sites)
            if not isinstance(site, Depot) and site.feeder == feeder.name
        }
        self.microgrids = [s for s in self.sources if s < len(case.microgrids)]
        self.kinds = {s: kind for s, kind in enumerate(site_kinds(case)) if s in self.sources}

    @cached_property
    def diagram(self) -> Diagram:
        return one_line_diagram(self.network)


@dataclass(frozen=True)
class Frame:
    """Trucks, crews and fuel at one moment, and the power that flowed in the interval before it."""

    state: Fields
    hour: float
    road_down: Flags  # (roads,)
    branch_down: Flags  # (branches,)
    fault_open: Flags  # (branches,) those of the branches down that wait for a crew
    generator_down: Flags  # (microgrids,)
    closed: Flags  # (branches,)
    demand_mw: Floats  # (buses,) zero before the first dispatch
    served_mw: Floats  # (buses,)
    supplier: Numbers  # (buses,) the site that gave its island power, or -1; only where sources can be idle
    cost: float | None  # None before the first dispatch
    charge: Floats  # (trucks,) share of the battery's capacity
    fuel: Floats  # (microgrids,) share of the usable fuel
    usable_mwh: Floats  # (microgrids,) fuel above the reserve
    activities: list[str]  # (trucks,)
    crews: list[CrewStatus]
    sources: list[str]  # (microgrids,) a trip and the solar power, or nothing
    outage: list[str]  # what is known of the grid's return
    departure: Fields  # the observation from which the routes are drawn

    def service(self, feeder: FeederView) -> str:
        """The share served of each kind of load that the feeder has."""
        demand_mw, served_mw = self.demand_mw[feeder.buses], self.served_mw[feeder.buses]
        return ", ".join(
            f"{kind} {served_mw[buses].sum() / demand_mw[buses].sum():.0%}"
            for kind, buses in (("critical", feeder.critical), ("other", ~feeder.critical))
            if demand_mw[buses].any()
        )

    def islands(self, feeder: FeederView) -> dict[int, Flags]:
        """For each site that gave the feeder power, the branches that it energised."""
        supplier = self.supplier[feeder.buses]
        of_branch = np.where(self.closed[feeder.branches], supplier[feeder.from_buses], -1)
        return {s: of_branch == s for s in feeder.sources if s in supplier}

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
        self.site_kinds = site_kinds(case)
        bases = len(case.microgrids) + len(case.depots)
        counts = (bases + len(case.connection_points), _FEW_SITES), (bases, _MOST_NAMES)
        self.named_sites = next((count for count, most in counts if count <= most), 0)  # the first so many
        self.fault_junctions = np.array(
            [index[j] for j in fault_junctions(case)] if case.has_faults else [], int
        )
        self.branch_names = ["/".join(names) for names in branch_labels(case)]
        self.generator_trucks = [truck.charge_power_mw == 0.0 for truck in case.trucks]
        self.charge_title = "Truck charge" + " or fuel" * any(self.generator_trucks)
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

    @cached_property
    def storm_keys(self) -> list[str]:
        """What a legend must explain beyond the symbols of every case."""
        case, kinds = self.case, [kind for kind in (SUBSTATION, POINT) if kind in self.site_kinds]
        present = {
            "generator truck": any(self.generator_trucks),
            "crew": case.crews,
            "faults": case.has_faults,
        }
        islands = [f"fed by {kind}" for kind in (*kinds, MICROGRID) if kinds]
        return [*kinds, *(key for key in present if present[key]), *islands]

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
            fault_open=np.asarray(departure.get("fault_open", np.zeros_like(branch_down)), bool),
            generator_down=tripped,
            closed=~self._ties & ~branch_down if info is None else np.asarray(info["closed"], bool),
            demand_mw=demand_mw,
            served_mw=demand_mw if info is None else info["served_mw"][: -len(case.microgrids)],
            supplier=_suppliers(info, len(demand_mw)),
            cost=None if info is None else info["cost"],
            charge=state["truck_energy_mwh"] / np.array([truck.capacity_mwh for truck in case.trucks]),
            fuel=usable_mwh / np.maximum(self._usable_mwh, 1e-12),
            usable_mwh=usable_mwh,
            activities=[self._activity(k, state, info) for k in range(len(case.trucks))],
            crews=[crew_status(c, state, info, self.branch_names) for c in range(len(case.crews))],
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
        sources = ", ".join(self.case.microgrids[m].name for m in feeder.microgrids)
        return f"Feeder {feeder.name}" + f" · {sources}" * (sources not in ("", feeder.name))

    def suppliers(self, feeder: FeederView, frame: Frame) -> str:
        """Who gave the feeder's islands power. Nothing, in a case in which only microgrids can."""
        if frame.cost is None or "site_source" not in frame.state:
            return ""
        sites = frame.islands(feeder)
        names = ["trucks at " * (feeder.kinds[s] == POINT) + label(self.case.sites[s].name) for s in sites]
        return f"fed by {', '.join(names) or 'nothing'}"

    def fault_count(self, frame: Frame) -> str:
        """How many of the storm's faults are open, in a case that can have any."""
        if not self.case.has_faults:
            return ""
        return f"{frame.fault_open.sum()} of {np.count_nonzero(frame.state['fault_estimate_h'])} faults open"

    def faults_at(self, frame: Frame) -> dict[int, list[int]]:
        """The branches with an open fault, by the junction at which a crew reaches them."""
        faults: dict[int, list[int]] = {}
        for b in np.flatnonzero(frame.fault_open).tolist():
            faults.setdefault(int(self.fault_junctions[b]), []).append(b)
        return faults

    def vehicle_xy(self, state: Fields, kind: str = "truck") -> Points:
        """Where each `truck` or each `crew` is."""
        junctions, roads, km = (state[f"{kind}_{key}"] for key in Position._fields)
        xy = self.junction_xy[junctions]
        for k in np.flatnonzero(roads >= 0):
            far_end = self.road_ends[roads[k]].sum() - junctions[k]
            share = km[k] / (self.case.road_map.roads[roads[k]].length_km or 1.0)
            xy[k] += share * (self.junction_xy[far_end] - xy[k])
        return xy

    def routes(self, frame: Frame, kind: str = "truck") -> list[Points]:
        """Each truck's or crew's shortest open route; a single point if it has none to drive."""
        if kind == "truck":
            goals = [self.site_junctions[site] for site in frame.state["truck_destination"]]
        else:
            goals = [self.fault_junctions[b] if b >= 0 else None for b in frame.state["crew_fault"]]
        ends = sorted({goal for goal in goals if goal is not None})
        road_map = self._map._replace(sites=np.array(ends, self._map.sites.dtype))
        road_state, routes = road_state_with(road_map, np.array(frame.road_down, bool)), []
        for k, xy in enumerate(self.vehicle_xy(frame.departure, kind)):
            at = Position(*(frame.departure[f"{kind}_{key}"][k].item() for key in Position._fields))
            ahead = self._route(road_map, road_state, at, ends.index(goals[k])) if goals[k] in ends else []
            routes.append(np.vstack([xy, self.junction_xy[ahead]]))
        return routes

    @cached_property
    def _map(self) -> Map:
        """Without depots, so that no truck is recalled from the route that is asked for."""
        return build_system(self.case).map._replace(first_depot=0, end_depot=0)

    def _route(self, road_map: Map, road_state: RoadState, at: Position, site: int) -> list[int]:
        """The junctions ahead. A very short drive shows whether a vehicle in mid-road turns back."""
        probe, junction, route = move(road_map, road_state, at, site, _PROBE_KM, 0), at.junction, list[int]()
        if probe.drove and at.road != NO_ROAD:
            turns_back = probe.position.road == at.road and probe.position.km < at.km
            route.append(junction := junction if turns_back else far_end(road_map.roads[at.road], junction))
        while probe.drove and (road := next_road(road_map, road_state, site, junction)) != NO_ROAD:
            route.append(junction := far_end(road_map.roads[road], junction))
        return route

    def _outage(self, state: Fields) -> list[str]:
        """What this observation alone says of the grid's return. It may say nothing."""
        case, now, survival = self.case, int(state["interval"]), state.get("outage_survival")
        if case.has_substations and state["grid_back"][0]:
            return [f"By {hour(now * case.interval_h)}, the grid is back at the substations"]
        if survival is None:
            return ["The grid is down"] if case.has_substations else []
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


def _suppliers(info: Fields | None, buses: int) -> Numbers:
    """`bus_source`, without the sources that served no load."""
    if info is None or "bus_source" not in info:
        return np.full(buses, -1)
    source = info["bus_source"]
    return np.where(np.isin(source, source[info["served_mw"] > 0.0]), source, -1)[:buses]
