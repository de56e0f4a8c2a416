"""When a short window is likely to waste fuel."""

import numpy as np

from mess_env.case import Case, Disaster
from mess_env.planning import SystemModel

_WORTH_SAYING = 0.01  # of the cost of serving nothing


def window_advice(case: Case, window_h: float) -> str | None:
    """Advice for whoever plans only `window_h` hours ahead on this case, if that would cost much."""
    if window_h >= case.horizon_h or wasted_share(case, window_h) < _WORTH_SAYING:
        return None
    return (
        f"fuel is scarce in {case.name}, and a plan for the next {window_h:g} h is likely to burn what "
        "critical load needs later; the agent milp-hedged plans to the end"
    )


def wasted_share(case: Case, window_h: float) -> float:
    """A rough figure for what the window loses, over the cost of serving nothing.

    Each feeder pools its microgrids, with no trucks, damage or network limits. It keeps fuel for the critical
    load in the window, and spreads the rest over the other load there.
    """
    model, hours = SystemModel(case), case.interval_h
    grid, survival = model.system.grid, model.system.uncertainty.grid_return.survival
    outlook = model.outlook(model.timeline(Disaster()), 0, survival if case.grid_return else None)
    members = np.eye(len(grid.feeders))[model.microgrids["feeder"]]
    feeder = np.append(
        np.repeat(np.arange(len(grid.feeders)), grid.feeders["end_bus"] - grid.feeders["first_bus"]),
        model.microgrids["feeder"],
    )
    load_mw = np.zeros((2, len(case.profiles), len(grid.feeders)))
    np.add.at(load_mw, (1 - model.buses["critical"], model.buses["profile"], feeder), model.buses["load_mw"])
    demand_mwh = outlook.load_factor @ load_mw * hours  # (critical and other, intervals, feeders)
    net_mwh = demand_mwh.cumsum(axis=0) - outlook.solar_mw @ members * hours
    critical_mwh, all_mwh = np.clip(net_mwh, 0.0, outlook.generator_mw @ members * hours)
    prices = np.array([grid.critical_cost, grid.noncritical_cost])

    def gain(intervals: int) -> float:
        fuel_mwh, total = (model.microgrids["fuel_mwh"] - model.microgrids["reserve_mwh"]) @ members, 0.0
        for t, weight in enumerate(outlook.weight):
            ahead = slice(t, t + intervals)
            likely = outlook.weight[ahead] >= weight * prices[1] / prices[0]
            kept_mwh, other_mwh = (likely @ part[ahead] for part in (critical_mwh, all_mwh - critical_mwh))
            share = np.clip((fuel_mwh - kept_mwh) / np.maximum(other_mwh, 1e-9), 0.0, 1.0)
            served = np.array([np.minimum(critical_mwh[t], fuel_mwh), share * (all_mwh[t] - critical_mwh[t])])
            fuel_mwh, total = fuel_mwh - served.sum(axis=0), total + weight * prices @ served.sum(axis=1)
        return total

    blackout = prices @ demand_mwh.sum(axis=2) @ outlook.weight
    return (gain(case.intervals) - gain(int(np.ceil(window_h / hours)))) / blackout if blackout else 0.0
