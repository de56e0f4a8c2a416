"""The largest case that a padded observation and action have room for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

from mess_env.case import Case
from mess_env.case.errors import brief, choices

_FEWEST = {"microgrids": 1, "trucks": 0, "depots": 0}


@dataclass(frozen=True)
class Padding:
    """How many rows the observations and actions of `MESSRestoreCities-v0` have.

    The defaults have room for every built-in case, and for every city that is generated without settings.

    Attributes:
        microgrids: The most that a case may have. They are the padded sites from 0.
        trucks: The most that a case may have.
        depots: The most that a case may have. They are the padded sites from `microgrids`.
    """

    microgrids: int = 12
    trucks: int = 10
    depots: int = 3

    def __post_init__(self) -> None:
        for name, fewest in _FEWEST.items():
            count = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, Integral) or count < fewest:
                raise ValueError(f"padding: {name} is {brief(count)}; give a whole number, {fewest} or more")
            object.__setattr__(self, name, int(count))

    @property
    def sites(self) -> int:
        """The number of padded sites: the microgrids, and then the depots."""
        return self.microgrids + self.depots


def read_padding(padding: Any) -> Padding:
    """A `Padding` from itself, from a mapping of its fields, or from None for the default."""
    if isinstance(padding, Padding):
        return padding
    if not isinstance(padding, Mapping | None):
        raise ValueError(
            f"padding is {brief(padding)}; give a Padding, or its fields as in {{'microgrids': 6}}"
        )
    for name in padding or ():
        if name not in _FEWEST:
            raise ValueError(f"padding has no field {name}; {choices(str(name), _FEWEST)}")
    return Padding(**(padding or {}))


def require_room(padding: Padding, case: Case) -> None:
    """Raise `ValueError` if `case` has more microgrids, trucks or depots than `padding` has room for."""
    require_counts(padding, case.name, {kind: len(getattr(case, kind)) for kind in _FEWEST})


def require_counts(padding: Padding, name: str, counts: Mapping[str, int]) -> None:
    """The same for the case `name`, of which some `counts` are known, such as `{"trucks": 3}`."""
    room = asdict(padding)
    if excess := {kind: count for kind, count in counts.items() if count > room[kind]}:
        found = " and ".join(f"{count} {kind}" for kind, count in excess.items())
        raise ValueError(
            f"case {name} has {found}, and does not fit {padding}; "
            f"it takes a policy that is trained with at least {Padding(**room | excess)}"
        )
