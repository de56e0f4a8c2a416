"""A city's road map, and where its sites lie on it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mess_env.case.parts import Junction, Road, RoadMap
from mess_env.cities.draws import Draws

_Point = tuple[float, float]
_UNIT_M = 10  # junctions lie on whole multiples of it, so that distances are compared exactly


def draw_road_map(draws: Draws, count: int) -> RoadMap:
    """A connected map of `count` junctions, with coordinates in metres. No two roads cross.

    Roads are the links of the relative neighbourhood graph, which is connected, and a share of the further
    links of the Gabriel graph. Only the latter can be one-way.
    """
    points = _scaled(_street_plan(draws, count), width_km=draws.log_uniform(10, 50))
    squared = ((points[:, None] - points) ** 2).sum(axis=2, dtype=np.int32)
    further, one_way = draws.uniform(0.2, 0.75), draws.weighted({0.0: 4, 0.3: 1})
    roads = []
    for i, j in _gabriel_links(squared):
        is_needed = np.maximum(squared[i], squared[j]).min() >= squared[i, j]
        if is_needed or draws.chance(further):
            is_one_way = not is_needed and draws.chance(one_way)
            start, end = draws.shuffled((i + 1, j + 1)) if is_one_way else (i + 1, j + 1)
            km = round(math.sqrt(squared[i, j]) * _UNIT_M / 1000 * draws.uniform(1.05, 1.35), 2)
            roads.append(
                Road(from_junction=str(start), to_junction=str(end), length_km=km, one_way=is_one_way)
            )
    junctions = [Junction(name=str(i + 1), x=x, y=y) for i, (x, y) in enumerate((points * _UNIT_M).tolist())]
    return RoadMap(junctions=tuple(junctions), roads=tuple(roads))


def draw_sites(draws: Draws, road_map: RoadMap, groups: Sequence[int]) -> list[str]:
    """A junction for each site. `groups` has their sizes: groups lie apart, and a group's sites together."""
    at = {junction.name: (junction.x or 0.0, junction.y or 0.0) for junction in road_map.junctions}
    sites: list[str] = []

    def clearance(name: str, others: Sequence[str]) -> float:
        return min((_squared_distance(at[name], at[other]) for other in others), default=0.0)

    for size in groups:
        for member in range(size):
            free = [name for name in at if name not in sites] or list(at)
            candidates = [draws.choice(free) for _ in range(6)]
            if member:
                sites.append(min(candidates, key=lambda name: clearance(name, sites[-1:])))
            else:
                sites.append(max(candidates, key=lambda name: clearance(name, sites)))
    return sites


def _street_plan(draws: Draws, count: int) -> list[_Point]:
    """The points of a shaken lattice that are nearest to a few town centres. Blocks grow towards the edge."""
    radius = math.sqrt(count / 3)
    stagger, shake = draws.choice([(0.0, 0.06), (0.0, 0.15), (0.0, 0.28), (0.5, 0.25)])
    centres = [(0.0, 0.0)]
    centres += [(draws.uniform(-1.2, 1.2) * radius, draws.uniform(-0.7, 0.7) * radius) for _ in range(3)]
    reach = int(2 * radius) + 2
    lattice = [
        (column + stagger * (row % 2) + draws.uniform(-shake, shake), row + draws.uniform(-shake, shake))
        for row in range(-reach, reach + 1)
        for column in range(-reach, reach + 1)
    ]
    nearest = sorted(lattice, key=lambda point: min(_squared_distance(point, centre) for centre in centres))
    kept, growth, turn = set(nearest[:count]), draws.uniform(0.0, 0.4) / radius, draws.uniform(-0.4, 0.4)
    plan = []
    for x, y in filter(kept.__contains__, reversed(lattice)):
        stretch = 1 + growth * math.sqrt(x * x + y * y)
        plan.append((-stretch * (x - turn * y), stretch * (y + turn * x)))
    return plan


def _scaled(plan: Sequence[_Point], width_km: float) -> NDArray[np.int32]:
    """(junctions, 2), in units of `_UNIT_M` from the corner."""
    points = np.array(plan) - np.min(plan, axis=0)
    return np.rint(points * (width_km * 1000 / _UNIT_M / points.max())).astype(np.int32)


def _gabriel_links(squared: NDArray[np.int32]) -> list[tuple[int, int]]:
    """The pairs of junctions with no third one inside the circle of which they are a diameter."""
    return [
        (i, i + 1 + offset)
        for i, row in enumerate(squared[:-1])
        for offset in np.flatnonzero((row + squared[i + 1 :]).min(axis=1) >= row[i + 1 :]).tolist()
    ]


def _squared_distance(a: _Point, b: _Point) -> float:
    return (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1])
