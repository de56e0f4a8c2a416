"""From what an agent has observed to timelines of what may come."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mess_env.case.recording import to_faults, to_timeline
from mess_env.case.schema import Case, Disaster
from mess_env.case.timeline import Moment, Timeline, nominal_timeline, repeat, take
from mess_env.disaster_model import DisasterModel
from mess_env.planning.checks import observed_shapes, require_observation, require_whole
from mess_env.planning.repairs import observed_repairs, repairs_at_start, roll_out
from mess_env.simulator.crews import Repairs, new_crew_workspace, new_repairs
from mess_env.simulator.futures import draw_timeline, redraw_work
from mess_env.simulator.sampling import Belief, draw_futures
from mess_env.simulator.system import System

Observation: TypeAlias = Mapping[str, Any]  # in `dict` mode


def is_grid_back(observation: Observation) -> bool:
    """Whether the substations are live in the observation's interval."""
    return bool(np.any(observation.get("grid_back", False)))


class Forecaster:
    """Makes timelines that begin with an observation's interval and cover at most `intervals`.

    A timeline's damage includes the faults, each until the repair rule would have it repaired.
    """

    def __init__(self, case: Case, system: System, disaster_model: DisasterModel | None) -> None:
        self._case, self._system, self._model = case, system, disaster_model
        self.nominal = nominal_timeline(case)
        self._shapes = observed_shapes(system, self.nominal)
        self._crews = new_crew_workspace(system)

    def recorded(self, disaster: Disaster) -> Timeline:
        """The whole of a disaster, in which every fault needs its true work."""
        timeline, system = to_timeline(disaster, self._case), self._system
        if self._case.has_faults:
            repairs = repairs_at_start(system, to_faults(disaster, self._case))
            roll_out(system, repairs, False, timeline, self._crews)
        elif system.grid.has_substations:
            roll_out(system, new_repairs(system), False, timeline, self._crews)
        return timeline

    def best_guess(self, observation: Observation, intervals: int | None) -> Timeline:
        """Profiles follow their forecast, and the grid's return and the faults' work are at their medians.

        Other damage stays as it is today.
        """
        timeline = self._without_faults(observation, intervals)
        if repairs := self._repairs(observation):
            roll_out(self._system, repairs, is_grid_back(observation), timeline, self._crews)
        return timeline

    def _repairs(self, observation: Observation) -> Repairs | None:
        """None if neither faults nor substations have a say in the timeline's damage."""
        if self._case.has_faults:
            return observed_repairs(self._system, observation)
        return new_repairs(self._system) if self._system.grid.has_substations else None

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
    ) -> Timeline:
        """A timeline for each key. Only a disaster model reads `past`."""
        timelines = self._draw_events(observation, intervals, keys, past, committed)
        if today := self._repairs(observation):
            for i, key in enumerate(keys.tolist()):
                repairs = Repairs._make(map(np.copy, today))
                redraw_work(self._case, self._system.uncertainty, self._model, key, repairs.faults)
                roll_out(self._system, repairs, is_grid_back(observation), take(timelines, i), self._crews)
        return timelines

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
