"""The inputs and weights of the fleet network, which treats all trucks alike and all microgrids alike.

`training.fleet_policy` trains it with torch, and `fleet_actor` runs it without.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.rl.networks.blocks import FUEL, FUEL_COVER, Blocks, Layout
from mess_agents.rl.networks.macro_actions import POWER_MODES, SUPPLY_LEVELS

SURPLUS_GAIN = 10.0  # decisions turn on surpluses of a tenth of a tank or less
LEAST_COVER = 1e-6
# The axes of each weight. Only `truck_embedding` and `time_embedding` depend on the size of the case.
# The microgrid's inputs end with `Blocks.optional`, which some cases lack.
WEIGHTS = {
    "input_mean": "microgrid_inputs",
    "input_scale": "microgrid_inputs",
    "truck_embedding": "trucks half",
    "time_embedding": "times sources width",
    "truck_in": "truck_inputs half",
    "microgrid_in": "microgrid_inputs width",
    "microgrid_from_trucks": "half width",
    "context_in": "width width",
    "context_bias": "width",
    "microgrid_self": "width width",
    "microgrid_from_context": "width width",
    "truck_self": "half width",
    "truck_from_destination": "width width",
    "truck_from_context": "width width",
    "trip_truck": "width half",
    "trip_microgrid": "width half",
    "trip_route": "route_inputs half",
    "trip_out": "half",
    "depot_route_out": "route_inputs",
    "depot_out": "width one",
    "power_out": "width modes",
    "supply_out": "width levels",
}

# Files of version 1, and the torch module that checkpoints are made of, call some weights otherwise.
_STORED_NAMES = {
    "truck_embedding": "truck_identity",
    "time_embedding": "timetable",
    "microgrid_from_trucks": "microgrid_visitors",
    "context_in": "city_in",
    "context_bias": "city_bias",
    "microgrid_from_context": "microgrid_city",
    "truck_from_destination": "truck_host",
    "truck_from_context": "truck_city",
}


def stored_name(name: str) -> str:
    """What a weight is called in policies and checkpoints."""
    return _STORED_NAMES.get(name, name)


class Inputs(NamedTuple):
    """What the network reads."""

    interval: np.ndarray  # (batch,)
    microgrids: np.ndarray  # (batch, sources, features)
    trucks: np.ndarray  # (batch, trucks, features)
    routes: np.ndarray  # (batch, trucks, sites, features)


def read_inputs(layout: Layout, blocks: Blocks) -> Inputs:
    """The observation's blocks, and each microgrid's fuel less its demand to come."""
    elapsed, microgrids, trucks, routes, optional = blocks
    cover = np.maximum(microgrids[..., FUEL_COVER], LEAST_COVER)  # fuel / (fuel + demand)
    surplus = np.tanh(microgrids[..., FUEL, None] * (2.0 * SURPLUS_GAIN - SURPLUS_GAIN / cover))
    interval = (elapsed * layout.intervals + 0.5).astype(np.int64)
    return Inputs(interval, np.concatenate([microgrids, surplus, optional], axis=-1), trucks, routes)


def common_inputs(layout: Layout) -> int:
    """How many of a microgrid's inputs every case has."""
    return layout.shapes["microgrids"][-1] + FUEL_COVER.stop - FUEL_COVER.start


def weight_shapes(layout: Layout, width: int) -> dict[str, tuple[int, ...]]:
    """The shape of each weight, for a case's `layout` and hidden layers of `width` units."""
    sizes = {
        "microgrid_inputs": common_inputs(layout) + layout.optional_features,
        "truck_inputs": layout.shapes["trucks"][-1],
        "route_inputs": layout.shapes["routes"][-1],
        "times": layout.intervals + 1,
        "sources": layout.sources,
        "trucks": layout.trucks,
        "width": width,
        "half": width // 2,
        "one": 1,
        "modes": POWER_MODES,
        "levels": SUPPLY_LEVELS,
    }
    return {name: tuple(sizes[axis] for axis in axes.split()) for name, axes in WEIGHTS.items()}
