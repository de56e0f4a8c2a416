"""What a storm holds in store for each source: how long it is needed, and for what load.

The repair rule is played through a few futures of the faults' work. Each of them is then weighed twice, with
the grid still out and with it back, so that the chance of the grid's return is exact.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined, kernel, record
from mess_env.planning import SystemModel
from mess_env.planning.futures import Observation, is_grid_back
from mess_env.planning.kernels import (
    MICROGRID,
    POINT,
    SUBSTATION,
    Grid,
    can_carry,
    count_microgrids,
    damage_differs,
    join,
    members,
    root_of,
    separate_buses,
)

_FUTURES = 16
_NEGLIGIBLE = 1e-200  # a weight that only makes a source active
# Buses that whole branches hold together, in the row of the one that stands for them.
_SECTION = record(critical_mw="f8", other_mw="f8", microgrids="i8", has_substation="?")


class _Sections(NamedTuple):
    groups: IntArray  # (buses,)
    table: Records  # (buses,)


class StormForecaster:
    """Works out the sources' prospects. The same observation always gives the same ones."""

    def __init__(self, model: SystemModel, expects_damage: bool) -> None:
        grid, buses = model.system.grid, len(model.system.grid.buses)
        self._model, self._sections = model, _Sections(np.zeros(buses, np.int64), np.zeros(buses, _SECTION))
        self._expects_damage = expects_damage
        feeder_mw = [grid.buses["load_mw"][f["first_bus"] : f["end_bus"]].sum() for f in grid.feeders]
        self._intact_mw = (feeder_mw / np.maximum(count_microgrids(grid), 1))[grid.sources["feeder"]]

    def foresee(self, observation: Observation, survival: FloatArray, prospects: Records) -> None:
        """Fill in the episode's `survival`, and the `prospects` (sources, intervals) from now on."""
        futures = self._model.futures(observation, _FUTURES, np.random.default_rng(0))
        grid, now = self._model.system.grid, int(observation["interval"])
        known = np.logical_and.accumulate(futures.branch_down, axis=1)  # without new damage
        down = np.ascontiguousarray(futures.branch_down) if self._expects_damage else known
        outlasts = np.asarray(observation.get("outage_survival", np.ones_like(survival)))
        outage = np.append(1.0, outlasts[now:-1]) * (not is_grid_back(observation))
        faults = np.flatnonzero(observation.get("fault_open", ()))
        repairing = (1.0 - outage) * (known[..., faults].any(axis=2) & grid.has_substations)
        repairing[:, 0] = 1.0 - outage[0]
        survival[now:] = np.append((outage + repairing.mean(axis=0))[1:], 0.0)

        sums, coming = np.zeros((3, len(grid.sources), len(outage))), prospects[:, : len(outage)]
        _add_up(grid, down, outage, repairing, self._sections, sums)
        load_mw = sums[1:] / np.maximum(sums[0], 1e-300)
        gained_mw, missing_mw = load_mw - load_mw[..., :1], self._intact_mw - load_mw[..., 0].sum(axis=0)
        coming["weight"] = sums[0] / _FUTURES
        if self._expects_damage:  # so that trucks plan with points that damage may cut off later
            weight, is_point = coming["weight"], grid.sources["kind"] == POINT
            weight[:, 0] += _NEGLIGIBLE * (is_point & weight.any(axis=1))
        coming["critical_mw"], coming["other_mw"] = gained_mw
        coming["repaired"] = np.clip(gained_mw.sum(axis=0) / np.maximum(missing_mw, 1e-9)[:, None], 0.0, 1.0)


@kernel
def _add_up(
    grid: Grid,
    down: BoolArray,
    outage: FloatArray,
    repairing: FloatArray,
    sections: _Sections,
    sums: FloatArray,
) -> None:
    """Over the futures, sum each source's chance of not being idle, and its two loads times that.

    `outage` (intervals,) is the chance that the grid is out, and `repairing` (futures, intervals) that it is
    back and the episode goes on. Microgrids that share a section share its load evenly.
    """
    for i in range(len(down)):
        for feeder in grid.feeders:
            for t in range(len(outage)):
                if t == 0 or damage_differs(feeder, down[i, t], down[i, t - 1]):
                    _find_sections(grid, feeder, down[i, t], sections)
                for m in members(grid, feeder):
                    source = grid.sources[m]
                    section = sections.table[root_of(sections.groups, source.bus)]
                    chance = _chance_to_supply(source.kind, section, outage[t], repairing[i, t])
                    share = chance / section.microgrids if source.kind == MICROGRID else chance
                    sums[0, m, t] += chance
                    sums[1, m, t] += share * section.critical_mw
                    sums[2, m, t] += share * section.other_mw


@inlined
def _chance_to_supply(kind: int, section: Record, outage: float, repairing: float) -> float:
    if kind == SUBSTATION:
        return repairing
    if kind == POINT and section.microgrids > 0:
        return 0.0
    return outage if section.has_substation else outage + repairing


@inlined
def _find_sections(grid: Grid, feeder: Record, down: BoolArray, sections: _Sections) -> None:
    groups, table = sections
    separate_buses(feeder, groups)
    for b in range(feeder.first_branch, feeder.end_branch):
        if can_carry(grid.branches[b]) and not down[b]:
            join(groups, grid.branches[b])
    for section in table[feeder.first_bus : feeder.end_bus]:
        section.critical_mw, section.other_mw, section.microgrids, section.has_substation = 0.0, 0.0, 0, False
    for b in range(feeder.first_bus, feeder.end_bus):
        bus, section = grid.buses[b], table[root_of(groups, b)]
        section.critical_mw += bus.load_mw * bus.critical
        section.other_mw += bus.load_mw * (not bus.critical)
    for m in members(grid, feeder):
        section = table[root_of(groups, grid.sources[m].bus)]
        section.microgrids += grid.sources[m].kind == MICROGRID
        section.has_substation |= m == feeder.substation
