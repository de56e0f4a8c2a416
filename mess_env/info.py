"""The single environment's account of an interval."""

from typing import Any, NamedTuple

import numpy as np

from mess_env.case import Case
from mess_env.case.timeline import branch_labels
from mess_env.simulator.state import BREAKDOWN, MICROGRID_STATE, TRUCK_STATE, State
from mess_env.simulator.trims import Reason

__all__ = ["BREAKDOWN", "Reason", "Reporter", "Trim"]

_TRUCK_TRIMS = TRUCK_STATE[
    ["requested_site", "destination", "route_trims", "requested_mw", "power_mw", "power_trims"]
]
_SUPPLY_TRIMS = MICROGRID_STATE[["requested_mw", "supply_mw", "trims"]]


class Trim(NamedTuple):
    """A request that the simulator changed."""

    field: str  # "destination", "power_mw", "supply_mw" or "closed", as in a `full` action
    name: str  # of the truck or the microgrid, or "feeder/branch"
    requested: float
    executed: float
    reason: Reason


class Reporter:
    """Builds `info` for the first environment of a batch."""

    def __init__(self, case: Case, switches: bool) -> None:
        self._trucks = [truck.name for truck in case.trucks]
        self._microgrids = [microgrid.name for microgrid in case.microgrids]
        self._solar = any(microgrid.solar for microgrid in case.microgrids)
        self._branches = ["/".join(label) for label in branch_labels(case)] if switches else []

    def info(self, states: State) -> dict[str, Any]:
        trucks, microgrids = states.trucks[0], states.microgrids[0]
        info: dict[str, Any] = dict(zip(BREAKDOWN, states.breakdown.item(0), strict=True))
        info["truck_drove"] = trucks["drove"].copy()
        info["truck_power_mw"] = trucks["power_mw"].copy()
        info["supply_mw"] = microgrids["supply_mw"].copy()
        info["generation_mw"] = microgrids["generation_mw"].copy()
        if self._solar:
            info["solar_mw"], info["curtailed_mw"] = (
                microgrids["solar_mw"].copy(),
                microgrids["curtailed_mw"].copy(),
            )
        info["load_factor"] = states.realised_factor[0].copy()
        info["closed"] = states.closed[0].copy()
        info["served_mw"] = states.served_mw[0].copy()
        info["voltage_pu"] = states.voltage_pu[0].copy()
        info["trimmed"] = self._trims(states)
        return info

    def _trims(self, states: State) -> tuple[Trim, ...]:
        trims = []
        for name, row in zip(self._trucks, states.trucks.view(_TRUCK_TRIMS).tolist()[0], strict=True):
            requested_site, destination, route_trims, requested_mw, power_mw, power_trims = row
            if route_trims:
                trims.append(Trim("destination", name, requested_site, destination, Reason(route_trims)))
            if power_trims:
                trims.append(Trim("power_mw", name, requested_mw, power_mw, Reason(power_trims)))
        for name, row in zip(
            self._microgrids, states.microgrids.view(_SUPPLY_TRIMS).tolist()[0], strict=True
        ):
            requested_mw, supply_mw, supply_trims = row
            if supply_trims:
                trims.append(Trim("supply_mw", name, requested_mw, supply_mw, Reason(supply_trims)))
        if self._branches:
            for b in np.flatnonzero(states.branch_trims[0]).tolist():
                closed, reason = int(states.closed[0, b]), Reason(int(states.branch_trims[0, b]))
                trims.append(Trim("closed", self._branches[b], 1 - closed, closed, reason))
        return tuple(trims)
