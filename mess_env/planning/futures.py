"""From what an agent has observed to timelines of what may come."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mess_env.case.recording import to_faults, to_timeline
from mess_env.case.schema import Case, Disaster
from mess_env.case.timeline import Moment, Timeline, nominal_timeline, repeat, take
from mess_env.disaster_model import DisasterModel
from mess_env.jit import FloatArray, Records, kernel
from mess_env.planning.checks import observed_shapes, require_observation, require_whole
from mess_env.planning.repairs import Futures, observed_repairs, repairs_at_start
from mess_env.simulator.crews import Repairs, new_repairs
from mess_env.simulator.futures import draw_timeline, redraw_work
from mess_env.simulator.sampling import Belief, draw_futures, draw_work
from mess_env.simulator.system import System
from mess_env.simulator.uncertainty import FaultTable

Observation: TypeAlias = Mapping[str, Any]  # in `dict` mode


def is_grid_back(observation: Observation) -> bool:
    """Whether the substations are live in the observation's interval."""
    return bool(np.any(observation.get("grid_back", False)))


class Forecaster:
    """Makes futures that begin with an observation's interval and cover at most `intervals`."""

    def __init__(self, case: Case, system: System, disaster_model: DisasterModel | None) -> None:
        self._case, self._system, self._model = case, system, disaster_model
        self.nominal = nominal_timeline(case)
        self._shapes = observed_shapes(system, self.nominal)

    def recorded(self, disaster: Disaster) -> Futures:
        """The whole of a disaster, in which every fault needs its true work."""
        timeline, repairs = to_timeline(disaster, self._case), new_repairs(self._system)
        if self._case.has_faults:
            repairs = repairs_at_start(self._system, to_faults(disaster, self._case))
        return Futures(repeat(timeline, 1), repairs.faults["work_h"][None].copy(), repairs, False)

    def best_guess(self, observation: Observation, intervals: int | None) -> Futures:
        """Profiles follow their forecast, and the grid's return and the faults' work are at their medians.

        Other damage stays as it is today.
        """
        timeline, repairs = self._without_faults(observation, intervals), self._repairs(observation)
        work_h = repairs.faults["work_h"][None].copy()
        return Futures(repeat(timeline, 1), work_h, repairs, is_grid_back(observation))

    def _repairs(self, observation: Observation) -> Repairs:
        system = self._system
        return observed_repairs(system, observation) if self._case.has_faults else new_repairs(system)

    def _without_faults(self, observation: Observation, intervals: int | None) -> Timeline:
        require_observation(observation, self._shapes)
        if intervals is not None:
            require_whole("intervals", intervals, 1)
        now = int(observation["interval"])
        require_whole("the observation's interval", now, 0)
        if now >= self._system.intervals:
            raise ValueError("the episode has ended, so this observation has no future")
        span = slice(now, None if intervals is None else now + intervals)
        timeline = Timeline._make(map(np.copy, take(self.nominal, span)))
        timeline.load_factor[:] = observation["load_forecast"][span]
        timeline.load_factor[0] = observation["load_factor"]
        for name, series in timeline._asdict().items():
            if name.endswith("_down") and name in observation:
                series[:] = observation[name]
        if "fault_open" in observation:
            timeline.branch_down[:] &= np.logical_not(observation["fault_open"])
        if "outage_survival" in observation:
            timeline.grid_back[:] = observation["outage_survival"][span] <= 0.5
        return timeline

    def draw(
        self,
        observation: Observation,
        intervals: int | None,
        keys: np.ndarray,
        past: Sequence[Observation] = (),
        committed: bool = False,
    ) -> Futures:
        """A future for each key. Only a disaster model reads `past`."""
        events = self._draw_events(observation, intervals, keys, past, committed)
        repairs = self._repairs(observation)
        return Futures(events, self.draw_work(repairs, keys), repairs, is_grid_back(observation))

    def draw_work(self, repairs: Repairs, keys: np.ndarray) -> FloatArray:
        """Each fault's whole work for each key, drawn where no crew has seen it."""
        faults, uncertainty = np.tile(repairs.faults, (len(keys), 1)), self._system.uncertainty
        if self._model is not None:
            for row, key in zip(faults, keys.tolist(), strict=True):
                redraw_work(self._case, uncertainty, self._model, key, row)
        elif faults.size:
            _draw_work(uncertainty.faults, keys, faults)
        return faults["work_h"].copy()

    def _draw_events(
        self,
        observation: Observation,
        intervals: int | None,
        keys: np.ndarray,
        past: Sequence[Observation],
        committed: bool,
    ) -> Timeline:
        today, now = self._without_faults(observation, intervals), int(observation["interval"])
        error = observation.get("forecast_error", np.zeros(len(self._case.profiles)))
        survival = observation.get("outage_survival", ())
        moment = Moment.COMMIT if committed else Moment.START
        estimate_h = float(observation.get("return_estimate_h", [0.0])[0])
        timelines, uncertainty = repeat(today, len(keys)), self._system.uncertainty
        issued = int(np.flatnonzero(uncertainty.grid_return.estimate_due[: now + 1]).max(initial=0))
        belief = Belief(
            now, int(moment), np.array(error, float), np.array(survival, float), estimate_h, issued
        )
        if self._model is None:
            draw_futures(uncertainty, belief, keys, timelines)
            return timelines
        seen, span = self._seen([*past, observation]), slice(now, now + len(today.grid_back))
        for i, key in enumerate(keys.tolist()):
            whole = draw_timeline(self._case, uncertainty, self._model, seen, belief, key)
            for drawn, series in zip(timelines, whole, strict=True):
                drawn[i] = series[span]
        return timelines

    def _seen(self, observations: Sequence[Observation]) -> Timeline:
        for observation in observations:
            require_observation(observation, self._shapes)
        now = int(observations[-1]["interval"])
        by_interval = {int(observation["interval"]): observation for observation in observations}
        if missing := sorted(set(range(now)) - set(by_interval)):
            raise ValueError(
                f"a disaster model needs all that was seen, but `past` lacks interval {missing[0]}"
            )
        seen, latest_h = Timeline._make(map(np.copy, self.nominal)), 0.0
        for t in range(now + 1):
            for series, first in zip(seen, take(self._without_faults(by_interval[t], 1), 0), strict=True):
                series[t] = first
            estimate_h = float(by_interval[t].get("return_estimate_h", [0.0])[0])
            seen.estimate_h[t], latest_h = estimate_h * (estimate_h != latest_h), estimate_h
            seen.grid_back[t] = is_grid_back(by_interval[min(t + 1, now)])
        return seen


@kernel
def _draw_work(law: FaultTable, keys: np.ndarray, faults: Records) -> None:
    for i in range(len(keys)):
        draw_work(law, keys[i], faults[i])
