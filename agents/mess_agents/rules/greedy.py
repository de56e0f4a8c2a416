"""A dispatcher's rule of thumb."""

from typing import Any, NamedTuple

import numpy as np

from mess_agents.agent import Agent
from mess_env.case import Case
from mess_env.jit import FloatArray
from mess_env.simulator.serving import headroom_mw
from mess_env.simulator.system import build_system

_VISIT_H = 4.0  # how long a stay a truck reckons with


class _Outlook(NamedTuple):
    """Each microgrid's coming intervals if today's damage stays, (intervals, microgrids), and its fuel."""

    shortfall_mw: FloatArray  # critical load that the generator cannot serve
    spare_mw: FloatArray  # generator power that critical load leaves
    other_mw: FloatArray  # non-critical load
    surplus_mwh: FloatArray  # (microgrids,) fuel beyond what critical load needs; negative if it will run out


class GreedyAgent(Agent):
    """Microgrids keep fuel for the critical load to come, and spend the rest evenly on other load.

    Each truck in turn goes where a visit moves the most energy per hour: to critical load that would go
    unserved if it has charge, and else to spare fuel and power.
    """

    obs_mode = "dict"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._system = system = build_system(case)
        grid, forecast = system.grid, system.uncertainty.forecast
        local = grid.buses[grid.microgrids["local_bus"]]
        self._headroom_mw = np.array(
            [[headroom_mw(grid, m, row) for m in range(len(local))] for row in forecast]
        )
        self._local_mw = forecast[:, local["profile"]] * local["load_mw"]
        self._factor = np.maximum(forecast[:, grid.feeders["profile"][grid.microgrids["feeder"]]], 1e-9)

    def act(self, observation: dict[str, Any], action_mask: np.ndarray | None = None) -> np.ndarray:
        trucks, outlook = self._system.trucks, self._look_ahead(observation)
        scores, power = np.full((len(trucks), len(self.case.sites)), -1.0), np.zeros(len(trucks))
        for k in np.argsort(observation["truck_site"] < 0, kind="stable"):  # parked trucks choose first
            site, power_mw = self._assign(k, observation, outlook)
            scores[k, site], power[k] = 1.0, power_mw / trucks["power_mw"][k]
        usable_mwh = np.minimum(outlook.other_mw, outlook.spare_mw).sum(axis=0) * self._system.interval_h
        share = np.clip(outlook.surplus_mwh / np.maximum(usable_mwh, 1e-9), 0.0, 1.0)
        level = share * np.minimum(1.0, outlook.spare_mw[0] / np.maximum(outlook.other_mw[0], 1e-9))
        return np.concatenate([scores.ravel(), power, level]).astype(np.float32)

    def _look_ahead(self, observation: dict[str, Any]) -> _Outlook:
        now, hours = int(observation["interval"]), self._system.interval_h
        growth, headroom = self._factor[now:] / self._factor[now], self._headroom_mw[now:]
        critical = (observation["critical_demand_mw"] - self._local_mw[now]) * growth + self._local_mw[now:]
        generated = np.minimum(critical, headroom)
        fuel_mwh = observation["fuel_mwh"] - self._system.grid.microgrids["reserve_mwh"]
        lasting = np.diff(np.minimum(generated.cumsum(axis=0) * hours, fuel_mwh), axis=0, prepend=0.0) / hours
        other_mw = observation["noncritical_demand_mw"] * growth
        return _Outlook(
            critical - lasting, headroom - generated, other_mw, fuel_mwh - generated.sum(axis=0) * hours
        )

    def _assign(self, k: int, observation: dict[str, Any], outlook: _Outlook) -> tuple[int, float]:
        """Truck k's site and power. What it will deliver or draw is taken off the outlook."""
        truck, hours = self._system.trucks[k], self._system.interval_h
        energy_mwh, travel = observation["truck_energy_mwh"][k], observation["travel_intervals"][k]
        stock_mwh = (energy_mwh - truck["min_mwh"]) * truck["discharge_efficiency"]
        room_mwh = (truck["max_mwh"] - energy_mwh) / truck["charge_efficiency"]
        stay = max(1, round(_VISIT_H / hours))
        best_rate, best = 1e-6, None
        for m in np.flatnonzero(travel[: len(self.case.microgrids)] >= 0):
            visit = slice(travel[m], travel[m] + stay)
            # Where fuel will run out, energy helps at any time: the generator can rest.
            resting_mw = self._headroom_mw[observation["interval"] :][visit, m] - outlook.spare_mw[visit, m]
            need_mw = outlook.shortfall_mw[visit, m] + resting_mw * (outlook.surplus_mwh[m] < 0.0)
            options = [(1.0, need_mw, stock_mwh)]
            if outlook.shortfall_mw[travel[m] + 1 :].max(initial=0.0) > 1e-6:
                options.append(
                    (-1.0, outlook.spare_mw[visit, m], min(room_mwh, max(outlook.surplus_mwh[m], 0.0)))
                )
            for sign, limit_mw, budget_mwh in options:
                moved_mwh = np.minimum(np.minimum(limit_mw, truck["power_mw"]).cumsum() * hours, budget_mwh)
                rate = (moved_mwh / (travel[m] + 1 + np.arange(len(moved_mwh)))).max(initial=0.0)
                # A trip is worth starting in proportion to the load that the truck can then move.
                rate *= 1.0 if travel[m] == 0 else budget_mwh / (stock_mwh + room_mwh)
                if rate > best_rate:
                    best_rate, best = rate, (m, visit, sign, np.diff(moved_mwh, prepend=0.0) / hours)
        if best is None:
            return int(observation["truck_destination"][k]), 0.0
        m, visit, sign, power_mw = best
        claimed = outlook.shortfall_mw if sign > 0 else outlook.spare_mw
        covered_mw = np.minimum(claimed[visit, m], power_mw)
        claimed[visit, m] -= covered_mw
        outlook.surplus_mwh[m] += (power_mw - covered_mw if sign > 0 else -power_mw).sum() * hours
        return int(m), sign * power_mw[0] if travel[m] == 0 else 0.0
