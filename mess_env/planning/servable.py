"""How much of its peak load each undamaged feeder can serve with ample fuel, and what holds it back.

Every share is the simulator's own dispatch. The limit that binds is the one that allows least on its own.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from mess_env.case.graph import adjacency
from mess_env.case.schema import Case, Feeder, Junction, Microgrid, Network, Part, Profile, RoadMap
from mess_env.case.timeline import interval_means, nominal_timeline
from mess_env.jit import BoolArray
from mess_env.planning.model import SystemModel

_AMPLE = 1e9
_WELL_SHORT = 2 / 3  # a smaller share gets a warning
_NO_PATH = "no path to a microgrid"
_ADVICE = {
    _NO_PATH: "add a branch or a microgrid",
    "generator_mw": "raise it, or add trucks",
    "generator_mvar": "raise it, since trucks supply no reactive power",
    "min_voltage_pu": "lower it, since no regulator or capacitor holds the voltage up, or add a microgrid",
    "max_voltage_pu": "raise it, or check the signs of load_mvar and x_ohm",
    "rating_mva": "raise it, or add a microgrid beyond that branch",
}


def servable_shares(part: Part | None) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each feeder of a case or network, and a warning for each whose share is well short.

    A row has the `feeder`, its `servable_share` without trucks, the `limit` that binds if any does, and the
    `branch` if that is a rating. A network alone has an unlimited supply at its first bus.
    """
    case = _supplied(part) if isinstance(part, Network) and part.branches else part
    if not isinstance(case, Case):
        return [], []
    rows, warnings = [], []
    for feeder in case.feeders:
        share, limit, branch = _servable(peak := _at_peak(case, feeder), _ADVICE)
        rows.append({"feeder": feeder.name, "servable_share": share, "limit": limit, "branch": branch})
        if limit == "generator_mw" and case.trucks:  # that is what trucks are for, so look at the network
            share, limit, branch = _servable(peak, [name for name in _ADVICE if "generator" not in name])
        if limit and share < _WELL_SHORT:
            warnings.append(
                f"with no damage and ample fuel, feeder {feeder.name} can serve at most {share:.0%} of its "
                f"peak load. The limit is {limit}{f' of {branch}' if branch else ''}; {_ADVICE[limit]}"
            )
    return rows, warnings


def _supplied(network: Network) -> Case:
    bus = network.buses[0].name
    feeder = Feeder.model_construct(name=f"from bus {bus}", network=network, profile="peak")
    supply: dict[str, Any] = dict.fromkeys(("generator_mw", "generator_mvar", "fuel_mwh"), _AMPLE)
    source = Microgrid.model_construct(name="source", feeder=feeder.name, bus=bus, **supply)
    profile = Profile(name="peak", factors=(1.0,), repeat=True)
    return Case.model_construct(name="", profiles=(profile,), feeders=(feeder,), microgrids=(source,))


def _at_peak(case: Case, feeder: Feeder) -> Case:
    """A case of one feeder and its microgrids, in the interval of its peak."""
    own = [m.model_copy(update={"junction": "here"}) for m in case.microgrids if m.feeder == feeder.name]
    used = {feeder.profile, *(part.profile for m in own for part in (m.local_load, m.solar) if part)}
    means = {profile.name: interval_means(profile, case) for profile in case.profiles if profile.name in used}
    peak = means[feeder.profile].argmax()
    return Case.model_construct(
        name=case.name,
        local_load_burns_fuel=case.local_load_burns_fuel,
        critical_cost_per_kwh=case.critical_cost_per_kwh,
        noncritical_cost_per_kwh=case.noncritical_cost_per_kwh,
        horizon_h=1.0,
        profiles=tuple(Profile(name=name, factors=(factors[peak],)) for name, factors in means.items()),
        road_map=RoadMap(junctions=(Junction(name="here"),)),
        feeders=(feeder,),
        microgrids=tuple(own),
    )


def _servable(case: Case, limits: Collection[str]) -> tuple[float, str | None, str | None]:
    """The share, the limit and the branch, for a case from `_at_peak` in which only `limits` hold."""
    if not _demand_mw(case):
        return 1.0, None, None
    if not case.microgrids:
        return 0.0, _NO_PATH, None
    closed = SystemModel(case).topology(np.zeros(len(case.feeders[0].network.branches), bool))
    if (share := _share(case, closed, limits)) == 1:
        return share, None, None
    # The lowest voltage takes by far the longest in a large feeder, so it is tried only if it has a rival.
    alone = {limit: _share(case, closed, [limit]) for limit in limits if limit != "min_voltage_pu"}
    alone["min_voltage_pu"] = _share(case, closed, ["min_voltage_pu"]) if min(alone.values()) < 1 else share
    limit = min(alone, key=alone.__getitem__)
    return share, limit, _most_overloaded(case, closed) if limit == "rating_mva" else None


def _demand_mw(case: Case) -> float:
    (feeder,) = case.feeders
    (factor,) = next(profile.factors for profile in case.profiles if profile.name == feeder.profile)
    return factor * sum(bus.load_mw for bus in feeder.network.buses)


def _share(case: Case, closed: BoolArray, limits: Collection[str]) -> float:
    """The share that is served over the `closed` branches, if only these `limits` hold."""

    def lifted(part: Any, **values: Any) -> Any:
        return part.model_construct(**vars(part) | {name: values[name] for name in values.keys() - {*limits}})

    (feeder,) = case.feeders
    network = lifted(feeder.network, branches=[lifted(b, rating_mva=None) for b in feeder.network.branches])
    feeder = lifted(feeder, network=network, min_voltage_pu=-_AMPLE, max_voltage_pu=_AMPLE)
    microgrids = tuple(lifted(m, generator_mw=_AMPLE, generator_mvar=_AMPLE) for m in case.microgrids)
    model = SystemModel(lifted(case, feeders=(feeder,), microgrids=microgrids))
    outlook = model.outlook(nominal_timeline(case))
    served_mw = sum(
        model.dispatch(m, closed, outlook.load_factor[0], supply_mw).served_mw[: len(network.buses)].sum()
        for m, supply_mw in enumerate(outlook.generator_mw[0] + outlook.solar_mw[0])
    )
    return round(float(served_mw) / _demand_mw(case), 4)


def _most_overloaded(case: Case, closed: BoolArray) -> str:
    """The branch at which the load beyond it exceeds its rating by most."""
    (feeder,) = case.feeders
    in_use = [branch for branch, is_closed in zip(feeder.network.branches, closed, strict=True) if is_closed]
    neighbours = adjacency((branch.from_bus, branch.to_bus) for branch in in_use)
    order = [microgrid.bus for microgrid in case.microgrids]
    parents = dict.fromkeys(order, "")
    for bus in order:
        order += (children := [other for other in neighbours[bus] if other not in parents])
        parents |= dict.fromkeys(children, bus)
    factor = _demand_mw(case) / sum(bus.load_mw for bus in feeder.network.buses)
    beyond_mva = {bus.name: factor * complex(bus.load_mw, bus.load_mvar) for bus in feeder.network.buses}
    for bus in reversed(order[len(case.microgrids) :]):
        beyond_mva[parents[bus]] += beyond_mva[bus]
    excess_mva = {
        b.label: abs(beyond_mva[b.to_bus if parents[b.to_bus] == b.from_bus else b.from_bus]) - b.rating_mva
        for b in in_use
        if b.rating_mva and b.to_bus in parents
    }
    return max(excess_mva, key=excess_mva.__getitem__)
