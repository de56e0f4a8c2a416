"""Giving each episode its own stream from the global random generators.

An agent that draws from `random`, `numpy.random` or `torch` would otherwise get numbers that depend on which
episodes its process happened to play before.
"""

import random
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

_SEED_LIMIT = 1 << 31


class GlobalSeeds(NamedTuple):
    """One draw from each global generator, so that a user who seeds a generator fixes all its streams."""

    python: int
    numpy: int
    torch: int | None  # None if it is not imported

    @classmethod
    def draw(cls) -> "GlobalSeeds":
        """Take the draws from this process's generators."""
        torch = sys.modules.get("torch")
        return cls(
            random.randrange(_SEED_LIMIT),
            int(np.random.randint(_SEED_LIMIT - 1)),
            int(torch.randint(_SEED_LIMIT, ())) if torch else None,
        )

    @contextmanager
    def applied(self, episode: str) -> Iterator[None]:
        """Seed the generators for the episode with this key, and restore their states afterwards."""
        with ExitStack() as restore:
            restore.callback(random.setstate, random.getstate())
            random.seed(zlib.crc32(episode.encode(), self.python))
            restore.callback(np.random.set_state, np.random.get_state())
            np.random.seed(zlib.crc32(episode.encode(), self.numpy))
            if self.torch is not None and sys.modules.get("torch"):
                torch = __import__("torch")  # waits, if another thread of a Dask worker is still importing it
                restore.callback(torch.set_rng_state, torch.get_rng_state())
                torch.default_generator.manual_seed(zlib.crc32(episode.encode(), self.torch))
            yield
