"""Distances and travel times that no real trip can beat."""

import numpy as np

from mess_env.jit import BoolArray, FloatArray
from mess_env.planning.kernels import Map, road_state_with, travel_intervals


class Distances:
    """Between sites, over the roads that are open at some time in a span of intervals."""

    def __init__(self, road_map: Map, road_down: BoolArray) -> None:
        junctions = road_map.junctions.copy()
        junctions["through"] = True  # a trip may stop where no route may pass
        self._map, self._road_down = road_map._replace(junctions=junctions), road_down
        self._known: dict[bytes, FloatArray] = {}

    def km(self, first: int, end: int) -> FloatArray:
        """(from, to). An empty span gives the distances over all roads."""
        down = np.logical_and(self._road_down[first:end].all(axis=0), end > first)
        if down.tobytes() not in self._known:
            self._known[down.tobytes()] = (
                road_state_with(self._map, down).path_trees["km"][:, self._map.sites].T
            )
        return self._known[down.tobytes()]

    def earliest_arrival(self, t: int, origin: int, site: int, reach_km: float) -> int | None:
        """The first interval that a vehicle can spend at `site`, if it sets out in interval `t`."""
        if self.km(0, 0)[origin, site] == 0.0:
            return t
        for end in range(t + 1, len(self._road_down) + 1):
            if travel_intervals(self.km(t, end)[origin, site], reach_km) <= end - t:
                return end
        return None
