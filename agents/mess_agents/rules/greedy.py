"""A dispatcher's rule of thumb."""

from typing import Any, NamedTuple

import numpy as np

from mess_agents.agent import Agent
from mess_env.actions import Actions
from mess_env.case import Case
from mess_env.jit import FloatArray, IntArray
from mess_env.planning import SystemModel
from mess_env.planning.futures import is_grid_back
from mess_env.planning.kernels import POINT, SUBSTATION, battery_range_mw

_VISIT_H = 4.0  # how long a stay a truck reckons with


class _Balance(NamedTuple):
    """Each source's coming intervals if today's damage stays, (intervals, sources), and its fuel."""

    shortfall_mw: FloatArray  # critical load that the generator cannot serve
    spare_mw: FloatArray  # generator power that critical load leaves
    other_mw: FloatArray  # non-critical load
    generator_mw: FloatArray  # the generator's limit
    spare_solar_mw: FloatArray  # solar power that critical load leaves
    surplus_mwh: FloatArray  # (sources,) fuel beyond what critical load needs; negative if it will run out
    island: IntArray  # (sources,) whose column a truck there draws on; -1 if it can exchange no power
    likely: int  # intervals that the episode is more likely than not to last


class GreedyAgent(Agent):
    """Microgrids keep fuel for the critical load to come, and spend the rest evenly on other load.

    Each truck in turn goes where a visit moves the most energy per hour: to critical load that would go
    unserved if it has charge, and else to spare fuel and power.

    If the end of the outage is unknown, fuel is kept for as long as it is expected to earn more from critical
    load than it would earn from other load now. That is the newsvendor's rule. The rest is spent by the
    median hour of return.

    In a storm, crews are left to the repair rule. An island with a connection point is like a microgrid
    without a generator, and a live substation like one with ample sun. A generator truck that no critical
    load needs supplies other load.
    """

    obs_mode = "dict"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._model = SystemModel(case)
        grid = self._model.system.grid
        self._sources, self._size = grid.sources, Actions(self._model.system, self.action_mode).size
        self._local = grid.buses[grid.sources["local_bus"]]
        self._profile = grid.buses["profile"][grid.sources["bus"]]
        fuel_price = self._model.microgrids["cost_per_mwh"].mean() / 1000.0
        margins = case.noncritical_cost_per_kwh - fuel_price, case.critical_cost_per_kwh - fuel_price
        self._least_chance = margins[0] / margins[1] if margins[0] > 0.0 else 0.0

    def act(self, observation: dict[str, Any], action_mask: np.ndarray | None = None) -> np.ndarray:
        trucks, balance = self._model.trucks, self._look_ahead(observation)
        scores, power = np.full((len(trucks), len(self.case.sites)), -1.0), np.zeros(len(trucks))
        for k in np.argsort(observation["truck_site"] < 0, kind="stable"):  # parked trucks choose first
            site, power_mw = self._assign(k, observation, balance)
            rating_mw = trucks["charge_power_mw" if power_mw < 0.0 else "power_mw"][k]
            scores[k, site], power[k] = 1.0, power_mw / rating_mw
        unmet_mw = np.maximum(balance.other_mw - balance.spare_solar_mw, 0.0)
        # Fuel that is left at the end has earned nothing.
        usable_mw = np.minimum(unmet_mw, balance.spare_mw)[: balance.likely]
        share = np.clip(
            balance.surplus_mwh / np.maximum(usable_mw.sum(axis=0) * self.case.interval_h, 1e-9), 0.0, 1.0
        )
        other_mw = np.maximum(balance.other_mw[0], 1e-9)
        sunny = np.minimum(balance.spare_solar_mw[0] / other_mw, 1.0)
        level = sunny + share * np.minimum(1.0 - sunny, balance.spare_mw[0] / other_mw)
        action = np.concatenate([scores.ravel(), power, level[: len(self.case.microgrids)]])
        return np.concatenate([action, np.zeros(self._size - len(action))], dtype=np.float32)

    def _look_ahead(self, observation: dict[str, Any]) -> _Balance:
        now, hours = int(observation["interval"]), self.case.interval_h
        timeline = self._model.forecast(observation)
        if trips := self.case.damage.generators:
            repaired = np.arange(len(timeline.generator_down)) * hours >= trips.mean_down_h
            timeline.generator_down[repaired] = False
        survival, grid_back = observation.get("outage_survival"), is_grid_back(observation)
        outlook = self._model.outlook(timeline, now, survival, grid_back=grid_back)
        weight = outlook.weight
        if survival is not None:  # with substations, the outlook says only how long the repairs will take
            weight = np.maximum(weight, np.append(1.0, survival[now:-1]))
        count = np.count_nonzero(weight >= self._least_chance)
        factors, generator_mw, solar_mw = (part[:count] for part in outlook[:3])
        island, critical_now_mw, other_now_mw = self._islands(observation)
        solar_mw = solar_mw * ((self._sources["kind"] != SUBSTATION) | grid_back)
        growth = np.maximum(factors[:, self._profile], 1e-9) / np.maximum(factors[0, self._profile], 1e-9)
        local_mw = factors[:, self._local["profile"]] * self._local["load_mw"] * (island >= 0)
        critical_mw = (critical_now_mw - local_mw[0]) * growth + local_mw
        net_mw = np.maximum(critical_mw - solar_mw, 0.0)
        generated = np.minimum(net_mw, generator_mw)
        fuel_mwh = -self._sources["reserve_mwh"]
        fuel_mwh[: len(self.case.microgrids)] += observation["fuel_mwh"]
        lasting = _increments(np.minimum(generated.cumsum(axis=0) * hours, fuel_mwh)) / hours
        return _Balance(
            shortfall_mw=net_mw - lasting,
            spare_mw=generator_mw - generated,
            other_mw=other_now_mw * growth,
            generator_mw=generator_mw,
            spare_solar_mw=np.maximum(solar_mw - critical_mw, 0.0),
            surplus_mwh=fuel_mwh - generated.sum(axis=0) * hours,
            island=island,
            likely=int(np.count_nonzero(weight > 0.5)),
        )

    def _islands(self, observation: dict[str, Any]) -> tuple[IntArray, FloatArray, FloatArray]:
        """`_Balance.island`, and the critical and other demand in each column."""
        own, kind = np.arange(len(self._sources)), self._sources["kind"]
        if "site_source" not in observation:
            return own, observation["critical_demand_mw"], observation["noncritical_demand_mw"]
        first = observation["site_source"]
        island = np.where((first == own) | ((kind == POINT) & (kind[first] == POINT)), first, -1)
        demand_mw = observation["site_critical_demand_mw"], observation["site_noncritical_demand_mw"]
        return island, demand_mw[0] * (first == own), demand_mw[1] * (first == own)

    def _assign(self, k: int, observation: dict[str, Any], balance: _Balance) -> tuple[int, float]:
        """Truck k's site and power. What it will deliver or draw is taken off the balance."""
        hours, travel = self.case.interval_h, observation["travel_intervals"][k].tolist()
        energy_mwh, claimed = observation["truck_energy_mwh"][k], balance.shortfall_mw
        best = self._best_visit(k, travel, energy_mwh, claimed, balance)
        if best is None and self._model.trucks["charge_power_mw"][k] == 0.0:
            claimed = balance.other_mw
            best = self._best_visit(
                k, travel, energy_mwh, claimed * (self._sources["kind"] == POINT), balance
            )
        if best is None:
            return int(observation["truck_destination"][k]), 0.0
        site, visit, sign, moved_mwh = best
        m, power_mw = balance.island[site], _increments(moved_mwh) / hours
        balance.island[balance.island == m], balance.island[site] = -1, m  # other trucks must join this one
        sun_mw = np.minimum(balance.spare_solar_mw[visit, m], power_mw) * (sign < 0)
        balance.spare_solar_mw[visit, m] -= sun_mw
        claimed = claimed if sign > 0 else balance.spare_mw
        covered_mw = np.minimum(claimed[visit, m], power_mw - sun_mw)
        claimed[visit, m] -= covered_mw
        balance.surplus_mwh[m] += (power_mw - covered_mw if sign > 0 else sun_mw - power_mw).sum() * hours
        return site, sign * power_mw[0] if travel[site] == 0 else 0.0

    def _best_visit(
        self, k: int, travel: list[int], energy_mwh: float, unserved_mw: FloatArray, balance: _Balance
    ) -> tuple[int, slice, float, FloatArray] | None:
        """The site, the intervals there, 1 to discharge or -1 to charge, and the energy moved by each one."""
        truck, hours = self._model.trucks[k], self.case.interval_h
        fill_mw, empty_mw = battery_range_mw(truck, energy_mwh, 1.0)
        room_mwh, stock_mwh = (
            -fill_mw * (truck["charge_power_mw"] > 0.0),
            empty_mw,
        )  # in one hour, so as many MWh
        stay = max(1, round(_VISIT_H / hours))
        short = np.flatnonzero((balance.shortfall_mw > 1e-6).any(axis=1))
        last_short, best_rate, best = short[-1] if len(short) else 0, 1e-6, None
        for site, m in enumerate(balance.island.tolist() if stock_mwh + room_mwh > 0.0 else ()):
            if m < 0 or not 0 <= (drive := travel[site]) < len(unserved_mw):
                continue
            visit, surplus_mwh = slice(drive, drive + stay), balance.surplus_mwh[m]
            need_mw, spare_mw = unserved_mw[visit, m], balance.spare_mw[visit, m]
            if surplus_mwh < 0.0:  # where fuel will run out, energy helps at any time: the generator can rest
                need_mw = need_mw + (balance.generator_mw[visit, m] - spare_mw)
            options = [(1.0, np.minimum(need_mw, truck["power_mw"]), stock_mwh)]
            if last_short > drive:
                sun_mw = balance.spare_solar_mw[visit, m]
                spare_mwh = max(surplus_mwh, 0.0) + sun_mw.sum() * hours
                options.append(
                    (-1.0, np.minimum(spare_mw + sun_mw, truck["charge_power_mw"]), min(room_mwh, spare_mwh))
                )
            spent = np.arange(drive + 1, drive + 1 + len(need_mw))
            for sign, limit_mw, budget_mwh in options:
                moved_mwh = np.minimum(limit_mw.cumsum() * hours, budget_mwh)
                rate = max(0.0, *(moved_mwh / spent).tolist())
                # A trip is worth starting in proportion to the load that the truck can then move.
                rate *= 1.0 if drive == 0 else budget_mwh / (stock_mwh + room_mwh)
                if rate > best_rate:
                    best_rate, best = rate, (site, visit, sign, moved_mwh)
        return best


def _increments(totals: FloatArray) -> FloatArray:
    """The inverse of a cumulative sum along the first axis."""
    steps = totals.copy()
    steps[1:] -= totals[:-1]
    return steps
