"""The inputs and weights of the fleet network, which treats all trucks alike and all microgrids alike.

`fleet_policy` trains it with torch, and `fleet_actor` runs it without.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.rl.networks.blocks import FUEL, FUEL_COVER, Blocks, Layout
from mess_agents.rl.networks.macro_actions import LEVELS, POWER_ORDERS

SURPLUS_GAIN = 10.0  # decisions turn on surpluses of a tenth of a tank or less
LEAST_COVER = 1e-6
# The axes of each weight. Only `truck_identity` and `timetable` depend on the size of the case.
WEIGHTS = {
    "input_mean": "microgrid_inputs",
    "input_scale": "microgrid_inputs",
    "truck_identity": "trucks half",
    "timetable": "times microgrids width",
    "truck_in": "truck_inputs half",
    "microgrid_in": "microgrid_inputs width",
    "microgrid_visitors": "half width",
    "city_in": "width width",
    "city_bias": "width",
    "microgrid_self": "width width",
    "microgrid_city": "width width",
    "truck_self": "half width",
    "truck_host": "width width",
    "truck_city": "width width",
    "trip_truck": "width half",
    "trip_microgrid": "width half",
    "trip_route": "route_inputs half",
    "trip_out": "half",
    "depot_route_out": "route_inputs",
    "depot_out": "width one",
    "power_out": "width orders",
    "supply_out": "width levels",
}


class Inputs(NamedTuple):
    interval: np.ndarray  # (batch,)
    microgrids: np.ndarray  # (batch, microgrids, features)
    trucks: np.ndarray  # (batch, trucks, features)
    routes: np.ndarray  # (batch, trucks, sites, features)


def read_inputs(layout: Layout, blocks: Blocks) -> Inputs:
    """The observation's blocks, and each microgrid's fuel less its demand to come."""
    elapsed, microgrids, trucks, routes = blocks
    cover = np.maximum(microgrids[..., FUEL_COVER], LEAST_COVER)  # fuel / (fuel + demand)
    surplus = np.tanh(microgrids[..., FUEL, None] * (2.0 * SURPLUS_GAIN - SURPLUS_GAIN / cover))
    interval = (elapsed * layout.intervals + 0.5).astype(np.int64)
    return Inputs(interval, np.concatenate([microgrids, surplus], axis=-1), trucks, routes)


def weight_shapes(layout: Layout, width: int) -> dict[str, tuple[int, ...]]:
    sizes = {
        "microgrid_inputs": layout.shapes["microgrids"][-1] + FUEL_COVER.stop - FUEL_COVER.start,
        "truck_inputs": layout.shapes["trucks"][-1],
        "route_inputs": layout.shapes["routes"][-1],
        "times": layout.intervals + 1,
        "microgrids": layout.microgrids,
        "trucks": layout.trucks,
        "width": width,
        "half": width // 2,
        "one": 1,
        "orders": POWER_ORDERS,
        "levels": LEVELS,
    }
    return {name: tuple(sizes[axis] for axis in axes.split()) for name, axes in WEIGHTS.items()}
