"""The fleet network, whose weights are shared across trucks and across microgrids.

It is written once, with operators that NumPy and torch have in common, so training and the exported policy
run the same lines. Any array may have a batch axis in front.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mess_agents.rl.blocks import FUEL, FUEL_COVER, HEADING, Blocks, Layout
from mess_agents.rl.orders import LEVELS, POWER_ORDERS, Orders

Array: TypeAlias = Any  # of NumPy or of torch

_SURPLUS_GAIN = 10.0  # decisions turn on surpluses of a tenth of a tank or less


class Inputs(NamedTuple):
    interval: Array  # ()
    microgrids: Array  # (microgrids, features)
    trucks: Array  # (trucks, features)
    routes: Array  # (trucks, microgrids, features)
    depot_routes: Array  # (trucks, depots, features)
    heading: Array  # (trucks, microgrids) a parked truck heads for where it is


class Outputs(NamedTuple):
    """Logits, and the hidden units that the critic reads."""

    to_microgrid: Array  # (trucks, microgrids)
    to_depot: Array  # (trucks, depots)
    power: Array  # (trucks, POWER_ORDERS)
    supply: Array  # (microgrids, LEVELS)
    trucks: Array  # (trucks, width)
    microgrids: Array  # (microgrids, width)


def read_inputs(layout: Layout, blocks: Blocks) -> Inputs:
    """The observation's blocks, and each microgrid's fuel less its demand to come."""
    elapsed, microgrids, trucks, routes = blocks
    cover = np.maximum(microgrids[..., FUEL_COVER], 1e-6)  # fuel / (fuel + demand)
    surplus = np.tanh(microgrids[..., FUEL, None] * (2.0 * _SURPLUS_GAIN - _SURPLUS_GAIN / cover))
    interval = (elapsed * layout.intervals + 0.5).astype(np.int64)
    routes, depot_routes = routes[..., : layout.microgrids, :], routes[..., layout.microgrids :, :]
    microgrids = np.concatenate([microgrids, surplus], axis=-1)
    return Inputs(interval, microgrids, trucks, routes, depot_routes, routes[..., HEADING])


def weight_shapes(layout: Layout, width: int) -> dict[str, tuple[int, ...]]:
    """Only `truck_identity` and `timetable` depend on the size of the case."""
    microgrid = layout.shapes["microgrids"][-1] + FUEL_COVER.stop - FUEL_COVER.start
    truck, route, half = layout.shapes["trucks"][-1], layout.shapes["routes"][-1], width // 2
    return {
        "input_mean": (microgrid,),
        "input_scale": (microgrid,),
        "truck_identity": (layout.trucks, half),
        "timetable": (layout.intervals + 1, layout.microgrids, width),
        "truck_in": (truck, half),
        "microgrid_in": (microgrid, width),
        "microgrid_visitors": (half, width),
        "city_in": (width, width),
        "city_bias": (width,),
        "microgrid_self": (width, width),
        "microgrid_city": (width, width),
        "truck_self": (half, width),
        "truck_host": (width, width),
        "truck_city": (width, width),
        "trip_truck": (width, half),
        "trip_microgrid": (width, half),
        "trip_route": (route, half),
        "trip_out": (half,),
        "depot_route_out": (route,),
        "depot_out": (width, 1),
        "power_out": (width, POWER_ORDERS),
        "supply_out": (width, LEVELS),
    }


def forward(w: Mapping[str, Array], inputs: Inputs, relu: Callable[[Array], Array]) -> Outputs:
    """`relu` may work in place."""
    # Each microgrid learns of the trucks that it has or expects, and then of all other microgrids.
    trucks = relu(inputs.trucks @ w["truck_in"] + w["truck_identity"])
    microgrids = relu(
        ((inputs.microgrids - w["input_mean"]) * w["input_scale"]) @ w["microgrid_in"]
        + (inputs.heading.mT @ trucks) @ w["microgrid_visitors"]
        + w["timetable"][inputs.interval]
    )
    city = relu((microgrids.sum(-2) / microgrids.shape[-2]) @ w["city_in"] + w["city_bias"])[..., None, :]
    microgrids = microgrids + relu(microgrids @ w["microgrid_self"] + city @ w["microgrid_city"])

    # Each truck learns of its host, and scores the trip to every microgrid.
    host = inputs.heading @ microgrids
    trucks = relu(trucks @ w["truck_self"] + host @ w["truck_host"] + city @ w["truck_city"])
    trips = relu(
        inputs.routes @ w["trip_route"]
        + (trucks @ w["trip_truck"])[..., None, :]
        + (microgrids @ w["trip_microgrid"])[..., None, :, :]
    )
    return Outputs(
        to_microgrid=trips @ w["trip_out"],
        to_depot=inputs.depot_routes @ w["depot_route_out"] + trucks @ w["depot_out"],
        power=trucks @ w["power_out"],
        supply=microgrids @ w["supply_out"],
        trucks=trucks,
        microgrids=microgrids,
    )


def choose(w: Mapping[str, Array], orders: Orders, observation: np.ndarray) -> np.ndarray:
    """The `continuous` action of the likeliest choices, for one observation."""
    blocks = orders.layout.split(observation[None])
    outputs = forward(w, read_inputs(orders.layout, blocks), lambda x: np.maximum(x, 0.0, out=x))
    sites = np.concatenate([outputs.to_microgrid, outputs.to_depot], axis=-1)
    choices = np.concatenate([sites.argmax(-1), outputs.power.argmax(-1), outputs.supply.argmax(-1)], axis=-1)
    return orders.actions(blocks, choices)[0]
