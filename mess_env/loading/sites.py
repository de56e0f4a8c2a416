"""Sites whose `junction` is given as coordinates, and substations that a network's file gives."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mess_env.case import limits
from mess_env.case.coordinates import axis_scales
from mess_env.case.errors import CaseError, LikelyMistake, brief, listing, warn
from mess_env.case.fields import UNREAD, Fields, describe
from mess_env.case.schema import Feeder
from mess_env.loading.merging import lists_in


def place_sites(case: Mapping[str, Any], origin: str, problems: list[str]) -> Fields:
    """A case's fields, with the nearest junction's name wherever a site has coordinates in its place.

    A substation whose bus is `true` gets the source bus of its network.
    `origin` is the case's file, and what is wrong is added to `problems`.
    """
    placed, road_map = Fields(case), case.get("road_map")
    junctions = cache(lambda: UNREAD if road_map is UNREAD else _junctions(road_map))
    for kind in ("microgrids", "depots", "connection_points"):
        for number, site in enumerate(lists_in(case).get(kind, ())):
            if not (isinstance(site, Mapping) and isinstance(site.get("junction"), Mapping)):
                continue
            place = describe((kind, number, "junction"), case, origin)
            placed[kind] = list(placed[kind])
            placed[kind][number] = copy = Fields(site)
            try:
                copy["junction"] = _nearest(site["junction"], junctions(), place)
            except CaseError as error:
                problems.extend(error.problems)
                copy["junction"] = UNREAD
    for number, feeder in enumerate(lists_in(case).get("feeders", ())):
        given = feeder.get("substation") if isinstance(feeder, Mapping) else None
        station = Fields(given if isinstance(given, Mapping) else {"bus": given})
        if station.get("bus") is True:
            place = describe(("feeders", number, "substation"), case, origin)
            placed["feeders"] = list(placed["feeders"])
            placed["feeders"][number] = copy = Fields(feeder)
            copy["substation"] = _at_source(station, feeder, place, problems)
    return placed


def _at_source(station: Fields, feeder: Mapping[str, Any], place: str, problems: list[str]) -> Any:
    if (network := feeder.get("network")) is UNREAD:
        return UNREAD
    if len(sources := getattr(network, "source_pu", None) or {}) != 1:
        problems.append(
            f"{place}: `true` needs a MATPOWER, pandapower or OpenDSS network with one source bus, and this "
            f"has {listing(sources)}; name the bus instead"
        )
        return UNREAD
    ((station["bus"], voltage_pu),) = sources.items()
    defaults = {key: Feeder.model_fields[key].default for key in ("min_voltage_pu", "max_voltage_pu")}
    if "voltage_pu" not in station and (band := _point({**defaults, **feeder}, *defaults)):
        if band[0] <= voltage_pu <= band[1]:
            station["voltage_pu"] = voltage_pu
        else:
            warn(
                f"{place}: the source's {voltage_pu:g} p.u. is outside the feeder's limits of {band[0]:g} to "
                f"{band[1]:g}, so it holds 1 p.u.; widen them, or give `{{bus: true, voltage_pu: ...}}`"
            )
    return station


def _junctions(road_map: Any) -> tuple[list[Any], Any]:
    """The names of the junctions that have coordinates, and those as an array of shape (junctions, 2)."""
    items = [item for item in lists_in(road_map).get("junctions", ()) if isinstance(item, Mapping)]
    found = [(item.get("name"), point) for item in items if (point := _point(item, "x", "y"))]
    return [name for name, _ in found], np.array([point for _, point in found])


def _nearest(written: Mapping[str, Any], junctions: Any, place: str) -> Any:
    in_degrees = "lon" in written
    point = _point(written, *(("lon", "lat") if in_degrees else ("x", "y")))
    if point is None or len(written) != 2:
        raise CaseError(
            f"{place}: found {brief(dict(written))}; give a junction's name, or two numbers, "
            "as in {x: 310, y: 42.5} or {lon: 103.8, lat: 1.3}"
        )
    if junctions is UNREAD:
        return UNREAD
    names, xy = junctions
    if not names:
        raise CaseError(f"{place}: the road map has no coordinates; give it some, or name a junction")
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    extent = f"x from {left:.7g} to {right:.7g} and y from {bottom:.7g} to {top:.7g}"
    if in_degrees and (np.abs(xy) > (360, 90)).any():
        raise CaseError(f"{place}: the road map is not in degrees ({extent}); give x and y in its units")
    scales = axis_scales(xy, in_degrees)
    distances = np.hypot(*((xy - point) * scales).T)
    if distances.min() > np.hypot(*np.ptp(xy, axis=0) * scales) / 2 > 0:
        warn(f"{place}: the point is far off the map, which has {extent}; are they swapped?", LikelyMistake)
    return names[distances.argmin()]


def _point(fields: Mapping[str, Any], *keys: str) -> list[float] | None:
    try:
        point = [float(fields[key]) for key in keys]
    except (KeyError, OverflowError, TypeError, ValueError):
        return None
    return point if all(abs(value) <= limits.MAGNITUDE for value in point) else None
