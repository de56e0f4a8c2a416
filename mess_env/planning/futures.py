"""From what an agent has observed to timelines of what may come."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mess_env.case.schema import Case
from mess_env.case.timeline import Moment, Timeline, nominal_timeline, repeat, take
from mess_env.disaster_model import DisasterModel
from mess_env.planning.checks import observed_shapes, require_observation, require_whole
from mess_env.simulator.futures import draw_timeline
from mess_env.simulator.sampling import Belief, draw_futures
from mess_env.simulator.system import System

Observation: TypeAlias = Mapping[str, Any]  # in `dict` mode


class Forecaster:
    """Makes timelines that begin with an observation's interval and cover at most `intervals`."""

    def __init__(self, case: Case, system: System, disaster_model: DisasterModel | None) -> None:
        self._case, self._system, self._model = case, system, disaster_model
        self.nominal = nominal_timeline(case)
        self._shapes = observed_shapes(system, self.nominal)

    def best_guess(self, observation: Observation, intervals: int | None) -> Timeline:
        """Today's damage stays, profiles follow their forecast, and the grid returns at its median."""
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
        today, now = self.best_guess(observation, intervals), int(observation["interval"])
        error = observation.get("forecast_error", np.zeros(len(self._case.profiles)))
        survival = observation.get("outage_survival", ())
        moment = Moment.COMMIT if committed else Moment.START
        belief = Belief(now, int(moment), np.array(error, float), np.array(survival, float))
        timelines, uncertainty = repeat(today, len(keys)), self._system.uncertainty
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
            for series, first in zip(seen, take(self.best_guess(by_interval[t], 1), 0), strict=True):
                series[t] = first
            estimate_h = float(by_interval[t].get("return_estimate_h", [0.0])[0])
            seen.estimate_h[t] = estimate_h * (estimate_h != latest_h)
            seen.grid_back[t], latest_h = False, estimate_h
        return seen
