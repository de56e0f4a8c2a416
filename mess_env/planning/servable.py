"""How much of its peak load each undamaged feeder can serve with ample fuel, and what holds it back.

Every share is the simulator's own dispatch. The limit that binds is the one that allows least on its own.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from mess_env.case.schema import Case, Feeder, Junction, Microgrid, Network, Part, Profile, RoadMap
from mess_env.jit import FloatArray
from mess_env.planning.curves import new_island_workspace
from mess_env.simulator.branch_exchange import new_switching_workspace
from mess_env.simulator.serving import SupplyLimit, serve
from mess_env.simulator.supply import headroom_mw, solar_mw
from mess_env.simulator.switching import apply_rule
from mess_env.simulator.system import MICROGRID, SUBSTATION, build_system
from mess_env.simulator.topology import NO_BRANCH, trace_islands

_AMPLE = 1e9
_WELL_SHORT = 2 / 3  # a smaller share gets a warning
_NO_PATH = {MICROGRID: "no path to a microgrid", SUBSTATION: "no path to the substation"}
_LIMITS = {  # the table and column of the grid that hold each, and what to do about it
    "generator_mw": ("sources", "generator_mw", "raise it, or add trucks"),
    "generator_mvar": ("sources", "generator_mvar", "raise it, since trucks supply no reactive power"),
    "rating_mva": ("branches", "rating_mva", "raise it, or add a microgrid beyond that branch"),
    "max_voltage_pu": ("sources", "max_rise_pu", "raise it, or check the signs of load_mvar and x_ohm"),
    "min_voltage_pu": ("sources", "max_drop_pu", "lower it, since no regulator holds the voltage up"),
}
_NETWORK_LIMITS = [name for name in _LIMITS if "generator" not in name]


def servable_shares(part: Part | None) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each feeder of a case or network, and a warning for each whose share is well short.

    A row has the `feeder`, its `servable_share` without trucks, the `limit` that binds if any does, and the
    `branch` if that is a rating. A network alone has an unlimited supply at its first bus.
    In a case with substations, each has a further row, and `source` tells the two kinds of row apart.
    """
    case = _supplied(part) if isinstance(part, Network) and part.branches else part
    if not isinstance(case, Case):
        return [], []
    found = list(_from_microgrids(case))
    if case.has_substations:
        found = [({"source": "microgrids"} | row, text) for row, text in found] + [*_from_substations(case)]
    return [row for row, _ in found], [text for _, text in found if text]


def _from_microgrids(case: Case) -> Iterator[tuple[dict[str, Any], str | None]]:
    intact, plugged = _IntactGrid(case, MICROGRID), {point.feeder for point in case.connection_points}
    for f, feeder in enumerate(case.feeders):
        row = network = intact.servable(f, _LIMITS)
        if row["limit"] == "generator_mw" and case.trucks:  # that is what trucks are for
            network = intact.servable(f, _NETWORK_LIMITS)
        has_other_source = feeder.substation or (case.trucks and feeder.name in plugged)
        if network["limit"] in _LIMITS:
            advice = _LIMITS[network["limit"]][2]
        else:
            advice = "" if has_other_source else "add a branch or a microgrid"
        yield row, advice and _shortfall(network, " from its microgrids" if has_other_source else "", advice)


def _from_substations(case: Case) -> Iterator[tuple[dict[str, Any], str | None]]:
    intact = _IntactGrid(case, SUBSTATION)
    for f, feeder in enumerate(case.feeders):
        if feeder.substation:
            row = {"source": "substation"} | intact.servable(f, _NETWORK_LIMITS)
            yield row, _shortfall(row, " from its substation", "check the substation's bus and voltage_pu")


def _shortfall(row: dict[str, Any], source: str, advice: str) -> str | None:
    if row["servable_share"] >= _WELL_SHORT:
        return None
    limit = " of ".join(filter(None, (row["limit"], row["branch"])))
    return (
        f"with no damage and ample fuel, feeder {row['feeder']} can serve at most "
        f"{row['servable_share']:.0%} of its peak load{source}. The limit is {limit}; {advice}"
    )


def _supplied(network: Network) -> Case:
    bus, roads = network.buses[0].name, RoadMap(junctions=(Junction(name="here"),))
    feeder = Feeder.model_construct(name=f"from bus {bus}", network=network, profile="peak")
    supply: dict[str, Any] = dict.fromkeys(("generator_mw", "generator_mvar", "fuel_mwh"), _AMPLE)
    source = Microgrid.model_construct(name="source", feeder=feeder.name, bus=bus, junction="here", **supply)
    peak = Profile(name="peak", factors=(1.0,), repeat=True)
    return Case.model_construct(profiles=(peak,), road_map=roads, feeders=(feeder,), microgrids=(source,))


class _IntactGrid:
    """A case's feeders, supplied by one `kind` of source: microgrids, or live substations."""

    def __init__(self, case: Case, kind: int) -> None:
        system = build_system(case)
        self._kind, self._names = kind, [feeder.name for feeder in case.feeders]
        self._grid, self._forecast = (grid := system.grid), system.uncertainty.forecast
        self._labels = [branch.label for feeder in case.feeders for branch in feeder.network.branches]
        self._islands, switching = new_island_workspace(grid), new_switching_workspace(grid)
        self._islands.forest.grid_back[0] = kind == SUBSTATION
        for feeder in grid.feeders:
            apply_rule(grid, feeder, np.zeros(len(grid.branches), bool), self._islands.forest, switching)
            trace_islands(grid, feeder, self._islands.forest)

    def servable(self, f: int, limits: Collection[str]) -> dict[str, Any]:
        """The row of feeder `f`, if only `limits` hold."""
        share, limit, branch = self._binding(f, limits)
        return {"feeder": self._names[f], "servable_share": share, "limit": limit, "branch": branch}

    def _binding(self, f: int, limits: Collection[str]) -> tuple[float, str | None, str | None]:
        if (share := self._dispatch(f, limits)[0]) == 1:
            return share, None, None
        connected, flow_mva = self._dispatch(f, ())
        alone = {_NO_PATH[self._kind]: connected}
        for limit in limits:  # the lowest voltage is last, and slow in a large feeder, so it needs a rival
            is_only_cause = limit == "min_voltage_pu" and min(alone.values()) == 1
            alone[limit] = share if is_only_cause else self._dispatch(f, [limit])[0]
        if (limit := min(alone, key=alone.__getitem__)) != "rating_mva":
            return share, limit, None
        return share, limit, self._labels[np.argmax(flow_mva - self._grid.branches["rating_mva"])]

    def _dispatch(self, f: int, limits: Collection[str]) -> tuple[float, FloatArray]:
        """The share that is served at the feeder's peak, and the flow in each branch."""
        tables = {name: getattr(self._grid, name).copy() for name in ("sources", "branches")}
        for table, column, _ in (_LIMITS[limit] for limit in _LIMITS if limit not in limits):
            tables[table][column] = _AMPLE
        grid, forest, flow = self._grid._replace(**tables), self._islands.forest, self._islands.flow
        feeder, served_mw, flow_mva = grid.feeders[f], 0.0, np.zeros(len(grid.branches))
        factors = self._forecast[feeder.peak_interval].copy()
        for m in grid.members[feeder.first_member : feeder.end_member].tolist():
            nodes = forest.nodes[slice(*forest.spans[m])]
            if grid.sources["kind"][m] != self._kind:
                continue
            supply_mw = float(headroom_mw(grid, m, factors) + solar_mw(grid, m, factors))
            serve(grid, m, nodes, factors, SupplyLimit(supply_mw, np.inf, 0.0), flow)
            served_mw += flow.served_mw[: len(nodes)][nodes["bus"] < feeder.end_bus].sum()  # no local load
            has_branch = nodes["branch"] != NO_BRANCH
            fed = flow.points[: len(nodes)][has_branch]
            flow_mva[nodes["branch"][has_branch]] = np.hypot(fed["flow_mw"], fed["flow_mvar"])
        demand_mw = factors[feeder.profile] * grid.buses["load_mw"][feeder.first_bus : feeder.end_bus].sum()
        return round(float(served_mw / demand_mw), 4) if demand_mw else 1.0, flow_mva
