"""The flat observation, taken apart."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mess_env.case import Case
from mess_env.observations import flat_layout
from mess_env.planning import SystemModel

# Columns of the blocks; docs/environment.md describes them all.
FUEL, HEADROOM, CRITICAL, OTHER, DELIVERABLE, FUEL_COVER = 0, 1, 2, 3, 4, slice(5, 8)
CHARGE = 0
HERE, HEADING = 1, 2


class Blocks(NamedTuple):
    """Views of an observation. For a batch, every field has one more axis in front."""

    elapsed: np.ndarray  # () share of the episode
    microgrids: np.ndarray  # (microgrids, features)
    trucks: np.ndarray  # (trucks, features)
    routes: np.ndarray  # (trucks, sites, features)


class Layout:
    """The sizes of a case, and where its flat observation holds what."""

    def __init__(self, case: Case) -> None:
        self.shapes = shapes = flat_layout(SystemModel(case).system)
        self.intervals, self.microgrids = case.intervals, len(case.microgrids)
        self.trucks, self.sites = len(case.trucks), len(case.sites)
        ends = list(accumulate(map(math.prod, shapes.values())))
        spans = dict(zip(shapes, map(slice, [0, *ends], ends), strict=False))
        self._parts = [(spans[name], shapes[name]) for name in Blocks._fields[1:]]
        self.shape = (ends[-1],)
        self.before_damage = spans["routes"].stop  # how many features precede the damage flags

    def split(self, observation: np.ndarray) -> Blocks:
        """Views of one `flat` observation, or of a batch."""
        batch = observation.shape[:-1]
        parts = [observation[..., span].reshape(batch + shape) for span, shape in self._parts]
        return Blocks(observation[..., 0], *parts)


def standardisation(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean, and a factor that brings its spread to 1 unless it is nearly constant."""
    return sample.mean(axis=0), 1.0 / np.maximum(sample.std(axis=0), 0.05)
