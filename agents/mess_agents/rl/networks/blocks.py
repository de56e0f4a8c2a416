"""The flat observation, taken apart."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mess_env.case import Case
from mess_env.observations import block_positions, flat_layout
from mess_env.planning import SystemModel

# Columns of the blocks; the docstring of `MESSRestoreEnv` describes them all.
FUEL, HEADROOM, CRITICAL, OTHER, DELIVERABLE, FUEL_COVER = 0, 1, 2, 3, 4, slice(5, 8)
CHARGE = 0
DEMANDS, LIVE = slice(0, 2), 2  # of `connection_points` and `substations`
HERE, HEADING = 1, 2
# Columns of `Blocks.optional`. The block `solar` comes first, and begins with the present power.
SOLAR, _GENERATOR_DOWN, _MEAN_SURVIVAL, _FIRST_SURVIVAL = 0, 8, 9, 10
_SURVIVAL_AHEAD = np.array([0, 1, 3, 7, 15, 31])  # intervals
_UNREAD = ("road_down", "branch_down", "crews", "faults")  # by both networks; other blocks show their effects


class Blocks(NamedTuple):
    """The parts of an observation. For a batch, every field has one more axis in front.

    `optional` gives each microgrid its solar power, whether its generator has tripped, and samples of the
    chance that the outage lasts. A case with none of these has no columns. Every other case has all, with
    zeros for what it lacks, so that a column means the same in any case.

    In a case with connection points or substations, `microgrids` and `optional` have a row for every site.
    Such a source is shown as a microgrid without fuel, and a depot as one without load either.
    """

    elapsed: np.ndarray  # () share of the episode
    microgrids: np.ndarray  # (sources, features)
    trucks: np.ndarray  # (trucks, features)
    routes: np.ndarray  # (trucks, sites, features)
    optional: np.ndarray  # (sources, features)


class Layout:
    """The sizes of a case, and where its flat observation holds what."""

    def __init__(self, case: Case) -> None:
        system = SystemModel(case).system
        self.shapes = shapes = flat_layout(system)
        self.intervals, self.microgrids = case.intervals, len(case.microgrids)
        self.trucks, self.sites = len(case.trucks), len(case.sites)
        self.sources, self._first_point = len(system.grid.sources), system.map.end_depot
        ends = list(accumulate(map(math.prod, shapes.values())))
        spans = dict(zip(shapes, map(slice, [0, *ends], ends), strict=False))
        self._parts = [(spans[name], shapes[name]) for name in ("microgrids", "trucks", "routes")]
        self._optional = {
            name: spans[name] for name in ("solar", "outage", "generator_down") if name in spans
        }
        self.optional_features = _FIRST_SURVIVAL + len(_SURVIVAL_AHEAD) if self._optional else 0
        self.shape = (ends[-1],)
        positions, none = block_positions(shapes), np.zeros((0, LIVE + 1), int)
        self.points, self.substations = (positions.get(k, none) for k in ("connection_points", "substations"))
        self.mlp_inputs = np.concatenate([at for k, at in positions.items() if k not in _UNREAD], axis=None)

    def split(self, observation: np.ndarray) -> Blocks:
        """The parts of one `flat` observation, or of a batch."""
        batch = observation.shape[:-1]
        microgrids, trucks, routes = [
            observation[..., at].reshape(batch + shape) for at, shape in self._parts
        ]
        if self.sources > self.microgrids:
            microgrids = self._gather_sources(observation, microgrids)
        optional = self._gather_optional(observation) if self._optional else microgrids[..., :0]
        return Blocks(observation[..., 0], microgrids, trucks, routes, optional)

    def _gather_sources(self, observation: np.ndarray, microgrids: np.ndarray) -> np.ndarray:
        rows = np.zeros((*observation.shape[:-1], self.sources, microgrids.shape[-1]), observation.dtype)
        own, _, points, substations = np.split(
            rows, [self.microgrids, self._first_point, self._first_point + len(self.points)], axis=-2
        )
        own[:] = microgrids
        points[..., [CRITICAL, OTHER]] = observation[..., self.points[:, DEMANDS]]
        points[..., DELIVERABLE] = points[..., CRITICAL]  # all of which is left for trucks to cover
        substations[..., [CRITICAL, OTHER, HEADROOM]] = observation[..., self.substations]
        return rows

    def _gather_optional(self, observation: np.ndarray) -> np.ndarray:
        features = np.zeros(
            (*observation.shape[:-1], self.sources, self.optional_features), observation.dtype
        )
        own = features[..., : self.microgrids, :]
        blocks = {name: observation[..., span] for name, span in self._optional.items()}
        if "solar" in blocks:
            own[..., SOLAR:_GENERATOR_DOWN] = blocks["solar"].reshape(*own.shape[:-1], -1)
        if "generator_down" in blocks:
            own[..., _GENERATOR_DOWN] = blocks["generator_down"]
        if "outage" in blocks:
            survival = blocks["outage"][..., None, :]  # its last entry is always 0
            features[..., _MEAN_SURVIVAL] = survival.mean(axis=-1)
            features[..., _FIRST_SURVIVAL:] = survival.take(_SURVIVAL_AHEAD, axis=-1, mode="clip")
        return features


def standardisation(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean, and a factor that brings its spread to 1 unless it is nearly constant."""
    return sample.mean(axis=0), 1.0 / np.maximum(sample.std(axis=0), 0.05)
