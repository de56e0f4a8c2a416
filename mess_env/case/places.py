"""Where buses and sites lie on the road map."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mess_env.case import limits
from mess_env.case.coordinates import axis_scales
from mess_env.case.damage import mean_times_h
from mess_env.case.graph import adjacency, reachable
from mess_env.case.parts import (
    Bus,
    CaseFields,
    ConnectionPoint,
    Depot,
    Feeder,
    Junction,
    Microgrid,
    Name,
    Substation,
)

# How a bus can be placed. The first that applies is taken.
RULES = ("own_junction", "site_at_bus", "coordinates", "nearest_placed_bus", "last_resort")
GIVEN, AT_SITE, BY_COORDINATES, BY_BRANCHES, AT_DEPOT = RULES
_MARGIN = 0.25  # of the map's size: a feeder that lies further off it has coordinates of another kind


class Place(NamedTuple):
    """A bus's junction, and the rule that chose it."""

    junction: str
    rule: str


class SubstationSite(Substation):
    """A feeder's substation, as a place that trucks can drive to."""

    name: Name
    feeder: Name
    junction: Name


class PointSite(ConnectionPoint):
    """A connection point whose junction is settled."""

    junction: Name


Site = Microgrid | Depot | PointSite | SubstationSite


def substation_name(feeder: Feeder) -> str:
    """What a feeder's substation is called among the sites."""
    return f"substation {feeder.name}"


def plugs_of(case: CaseFields, feeder: Feeder) -> list[Microgrid | ConnectionPoint]:
    """A feeder's microgrids and connection points."""
    plugs: list[Microgrid | ConnectionPoint] = [*case.microgrids, *case.connection_points]
    return [plug for plug in plugs if plug.feeder == feeder.name]


def list_sites(case: CaseFields) -> tuple[Site, ...]:
    """Microgrids, depots, connection points and substations, each with its junction."""
    sites: list[Site] = [*case.microgrids, *case.depots]
    places = place_buses(case) if case.connection_points or case.has_substations else {}
    for point in case.connection_points:
        junction = point.junction or places[point.feeder, point.bus].junction
        sites.append(PointSite(name=point.name, feeder=point.feeder, bus=point.bus, junction=junction))
    for feeder in case.feeders:
        if station := feeder.substation:
            name, junction = substation_name(feeder), places[feeder.name, station.bus].junction
            sites.append(SubstationSite(name=name, feeder=feeder.name, junction=junction, **dict(station)))
    return tuple(sites)


def place_buses(case: CaseFields) -> dict[tuple[str, str], Place]:
    """The place of every bus, by the names of its feeder and itself."""
    open_to_crews = junctions_for_crews(case) & junctions_for_crews(case, homeward=True)
    places: dict[tuple[str, str], Place] = {}
    last_resort = Place((case.depots or case.microgrids)[0].junction, AT_DEPOT)
    for feeder in case.feeders:
        buses, known = feeder.network.buses, _by_coordinates(case, feeder, open_to_crews)
        known |= {p.bus: Place(p.junction, AT_SITE) for p in plugs_of(case, feeder)[::-1] if p.junction}
        known |= {bus.name: Place(bus.junction, GIVEN) for bus in buses if bus.junction}
        _spread(feeder, known)
        places |= {(feeder.name, bus.name): known.get(bus.name, last_resort) for bus in buses}
    return places


def fault_junctions(case: CaseFields) -> list[str]:
    """Where a fault on each branch is reached: at the junction of its `to_bus`."""
    places = place_buses(case)
    return [places[f.name, branch.to_bus].junction for f in case.feeders for branch in f.network.branches]


def junctions_for_crews(case: CaseFields, homeward: bool = False) -> set[str]:
    """The junctions with a route from a crew's depot, or to one if `homeward`. Without crews, all of them."""
    junctions, bases = case.road_map.junctions, {crew.depot for crew in case.crews}
    if not bases:
        return {junction.name for junction in junctions}
    starts = {depot.junction for depot in case.depots if depot.name in bases}
    passable = starts | {junction.name for junction in junctions if junction.through}
    links = ((end, start) if homeward else (start, end) for start, end in _lasting_links(case))
    return reachable(starts, adjacency((link for link in links if link[0] in passable), directed=True))


def _lasting_links(case: CaseFields) -> Iterable[tuple[str, str]]:
    """The ways along every road but those that are closed from the start and never reopen."""
    for road in case.road_map.roads:
        up_h, down_h = mean_times_h(road, case.damage.roads)
        is_down_by_default = case.damage.start == "stationary" and up_h < np.inf  # if it is never repaired
        if down_h < np.inf or not (
            is_down_by_default if road.initially_down is None else road.initially_down
        ):
            yield road.from_junction, road.to_junction
            if not road.one_way:
                yield road.to_junction, road.from_junction


def has_coordinates(node: Bus | Junction) -> bool:
    """Whether it has both, and within the limit of numbers."""
    return all(value is not None and abs(value) <= limits.MAGNITUDE for value in (node.x, node.y))


def _by_coordinates(case: CaseFields, feeder: Feeder, allowed: set[str]) -> dict[str, Place]:
    buses = [bus for bus in feeder.network.buses if has_coordinates(bus) and not bus.junction]
    junctions = [junction for junction in case.road_map.junctions if has_coordinates(junction)]
    choices = [junction for junction in junctions if junction.name in allowed]
    if not buses or not choices:
        return {}
    bus_xy, map_xy, choice_xy = (np.array([(n.x, n.y) for n in ns]) for ns in (buses, junctions, choices))
    margin = _MARGIN * np.ptp(map_xy, axis=0).max()
    if (bus_xy < map_xy.min(axis=0) - margin).any() or (bus_xy > map_xy.max(axis=0) + margin).any():
        return {}
    from scipy.spatial import KDTree  # late: slow to import, and built-in cases place every bus

    scales = axis_scales(map_xy)
    nearest = KDTree(choice_xy * scales).query(bus_xy * scales)[1]
    return {bus.name: Place(choices[j].name, BY_COORDINATES) for bus, j in zip(buses, nearest, strict=True)}


def _spread(feeder: Feeder, known: dict[str, Place]) -> None:
    """Give each further bus the junction of the placed one that is fewest branches away."""
    neighbours = adjacency((branch.from_bus, branch.to_bus) for branch in feeder.network.branches)
    queue = [bus.name for bus in feeder.network.buses if bus.name in known]
    for bus in queue:
        for other in neighbours.get(bus, ()):
            if other not in known:
                known[other] = Place(known[bus].junction, BY_BRANCHES)
                queue.append(other)
