"""The environments' account of an interval: `info`, in its two modes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mess_env.case import Case
from mess_env.case.timeline import branch_labels
from mess_env.simulator.crews import CREW_STATE
from mess_env.simulator.state import BREAKDOWN, SOURCE_STATE, TRUCK_STATE, State
from mess_env.simulator.trims import Reason

__all__ = ["BREAKDOWN", "Reason", "Reporter", "Trim", "is_fixed"]

INFO_MODES = ("default", "fixed")
_TRUCK_TRIMS = TRUCK_STATE[
    ["requested_site", "destination", "route_trims", "requested_mw", "power_mw", "power_trims"]
]
_SUPPLY_TRIMS = SOURCE_STATE[["requested_mw", "supply_mw", "trims"]]
_CREW_TRIMS = CREW_STATE[["requested", "executed", "trims"]]


class Trim(NamedTuple):
    """A request that the simulator changed.

    Attributes:
        field: `destination`, `power_mw`, `supply_mw`, `closed` or `repair`, as in a `full` action.
        name: Of the truck, the microgrid or the crew, or `feeder/branch`.
        requested: What the action asked for: a site's or branch's index, MW, or 1 for closed and 0 for open.
        executed: What was done, in the same unit. A crew with no fault has -1.
        reason: Why they differ.
    """

    field: str
    name: str
    requested: float
    executed: float
    reason: Reason


def is_fixed(info_mode: str) -> bool:
    """Whether `info_mode` asks for fixed keys and shapes. Raises `ValueError` if there is no such mode."""
    if info_mode not in INFO_MODES:
        raise ValueError(f"info_mode is {info_mode!r}; choose one of {', '.join(INFO_MODES)}")
    return info_mode == "fixed"


def share_served(info: Mapping[str, Any]) -> float:
    """The share of an interval's demand that was served, or 1 if there was none."""
    demand_mwh = info["critical_demand_mwh"] + info["noncritical_demand_mwh"]
    return (info["critical_served_mwh"] + info["noncritical_served_mwh"]) / demand_mwh if demand_mwh else 1.0


class Reporter:
    """Builds `info` from the states of a batch. `switches` says whether the agent sets them."""

    def __init__(self, case: Case, switches: bool) -> None:
        self._trucks = [truck.name for truck in case.trucks]
        self._microgrids = [microgrid.name for microgrid in case.microgrids]
        self._solar = any(microgrid.solar for microgrid in case.microgrids)
        self._branches = ["/".join(label) for label in branch_labels(case)] if switches else []
        self._crews = [crew.name for crew in case.crews]
        self._buses = sum(len(feeder.network.buses) for feeder in case.feeders) + len(case.microgrids)
        self._substations = sum(feeder.substation is not None for feeder in case.feeders)
        self._may_idle = bool(self._substations or case.connection_points)

    def info(self, states: State) -> dict[str, Any]:
        """The default `info` of the first environment."""
        info: dict[str, Any] = dict(zip(BREAKDOWN, states.breakdown.item(0), strict=True))
        for key, values in self._executed(states).items():
            info[key] = values[0].copy()
        info["trimmed"] = self._trims(states)
        return info

    def fixed_infos(self, states: State, masks: np.ndarray) -> dict[str, np.ndarray]:
        """The fixed `info` of every environment, as new arrays with a row for each.

        `masks` is (environments, choices), with no choices outside `discrete` mode. An environment that has
        just been reset has no interval to account for, so all but its mask is zero.
        """
        views = {key: states.breakdown[key] for key in BREAKDOWN} | self._executed(states)
        views["destination_trims"] = states.trucks["route_trims"]
        views["power_trims"] = states.trucks["power_trims"]
        views["supply_trims"] = states.sources["trims"][:, : len(self._microgrids)]
        if self._crews:
            views["repair_trims"] = states.repairs.crews["trims"]
        if self._branches:
            views["closed_trims"] = states.branch_trims
        infos = {key: values.copy() for key, values in views.items()}
        if (starting := states.episode["interval"] == 0).any():
            for values in infos.values():
                values[starting] = 0
        if masks.size:
            infos["action_mask"] = masks.copy()
        return infos

    def _executed(self, states: State) -> dict[str, np.ndarray]:
        trucks, microgrids = states.trucks, states.sources[:, : len(self._microgrids)]
        views = {
            "truck_drove": trucks["drove"],
            "truck_power_mw": trucks["power_mw"],
            "supply_mw": microgrids["supply_mw"],
            "generation_mw": microgrids["generation_mw"],
        }
        if self._solar:
            views["solar_mw"], views["curtailed_mw"] = microgrids["solar_mw"], microgrids["curtailed_mw"]
        views["load_factor"], views["closed"] = states.realised_factor, states.closed
        views["served_mw"] = states.served_mw[:, : self._buses]
        views["voltage_pu"] = states.voltage_pu[:, : self._buses]
        if self._may_idle:
            views["bus_source"] = states.bus_source[:, : self._buses]
        if self._substations:
            views["substation_mw"] = states.sources["solar_mw"][:, -self._substations :]
        if self._crews:
            crews = states.repairs.crews
            views["crew_fault"], views["crew_drove"] = crews["executed"], crews["drove"]
        return views

    def _trims(self, states: State) -> tuple[Trim, ...]:
        trims = []
        for name, row in zip(self._trucks, states.trucks.view(_TRUCK_TRIMS).tolist()[0], strict=True):
            requested_site, destination, route_trims, requested_mw, power_mw, power_trims = row
            if route_trims:
                trims.append(Trim("destination", name, requested_site, destination, Reason(route_trims)))
            if power_trims:
                trims.append(Trim("power_mw", name, requested_mw, power_mw, Reason(power_trims)))
        microgrids = states.sources.view(_SUPPLY_TRIMS)[0, : len(self._microgrids)]
        for name, row in zip(self._microgrids, microgrids.tolist(), strict=True):
            requested_mw, supply_mw, supply_trims = row
            if supply_trims:
                trims.append(Trim("supply_mw", name, requested_mw, supply_mw, Reason(supply_trims)))
        if self._branches:
            for b in np.flatnonzero(states.branch_trims[0]).tolist():
                closed, reason = int(states.closed[0, b]), Reason(int(states.branch_trims[0, b]))
                trims.append(Trim("closed", self._branches[b], 1 - closed, closed, reason))
        if self._crews:
            for name, row in zip(
                self._crews, states.repairs.crews.view(_CREW_TRIMS).tolist()[0], strict=True
            ):
                requested, executed, repair_trims = row
                if repair_trims:
                    trims.append(Trim("repair", name, requested, executed, Reason(repair_trims)))
        return tuple(trims)
