"""The fleet network for one observation, compiled: as forty small NumPy calls, it is several times slower."""

import math
from collections import namedtuple
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mess_agents.rl.networks.blocks import FUEL, FUEL_COVER, HEADING, Blocks
from mess_agents.rl.networks.fleet import LEAST_COVER, SURPLUS_GAIN, WEIGHTS, stored_name
from mess_agents.rl.networks.macro_actions import POWER_MODES, SUPPLY_LEVELS, MacroActions
from mess_env.jit import IntArray, inlined, kernel

_Weights = namedtuple("_Weights", WEIGHTS)  # type: ignore[misc]  # `w` in the kernels
_FIRST_COVER, _COVERS = FUEL_COVER.start, FUEL_COVER.stop - FUEL_COVER.start


class _Activations(NamedTuple):
    """Preallocated, since a kernel cannot allocate."""

    features: np.ndarray
    trucks: np.ndarray  # (trucks, half)
    microgrids: np.ndarray  # (microgrids, width)
    trip_ends: np.ndarray  # (microgrids, half)
    context: np.ndarray  # (width,)
    scratch: np.ndarray  # (width,)
    trip_start: np.ndarray  # (half,)
    trip: np.ndarray  # (half,)
    sites: np.ndarray  # these three are logits
    powers: np.ndarray
    levels: np.ndarray


class FleetActor:
    """Turns an observation into the `continuous` action of the network's likeliest choices.

    `weights` are under their stored names.
    """

    def __init__(self, weights: Mapping[str, np.ndarray], macro_actions: MacroActions) -> None:
        self._macro_actions, layout = macro_actions, macro_actions.layout
        self._weights = _Weights(
            *(np.ascontiguousarray(weights[stored_name(name)], np.float32) for name in WEIGHTS)
        )
        (half, width), microgrids = weights["truck_self"].shape, layout.sources
        shapes = [len(weights["input_mean"]), (layout.trucks, half), (microgrids, width), (microgrids, half)]
        shapes += [width, width, half, half, layout.sites, POWER_MODES, SUPPLY_LEVELS]
        self._activations = _Activations(*(np.zeros(shape, np.float32) for shape in shapes))
        self._choices = np.zeros((1, 2 * layout.trucks + microgrids), np.int64)
        self(np.zeros(layout.shape, np.float32))  # so that no decision waits for the compiler

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        blocks = self._macro_actions.layout.split(observation[None])
        _choose(self._weights, self._activations, blocks, self._choices)
        choices = self._choices[:, : len(self._macro_actions.space)].copy()  # only microgrids have a level
        return self._macro_actions.actions(blocks, choices)[0].astype(np.float32)


@kernel
def _choose(w: Any, h: _Activations, blocks: Blocks, choices: IntArray) -> None:
    trucks, routes, last = len(h.trucks), blocks.routes[0], len(w.time_embedding) - 1
    interval = min(max(int(blocks.elapsed[0] * last + 0.5), 0), last)  # a kernel checks no index
    _read_microgrids(w, h, interval, blocks)
    _pool(w, h)
    for k in range(trucks):
        _score_truck(w, h, k, routes[k])
        choices[0, k], choices[0, trucks + k] = _argmax(h.sites), _argmax(h.powers)
    for m in range(len(h.microgrids)):
        _set_product(h.levels, h.microgrids[m], w.supply_out)
        choices[0, 2 * trucks + m] = _argmax(h.levels)


@kernel
def _feature(microgrid: np.ndarray, optional: np.ndarray, i: int) -> float:
    """One of the microgrid's inputs, as `fleet.read_inputs` gives them."""
    if i < len(microgrid):
        return microgrid[i]
    if i >= len(microgrid) + _COVERS:
        return optional[i - len(microgrid) - _COVERS]
    cover = max(microgrid[_FIRST_COVER + i - len(microgrid)], LEAST_COVER)
    return math.tanh(SURPLUS_GAIN * microgrid[FUEL] * (2.0 - 1.0 / cover))


@inlined
def _read_microgrids(w: Any, h: _Activations, interval: int, blocks: Blocks) -> None:
    microgrids, trucks, routes = blocks.microgrids[0], blocks.trucks[0], blocks.routes[0]
    for k in range(len(trucks)):
        _set_product(h.trucks[k], trucks[k], w.truck_in)
        _add(h.trucks[k], w.truck_embedding[k])
        _relu(h.trucks[k])
    for m in range(len(microgrids)):
        for i in range(len(h.features)):
            feature = _feature(microgrids[m], blocks.optional[0, m], i)
            h.features[i] = (feature - w.input_mean[i]) * w.input_scale[i]
        _set_product(h.microgrids[m], h.features, w.microgrid_in)
        for k in range(len(trucks)):
            if routes[k, m, HEADING]:
                _add_product(h.microgrids[m], h.trucks[k], w.microgrid_from_trucks)
        _add(h.microgrids[m], w.time_embedding[interval, m])
        _relu(h.microgrids[m])


@inlined
def _pool(w: Any, h: _Activations) -> None:
    """Make a context from the mean over the microgrids, and update each of them with it."""
    h.scratch[:] = 0.0
    for m in range(len(h.microgrids)):
        _add_scaled(h.scratch, h.microgrids[m], 1.0 / len(h.microgrids))
    _set_product(h.context, h.scratch, w.context_in)
    _add(h.context, w.context_bias)
    _relu(h.context)
    for m in range(len(h.microgrids)):
        _set_product(h.scratch, h.microgrids[m], w.microgrid_self)
        _add_product(h.scratch, h.context, w.microgrid_from_context)
        _relu(h.scratch)
        _add(h.microgrids[m], h.scratch)
        _set_product(h.trip_ends[m], h.microgrids[m], w.trip_microgrid)


@inlined
def _score_truck(w: Any, h: _Activations, k: int, routes: np.ndarray) -> None:
    truck, microgrids = h.scratch, len(h.microgrids)
    _set_product(truck, h.trucks[k], w.truck_self)
    _add_product(truck, h.context, w.truck_from_context)
    for m in range(microgrids):
        if routes[m, HEADING]:
            _add_product(truck, h.microgrids[m], w.truck_from_destination)
    _relu(truck)
    _set_product(h.powers, truck, w.power_out)
    _set_product(h.trip_start, truck, w.trip_truck)
    for m in range(microgrids):
        _set_product(h.trip, routes[m], w.trip_route)
        _add(h.trip, h.trip_start)
        _add(h.trip, h.trip_ends[m])
        _relu(h.trip)
        h.sites[m] = _dot(h.trip, w.trip_out)
    for depot in range(microgrids, len(routes)):
        h.sites[depot] = _dot(routes[depot], w.depot_route_out) + _dot(truck, w.depot_out[:, 0])


@kernel
def _set_product(out: np.ndarray, vector: np.ndarray, matrix: np.ndarray) -> None:
    out[:] = 0.0
    _add_product(out, vector, matrix)


@kernel
def _add_product(out: np.ndarray, vector: np.ndarray, matrix: np.ndarray) -> None:
    for i in range(len(vector)):
        factor = vector[i]
        if factor != 0.0:
            for j in range(len(out)):
                out[j] += factor * matrix[i, j]


@kernel
def _add(out: np.ndarray, vector: np.ndarray) -> None:
    _add_scaled(out, vector, 1.0)


@kernel
def _add_scaled(out: np.ndarray, vector: np.ndarray, factor: float) -> None:
    for j in range(len(out)):
        out[j] += factor * vector[j]


@kernel
def _relu(vector: np.ndarray) -> None:
    for j in range(len(vector)):
        vector[j] = max(vector[j], 0.0)


@kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total


@kernel
def _argmax(vector: np.ndarray) -> int:
    best = 0
    for j in range(len(vector)):
        if vector[j] > vector[best]:
            best = j
    return best
