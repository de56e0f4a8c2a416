"""The cases that one run trains on, and those that it is validated on."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from mess_agents.rl.policy import Origin
from mess_env import ENV_ID
from mess_env.case import Case
from mess_env.cities import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES
from mess_env.cities.city import PREFIX, city_number
from mess_env.loading import load_case

_RANGE = re.compile(r"(\d+):(\d+)")


@dataclass(frozen=True)
class Cities:
    """Generated cities by their numbers, or cases. Generated ones are validated on other cities."""

    members: range | tuple[Case, ...]
    overrides: Mapping[str, Any] | None = None  # of generated cities

    @classmethod
    def parse(cls, names: Sequence[str], overrides: Mapping[str, Any] | None = None) -> Self:
        """From `training`, a range such as `0:1000`, or the names and paths of cases."""
        if list(names) == ["training"]:
            return cls(TRAINING_CITIES, overrides)
        if len(names) == 1 and (match := _RANGE.fullmatch(names[0])):
            numbers = range(int(match[1]), int(match[2]))
            if not numbers or numbers.stop > TRAINING_CITIES.stop:
                raise ValueError(
                    f"{names[0]} is no range of training cities; give one within 0:{TRAINING_CITIES.stop}"
                )
            return cls(numbers, overrides)
        if not names:
            raise ValueError(
                "give `training`, a range of cities such as 0:1000, or cases with commas between"
            )
        for name in names:
            if (number := city_number(name)) is not None and number in TEST_CITIES:
                raise ValueError(f"{name} is a test city; training cities are 0 to {TRAINING_CITIES[-1]}")
        return cls(tuple(load_case(name, overrides) for name in names))

    @property
    def only_case(self) -> Case | None:
        """The case, if the run has just one."""
        return self.members[0] if isinstance(self.members, tuple) and len(self.members) == 1 else None

    @property
    def origin(self) -> Origin:
        """What a policy that is trained here records. That of a single case is the case's own."""
        if self.only_case:
            return Origin.of(self.only_case)
        if isinstance(self.members, range):
            name, identity = f"cities {self.members.start}:{self.members.stop}", repr(self.overrides or {})
        else:
            name = ", ".join(case.name for case in self.members)
            identity = " ".join(case.fingerprint for case in self.members)
        fingerprint = hashlib.sha256(f"{name} {identity}".encode()).hexdigest()[:16]
        return Origin(environment=ENV_ID, case=name, fingerprint=fingerprint, sizes={})

    def for_training(self, index: int) -> Case:
        """One of the members."""
        member = self.members[index]
        return member if isinstance(member, Case) else self._generate(member)

    def for_validation(self, episodes: int) -> list[Case]:
        """The cases that share that many episodes out in turn."""
        if isinstance(self.members, range):
            return [self._generate(number) for number in VALIDATION_CITIES[:episodes]]
        return list(self.members[:episodes])

    def _generate(self, number: int) -> Case:
        return load_case(f"{PREFIX}{number}", self.overrides)
