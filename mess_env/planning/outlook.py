"""A future as a planner needs it: loads, supply limits and weights, whatever brought them about."""

from typing import NamedTuple

import numpy as np

from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, FloatArray
from mess_env.simulator.supply import fill_limits
from mess_env.simulator.system import SUBSTATION, System


class Outlook(NamedTuple):
    """The coming intervals, the present one first. Several outlooks have one more axis in front.

    The sources are the microgrids or, in a case with connection points or substations, all the sites.
    """

    load_factor: FloatArray  # (intervals, profiles)
    generator_mw: FloatArray  # (intervals, sources) the most that each can make from fuel
    solar_mw: FloatArray  # (intervals, sources) free power: the sun's, or ample at a live substation
    branch_down: BoolArray  # (intervals, branches)
    road_down: BoolArray  # (intervals, roads)
    weight: FloatArray  # (intervals,) the chance that the episode lasts into each, so that its costs count
    end_weight: FloatArray  # (intervals,) the chance that it ends with each, and trucks pay their way home


def build_outlook(
    system: System, timeline: Timeline, start: int, survival: FloatArray | None, grid_back: bool
) -> Outlook:
    """Of one or several timelines that begin at interval `start`, with the `grid_back` by then or not.

    `survival` replaces their own ends, unless these depend on repairs too.
    """
    load_factor, tripped = (
        np.ascontiguousarray(part) for part in (timeline.load_factor, timeline.generator_down)
    )
    generator_mw, solar_mw = np.zeros((2, *timeline.grid_back.shape, len(system.grid.sources)))
    rows: list[np.ndarray] = [load_factor, tripped, generator_mw, solar_mw]
    fill_limits(system.grid, *(part.reshape(-1, part.shape[-1]) for part in rows))
    intervals = start + np.arange(timeline.grid_back.shape[-1])
    outlasts: np.ndarray = ~timeline.grid_back if survival is None else survival[..., intervals]
    if system.grid.has_substations:
        live = np.insert(timeline.grid_back[..., :-1], 0, grid_back, axis=-1)
        ample_mw = load_factor @ system.grid.profile_mw.sum(axis=1) + system.trucks["charge_power_mw"].sum()
        solar_mw[..., system.grid.sources["kind"] == SUBSTATION] = (live * ample_mw)[..., None]
        damaged = np.asarray(timeline.branch_down.any(axis=-1))
        damaged = np.append(damaged[..., 1:], damaged[..., -1:], axis=-1)
        outlasts = np.logical_and.accumulate(~timeline.grid_back | damaged, axis=-1)
    outlasts = np.broadcast_to(outlasts * (intervals < system.intervals - 1), timeline.grid_back.shape)
    weight = np.ones(outlasts.shape)
    weight[..., 1:] = outlasts[..., :-1]
    down = (np.ascontiguousarray(part) for part in (timeline.branch_down, timeline.road_down))
    return Outlook._make([load_factor, generator_mw, solar_mw, *down, weight, weight - outlasts])
