"""Checks of a planner's arguments. Kernels check no index, so nothing of the wrong shape may reach one."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mess_env.case.timeline import Timeline
from mess_env.jit import FloatArray
from mess_env.observations.physical import CREW_KEYS, FAULT_KEYS, absent_keys
from mess_env.simulator.system import System

_ROUNDING = 1e-6  # by which a power or an energy may pass its limit, in MW or MWh


def require_whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least}")


def require_within(name: str, value: float, least: float, most: float = np.inf) -> None:
    if not least - _ROUNDING <= value <= most + _ROUNDING:
        wanted = f"from {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} is {value:g}; give a number {wanted}")


def observed_shapes(system: System, nominal: Timeline) -> dict[str, tuple[int, ...] | None]:
    """The keys that tie an observation to its case. None marks a feature that the case does not have."""
    profiles, microgrids = nominal.load_factor.shape[1:], nominal.generator_down.shape[1:]
    shapes: dict[str, tuple[int, ...] | None] = {
        "interval": (),
        "load_forecast": nominal.load_factor.shape,
        "load_factor": profiles,
        "road_down": nominal.road_down.shape[1:],
        "branch_down": nominal.branch_down.shape[1:],
        "fuel_mwh": microgrids,
        "truck_energy_mwh": system.trucks.shape,
        "generator_down": microgrids,
        "solar_mw": microgrids,
        "forecast_error": profiles,
        "outage_survival": (system.intervals,),
        "return_estimate_h": (1,),
        "grid_back": (1,),
        **dict.fromkeys(FAULT_KEYS, nominal.branch_down.shape[1:]),
        **dict.fromkeys(CREW_KEYS, system.crews.shape),
    }
    return shapes | dict.fromkeys(absent_keys(system))


def require_observation(observation: Any, shapes: Mapping[str, tuple[int, ...] | None]) -> None:
    if not isinstance(observation, Mapping):
        raise TypeError(
            f'the observation is of type {type(observation).__name__}; give one of obs_mode="dict", '
            "or env.unwrapped.snapshot()"
        )
    for key, expected in shapes.items():
        found = np.shape(observation[key]) if key in observation else None
        if found != expected:
            has, needs = (f"no {key}" if s is None else f"{key} of shape {s}" for s in (found, expected))
            raise ValueError(f"the observation has {has}, but those of the model's case have {needs}")


def require_timeline(timeline: Any, nominal: Timeline, start: int) -> None:
    """One or several timelines must have the columns of `nominal`, and end by its horizon."""
    if not isinstance(timeline, Timeline):
        raise TypeError(f"the timeline is of type {type(timeline).__name__}; give a Timeline")
    rows = np.shape(timeline.grid_back)
    for name, series, whole in zip(Timeline._fields, timeline, nominal, strict=True):
        if not rows or np.shape(series) != rows + whole.shape[1:]:
            raise ValueError(
                f"the timeline's {name} has shape {np.shape(series)}, "
                f"but the model's case needs {(rows or whole.shape[:1]) + whole.shape[1:]}"
            )
    require_whole("start", start, 0)
    if start + rows[-1] > len(nominal.grid_back):
        raise ValueError(
            f"a timeline of {rows[-1]} intervals that begins at start={start} passes the horizon of "
            f"{len(nominal.grid_back)}; give the interval of the observation that it came from"
        )


def as_survival(survival: ArrayLike, timeline: Timeline, intervals: int) -> FloatArray:
    """Chances for the whole horizon: one row for all timelines, or one for each."""
    chances = np.asarray(survival, float)
    shapes = dict.fromkeys([(intervals,), (*timeline.grid_back.shape[:-1], intervals)])
    if chances.shape not in shapes:
        raise ValueError(
            f"survival has shape {chances.shape}; expected {' or '.join(map(str, shapes))}, "
            "from interval 0 to the horizon"
        )
    if not (chances.min() >= -_ROUNDING and chances.max() <= 1.0 + _ROUNDING):
        raise ValueError("survival must hold chances from 0 to 1")
    return chances
