"""The generated cities of a suite, which stand where other benchmarks have one case."""

import hashlib
from functools import cache, lru_cache

from pydantic import BaseModel, ConfigDict

from mess_agents.catalogue import Suite
from mess_env.case import Case
from mess_env.cities.city import city_name
from mess_env.loading import load_case

_city = lru_cache(maxsize=4)(load_case)  # a city's episodes are played one after the other


class CitySuite(BaseModel):
    """Which city each seed is played in. It holds no case, because a city's number is enough to make it."""

    model_config = ConfigDict(frozen=True)

    name: str  # the suite's
    fingerprint: str  # a digest of each seed and the fingerprint of its city
    number_by_seed: dict[int, int]
    storms: bool = False

    def city(self, seed: int) -> str:
        """The name of the city in which `seed` is played."""
        return city_name(self.number_by_seed[seed], self.storms)


def suite_case(suite: Suite) -> Case | CitySuite:
    """What `suite` is played on."""
    if isinstance(suite.case, str):
        return load_case(suite.case)
    return _cities(suite.name, suite.case, suite.seeds, suite.storms)


def case_of(played_on: Case | CitySuite, seed: int | None) -> Case:
    """The case in which the disaster of `seed` is played."""
    if isinstance(played_on, Case):
        return played_on
    if seed is None or seed not in played_on.number_by_seed:
        seeds = played_on.number_by_seed
        raise ValueError(f"{played_on.name} has no seed {seed}; its seeds are {min(seeds)} to {max(seeds)}")
    return _city(played_on.city(seed))


@cache
def _cities(name: str, numbers: range, seeds: range, storms: bool) -> CitySuite:
    """No two cities share a seed: it would give them the same luck, such as an early return of the grid."""
    by_seed = {seed: numbers[row * len(numbers) // len(seeds)] for row, seed in enumerate(seeds)}
    content = " ".join(f"{seed}:{_city(city_name(n, storms)).fingerprint}" for seed, n in by_seed.items())
    fingerprint = hashlib.sha256(content.encode()).hexdigest()[:16]
    return CitySuite(name=name, fingerprint=fingerprint, number_by_seed=by_seed, storms=storms)
