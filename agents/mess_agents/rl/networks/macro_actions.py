"""The macro-actions that the fleet network chooses from, and how they become a `continuous` action.

A truck at a microgrid that is short of power should give just what is missing: more only lets the generator
rest. Five even steps of power are too coarse for that, so two of the five modes follow the shortfall. At a
connection point, that is all the critical load. The action has no part `repair`, so crews follow the rule.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from mess_agents.rl.networks.blocks import (
    CHARGE,
    CRITICAL,
    DELIVERABLE,
    FUEL,
    HEADROOM,
    HERE,
    OTHER,
    SOLAR,
    Blocks,
    Layout,
)
from mess_env.case import Case
from mess_env.jit import FloatArray, IntArray, kernel
from mess_env.observations import find_scales
from mess_env.planning import SystemModel

POWER_MODES = 5
CHARGE_FULLY, IDLE, COVER_PART, COVER, DISCHARGE_FULLY = range(POWER_MODES)
SUPPLY_LEVELS = 5  # of supply, evenly from critical load only to all load
_PART = 0.6  # of the shortfall: away from the peak, the network carries less than the observation says
_NOTICEABLE = 0.1  # of a truck's rating


class _Scales(NamedTuple):
    """What a 1 in the observation stands for."""

    power_mw: float
    tank_mw: float  # if it is burnt in one interval
    battery_mw: FloatArray  # (trucks,) likewise
    rating_mw: FloatArray  # (trucks,)


class MacroActions:
    """A choice is a site for each truck, a power mode for each truck, and a level for each microgrid."""

    def __init__(self, case: Case) -> None:
        system, self.layout = SystemModel(case).system, (layout := Layout(case))
        scales, trucks, hours = find_scales(system), system.trucks, system.interval_h
        battery_mw = (trucks["max_mwh"] - trucks["min_mwh"]) * trucks["discharge_efficiency"] / hours
        rating_mw = np.maximum(trucks["power_mw"], 1e-9)
        self._scales = _Scales(scales.power_mw, scales.fuel_mwh / hours, battery_mw, rating_mw)
        self._charge_mw = np.maximum(trucks["charge_power_mw"], 1e-9)
        counts = [layout.trucks, layout.trucks, layout.microgrids]
        self.space = spaces.MultiDiscrete(np.repeat([layout.sites, POWER_MODES, SUPPLY_LEVELS], counts))
        self._size = layout.trucks * (layout.sites + 1) + layout.microgrids

    def actions(self, blocks: Blocks, choices: IntArray) -> FloatArray:
        """The `continuous` actions (rows, entries) for a batch of observations and `choices`."""
        actions = np.zeros((len(choices), self._size))
        _write_actions(self._scales, *blocks[1:], choices, actions)
        return actions

    def nearest(
        self, blocks: Blocks, site: IntArray, power_mw: FloatArray, supply_mw: FloatArray
    ) -> IntArray:
        """Choices that come close to a batch of set-points, found truck by truck. Ties go to COVER.

        `site` and `power_mw` are (rows, trucks), and `supply_mw` is (rows, microgrids).
        """
        trucks, first_power = self.layout.trucks, self.layout.trucks * self.layout.sites
        microgrids = blocks.microgrids[:, : self.layout.microgrids]
        critical_mw, other_mw = (microgrids[..., i] * self._scales.power_mw for i in (CRITICAL, OTHER))
        share = np.clip((supply_mw - critical_mw) / np.maximum(other_mw, 1e-9), 0.0, 1.0)
        wanted = power_mw / self._scales.rating_mw
        wanted[
            power_mw / self._charge_mw < -_NOTICEABLE
        ] = -1.0  # the simulator trims that to what can be had
        choices = np.hstack([site, np.full_like(site, COVER), np.rint(share * (SUPPLY_LEVELS - 1))]).astype(
            np.int64
        )
        preference = np.array([COVER, IDLE, COVER_PART, DISCHARGE_FULLY, CHARGE_FULLY])
        for k in range(trucks):
            errors = []
            for mode in preference:
                choices[:, trucks + k] = mode
                power = self.actions(blocks, choices)[:, first_power : first_power + trucks]
                errors.append(np.square(power - wanted).sum(axis=1))
            choices[:, trucks + k] = preference[np.argmin(errors, axis=0)]
        return choices


@kernel
def _write_actions(
    scales: _Scales,
    microgrids: np.ndarray,
    trucks: np.ndarray,
    routes: np.ndarray,
    optional: np.ndarray,
    choices: IntArray,
    actions: FloatArray,
) -> None:
    _, count, sites, _ = routes.shape
    for i in range(len(choices)):
        site, mode, level = choices[i, :count], choices[i, count : 2 * count], choices[i, 2 * count :]
        power, supply = actions[i, count * sites :], actions[i, count * (sites + 1) :]
        for k in range(count):
            actions[i, k * sites + site[k]] = 1.0
            if site[k] < microgrids.shape[1] and routes[i, k, site[k], HERE] and mode[k] != IDLE:
                shortfall_mw = _shortfall_mw(scales, microgrids[i, site[k]], optional[i, site[k]])
                power[k] = _power(scales, k, shortfall_mw, trucks[i], routes[i], site, mode)
        for m in range(len(level)):
            supply[m] = level[m] / (SUPPLY_LEVELS - 1)


@kernel
def _shortfall_mw(scales: _Scales, microgrid: np.ndarray, optional: np.ndarray) -> float:
    """Critical load that the network can carry, and the generator and the sun cannot."""
    solar_mw = optional[SOLAR] * scales.power_mw if len(optional) else 0.0
    generator_mw = min(microgrid[HEADROOM] * scales.power_mw, microgrid[FUEL] * scales.tank_mw)
    return min(microgrid[CRITICAL], microgrid[DELIVERABLE]) * scales.power_mw - generator_mw - solar_mw


@kernel
def _power(
    scales: _Scales,
    k: int,
    shortfall_mw: float,
    trucks: np.ndarray,
    routes: np.ndarray,
    site: IntArray,
    mode: IntArray,
) -> float:
    """As a share of the rating. The emptiest truck covers first, so that it is soon free to fetch more."""
    if mode[k] == CHARGE_FULLY:
        return -1.0
    wanted_mw = (
        np.inf if mode[k] == DISCHARGE_FULLY else shortfall_mw * (_PART if mode[k] == COVER_PART else 1.0)
    )
    for j in range(len(site)):
        gives = mode[j] > IDLE and site[j] == site[k] and routes[j, site[j], HERE] > 0.0
        if gives and (mode[j] == DISCHARGE_FULLY or (trucks[j, CHARGE], j) < (trucks[k, CHARGE], k)):
            wanted_mw -= _most_mw(scales, j, trucks)
    return min(wanted_mw, _most_mw(scales, k, trucks)) / scales.rating_mw[k] if wanted_mw > 0.0 else 0.0


@kernel
def _most_mw(scales: _Scales, k: int, trucks: np.ndarray) -> float:
    return min(scales.rating_mw[k], trucks[k, CHARGE] * scales.battery_mw[k])
