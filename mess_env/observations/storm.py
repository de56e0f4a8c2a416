"""The last blocks of the `flat` observation: connection points, substations, crews and faults."""

import numpy as np

from mess_env.jit import FloatArray, IntArray, inlined
from mess_env.numerics.vectors import list_true, share
from mess_env.simulator.crews import Repairs
from mess_env.simulator.power import demand_mw, joined_local_mw
from mess_env.simulator.repair_rule import NO_FAULT, hours_left
from mess_env.simulator.state import State
from mess_env.simulator.system import POINT, SUBSTATION, Grid, System

_SOURCE_FEATURES, _CREW_FEATURES, _FAULT_FEATURES = 3, 4, 3
_HALF_SCALE_H = 4.0  # so much work gives 0.5


def block_shapes(system: System) -> dict[str, tuple[int, ...]]:
    """In order. A block that the case does not have is empty."""
    kinds = system.grid.sources["kind"]
    return {
        "connection_points": (int((kinds == POINT).sum()), _SOURCE_FEATURES),
        "substations": (int((kinds == SUBSTATION).sum()), _SOURCE_FEATURES),
        "crews": (len(system.crews), _CREW_FEATURES),
        "faults": (len(system.uncertainty.faults.chance), _FAULT_FEATURES),
    }


@inlined
def observe_storm(
    system: System, state: State, scale_mw: float, demand: FloatArray, flat: np.ndarray, scratch: IntArray
) -> None:
    at = _observe_sources(system.grid, system.map.end_depot, state, scale_mw, demand, flat)
    _observe_repairs(state.repairs, len(system.map.junctions), flat[at:], scratch)


@inlined
def _observe_sources(
    grid: Grid, first: int, state: State, scale_mw: float, demand: FloatArray, flat: np.ndarray
) -> int:
    at = 0
    for m in range(first, len(grid.sources)):
        status = state.sources[m]
        demand[m, 0], demand[m, 1] = demand_mw(grid, m, status, state.load_factor)
        if grid.sources[m].kind == SUBSTATION and status.island == m:
            demand[m, 0] += joined_local_mw(grid, m, state)
        flat[at], flat[at + 1] = min(demand[m, 0] / scale_mw, 1.0), min(demand[m, 1] / scale_mw, 1.0)
        flat[at + 2] = status.island >= 0 and grid.sources[status.island].kind == grid.sources[m].kind
        at += _SOURCE_FEATURES
    return at


@inlined
def _observe_repairs(repairs: Repairs, junctions: int, flat: np.ndarray, scratch: IntArray) -> None:
    at, faults = 0, repairs.faults
    for crew in repairs.crews:
        flat[at], flat[at + 1] = crew.fault != NO_FAULT, share(crew.intervals_to_go, 2.0)
        flat[at + 2] = share(hours_left(faults[crew.fault]), _HALF_SCALE_H) if crew.fault != NO_FAULT else 0.0
        flat[at + 3] = crew.junction / max(junctions - 1, 1)
        at += _CREW_FEATURES
    block = flat[at:]
    for i in range(len(block)):
        block[i] = 0.0
    for b in list_true(repairs.unrepaired, scratch):
        fault, features = faults[b], block[b * _FAULT_FEATURES :]
        features[0], features[1] = share(hours_left(fault), _HALF_SCALE_H), fault.revealed
        features[2] = (fault.crew + 1) / max(len(repairs.crews), 1)
