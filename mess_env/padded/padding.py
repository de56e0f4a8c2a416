"""The largest case that a padded observation and action have room for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any, Self

from mess_env.case import Case
from mess_env.case.errors import brief, choices

SITE_KINDS = ("microgrids", "depots", "connection_points", "substations")  # in the order of their numbers
_OF_STORMS = ("connection_points", "substations", "crews", "branches")
_FEWEST = {"microgrids": 1, "trucks": 0, "depots": 0, **dict.fromkeys(_OF_STORMS, 0)}


@dataclass(frozen=True)
class Padding:
    """How many rows the observations and actions of `MESSRestoreCities-v0` have.

    The defaults have room for every built-in case, and for every city that is generated without settings,
    unless it has a storm's parts. `Padding.for_storms()` has room for those too.

    Attributes:
        microgrids: The most that a case may have. They are the padded sites from 0.
        trucks: The most that a case may have.
        depots: The most that a case may have. They are the padded sites from `microgrids`.
        connection_points: The most that a case may have. They are the padded sites after the depots.
        substations: The most that a case may have. They are the last padded sites.
        crews: The most that a case may have.
        branches: The most that a case with faults or crews may have. Any other case may have any number.
    """

    microgrids: int = 12
    trucks: int = 10
    depots: int = 3
    connection_points: int = 0
    substations: int = 0
    crews: int = 0
    branches: int = 0

    def __post_init__(self) -> None:
        for name, fewest in _FEWEST.items():
            count = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, Integral) or count < fewest:
                raise ValueError(f"padding: {name} is {brief(count)}; give a whole number, {fewest} or more")
            object.__setattr__(self, name, int(count))

    def __repr__(self) -> str:
        shown = (f"{name}={count}" for name, count in asdict(self).items() if count or name not in _OF_STORMS)
        return f"Padding({', '.join(shown)})"

    @classmethod
    def for_storms(cls) -> Self:
        """The defaults, with room for `sioux_falls_storm` and for every city `storm:N` as well."""
        return cls(connection_points=16, substations=12, crews=8, branches=700)

    @property
    def sites(self) -> int:
        """The number of padded sites: microgrids, depots, connection points and then substations."""
        return sum(getattr(self, kind) for kind in SITE_KINDS)


def count_parts(case: Case) -> dict[str, int]:
    """How much room `case` takes, for each field of a `Padding`."""
    listed = ("microgrids", "trucks", "depots", "connection_points", "crews")
    return {kind: len(getattr(case, kind)) for kind in listed} | {
        "substations": sum(feeder.substation is not None for feeder in case.feeders),
        "branches": sum(len(feeder.network.branches) for feeder in case.feeders) * case.has_faults,
    }


def read_padding(padding: Any) -> Padding:
    """A `Padding` from itself, or from a mapping of its fields."""
    if isinstance(padding, Padding):
        return padding
    if not isinstance(padding, Mapping):
        raise ValueError(
            f"padding is {brief(padding)}; give a Padding, or its fields as in {{'microgrids': 6}}"
        )
    for name in padding:
        if name not in _FEWEST:
            raise ValueError(f"padding has no field {name}; {choices(str(name), _FEWEST)}")
    return Padding(**padding)


def require_room(padding: Padding, case: Case) -> None:
    """Raise `ValueError` if `case` has more of any part than `padding` has room for."""
    require_counts(padding, case.name, count_parts(case))


def require_counts(padding: Padding, name: str, counts: Mapping[str, int]) -> None:
    """The same for the case `name`, of which some `counts` are known, such as `{"trucks": 3}`."""
    room = asdict(padding)
    if excess := {kind: count for kind, count in counts.items() if count > room[kind]}:
        found = " and ".join(f"{count} {kind.replace('_', ' ')}" for kind, count in excess.items())
        raise ValueError(
            f"case {name} has {found}, and does not fit {padding}; "
            f"it takes a policy that is trained with at least {Padding(**room | excess)}"
        )
