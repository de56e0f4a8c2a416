"""The disasters on which agents are compared."""

import hashlib
import itertools
import json
import operator
import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated

from mess_agents.evaluation.playing.cities import CitySuite, case_of
from mess_agents.evaluation.playing.records import Document, stored_as
from mess_env.case import Case, Disaster
from mess_env.loading import DisasterLike, load_disaster

_MOST_SEEDS = 1_000_000


class DisasterSpec(Document):
    """The disaster that a seed draws, or a recorded one."""

    seed: int | None = None
    recorded: Annotated[Disaster | None, stored_as("disaster")] = None

    @property
    def label(self) -> int | str:
        """What the user calls it: the seed, or the disaster's name."""
        if self.recorded is not None:
            return self.recorded.name
        assert self.seed is not None
        return self.seed

    @property
    def key(self) -> str:
        """What its results are filed under. A recorded disaster is known by its content."""
        if self.recorded is None:
            return f"seed-{self.seed}"
        content = self.recorded.model_dump_json(exclude={"name"}, exclude_defaults=True)
        return f"disaster-{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def disaster_specs(
    case: Case | CitySuite, seeds: Iterable[int] | str, recorded: Iterable[DisasterLike]
) -> list[DisasterSpec]:
    """The disasters of `seeds`, and then the `recorded` ones, each a name in `case`, a file or an object."""
    if not isinstance(seeds, Iterable):
        raise ValueError(f"seeds is {seeds!r}; give several, such as range(50), or a list of one")
    numbers = parse_seeds(seeds) if isinstance(seeds, str) else [operator.index(seed) for seed in seeds]
    if min(numbers, default=0) < 0:
        raise ValueError(f"seed {min(numbers)} is negative; seeds start at 0")
    specs = [DisasterSpec(seed=seed) for seed in numbers]
    specs += [DisasterSpec(recorded=load_disaster(disaster, case_of(case, None))) for disaster in recorded]
    if not specs:
        raise ValueError("there is nothing to play; give at least one seed or disaster")
    ((label, count),) = Counter(spec.label for spec in specs).most_common(1)
    if count > 1:
        raise ValueError(f"the seed or disaster {label} is given {count} times; each may count only once")
    return specs


def are_alike(disasters: Iterable[Disaster]) -> bool:
    """Whether all are one disaster, but for the last digits, in which processors may differ."""
    texts = (disaster.model_dump_json(exclude={"name"}) for disaster in disasters)
    rounded = (json.loads(text, parse_float=lambda number: f"{float(number):.9g}") for text in texts)
    return all(one == other for one, other in itertools.pairwise(rounded))


def parse_seeds(text: str) -> list[int]:
    """Seeds from a text such as `0:50` (50 is left out), `7` or `0:10,42`."""
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]+)(?::([0-9]+))?\s*", part)
        if not match:
            raise ValueError(f"cannot read the seeds {text!r}; write a range such as 0:50, or a list: 1,5,9")
        first = int(match[1])
        stop = int(match[2] or first + 1)
        if stop <= first:
            raise ValueError(f"the range {part} holds no seed; its end is left out, so 0:3 is 0, 1 and 2")
        if len(seeds) + stop - first > _MOST_SEEDS:
            raise ValueError(f"{text} is more than the limit of {_MOST_SEEDS:,} seeds")
        seeds += range(first, stop)
    return seeds
