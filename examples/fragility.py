"""A disaster model: high winds cross the map on one of 36 tracks.

A fragility curve turns the wind at each road and feeder into a chance of failure. Agents are not told the
track, so `draw_future` weights each by the likelihood of the damage so far.

    mess-restore run --case sioux_falls --agent greedy --disaster-model examples/fragility.py:WindDamage
"""

import functools
import itertools

import numpy as np

from mess_env import DisasterModel


@functools.cache
def failure_chance(case):
    """Of each road and then each branch, as (tracks, intervals, elements). Junctions need coordinates."""
    points = np.array([complex(junction.x, junction.y) for junction in case.road_map.junctions])
    points = (points - points.mean()) / np.abs(points - points.mean()).max()  # within the unit circle
    at = dict(zip((junction.name for junction in case.road_map.junctions), points, strict=True))
    feeder_at = {microgrid.feeder: at[microgrid.junction] for microgrid in case.microgrids}
    places = [(at[road.from_junction] + at[road.to_junction]) / 2 for road in case.road_map.roads]
    places += [feeder_at[feeder.name] for feeder in case.feeders for _ in feeder.network.branches]

    hours = np.arange(case.intervals) * case.interval_h
    tracks = itertools.product([1, 1j, -1, -1j], [-0.6, 0, 0.6], [2, 5, 8])
    eyes = [heading * ((hours - peak_h) / 4 + 1j * offset) for heading, offset, peak_h in tracks]
    wind_m_s = 50 * np.exp(-(np.abs(np.subtract.outer(eyes, places)) ** 2))
    failures_per_h = 0.1 / (1 + np.exp((42 - wind_m_s) / 4))  # the fragility curve
    return 1 - np.exp(-failures_per_h * case.interval_h)


class WindDamage(DisasterModel):
    def draw(self, case, timeline, rng):
        self.draw_future(case, timeline, -1, rng)  # nothing has been seen

    def draw_future(self, case, timeline, now, rng):
        chance, repair = failure_chance(case), 1 - np.exp(-case.interval_h / 12)
        down = np.hstack([timeline.road_down, timeline.branch_down])
        down = np.vstack([np.zeros_like(down[0]), down])  # all is whole before the first interval

        was_up, is_down, so_far = ~down[: now + 1], down[1 : now + 2], chance[:, : now + 1]
        log_likelihood = np.log(so_far[:, was_up & is_down]).sum(axis=1)
        log_likelihood += np.log1p(-so_far[:, was_up & ~is_down]).sum(axis=1)
        weights = np.exp(log_likelihood - log_likelihood.max())
        track = rng.choice(len(chance), p=weights / weights.sum())

        for t in range(now + 1, case.intervals):
            down[t + 1] = rng.random(down.shape[1]) < np.where(down[t], 1 - repair, chance[track, t])
        timeline.road_down[:], timeline.branch_down[:] = np.hsplit(down[1:], [len(case.road_map.roads)])
