"""Padded actions and their masks: those of a case that is as large as the padding."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.actions import POWER_CHOICES, SUPPLY_CHOICES, array_space, read_numbers
from mess_env.case import Case
from mess_env.padded.observations import padded_sites
from mess_env.padded.padding import Padding, count_parts, require_room

PADDED_ACTION_MODES = ("continuous", "discrete")
_NO_SITE = -1


def padded_action_space(padding: Padding, action_mode: str) -> spaces.Box | spaces.MultiDiscrete:
    """The space of the actions of every case that fits `padding`."""
    if action_mode not in PADDED_ACTION_MODES:
        raise ValueError(f"action_mode is {action_mode!r}; padded actions are continuous or discrete")
    sizes = padding.trucks, padding.sites, padding.microgrids, padding.crews, padding.branches
    return array_space(action_mode, *sizes)


class PaddedActions:
    """Turns padded actions into those of `case`. Raises `ValueError` if it does not fit `padding`."""

    def __init__(self, case: Case, padding: Padding, action_mode: str) -> None:
        require_room(padding, case)
        space = padded_action_space(padding, action_mode)
        self._shape = space.shape
        self._choices = space.nvec if isinstance(space, spaces.MultiDiscrete) else None
        trucks, microgrids, sites = len(case.trucks), len(case.microgrids), padded_sites(case, padding)
        self._own_site = np.full(padding.sites, _NO_SITE)
        self._own_site[sites] = np.arange(len(sites))
        crews, self._branches = len(case.crews), count_parts(case)["branches"]
        self._first_crew = 2 * trucks + microgrids  # of the case's own `discrete` action

        rows = padding.trucks, padding.trucks, padding.microgrids, padding.crews
        columns = padding.sites if self._choices is None else 1, 1, 1, 1
        where, powers, levels, repairs, scores = _parts((*rows, padding.branches), (*columns, 1))
        where = where[:trucks, sites] if self._choices is None else where[:trucks]
        scores = scores[: self._branches if crews and self._choices is None else 0]
        entries = [where, powers[:trucks], levels[:microgrids], repairs[:crews], scores]
        self._entries = np.concatenate(entries, axis=None)

        columns = padding.sites, POWER_CHOICES, SUPPLY_CHOICES, 1 + padding.branches
        where, powers, levels, repairs = parts = _parts(rows, columns)
        flags = where[:trucks, sites], powers[:trucks], levels[:microgrids]
        self._flags = np.concatenate([*flags, repairs[:crews, : 1 + self._branches]], axis=None)
        # A distribution needs a choice to fall on, so an entry that belongs to nothing keeps one.
        kept = (
            where[trucks:, 0],
            powers[trucks:, POWER_CHOICES // 2],
            levels[microgrids:, SUPPLY_CHOICES // 2],
            repairs[crews:, 0],
        )
        self._fixed_mask = np.zeros(sum(part.size for part in parts), bool)
        self._fixed_mask[np.concatenate(kept)] = True

    def unpad(self, action: Any, destinations: np.ndarray) -> np.ndarray:
        """The case's own action.

        A truck that is sent to no real site keeps its entry of `destinations`, and a crew that is sent to no
        real branch is left to the rule.
        """
        own = read_numbers("the padded action", action, self._shape, self._choices)[self._entries]
        if self._choices is None:
            return own
        own = own.astype(np.int64)
        sites = self._own_site[own[: len(destinations)]]
        own[: len(destinations)] = np.where(sites == _NO_SITE, destinations, sites)
        own[self._first_crew :] *= own[self._first_crew :] <= self._branches
        return own

    def pad_mask(self, mask: np.ndarray) -> np.ndarray:
        """The padded action mask, as a new array, from the case's own."""
        padded = self._fixed_mask.copy()
        padded[self._flags] = mask
        return padded


def _parts(rows: tuple[int, ...], columns: tuple[int, ...]) -> list[np.ndarray]:
    """The positions of tables with these numbers of `rows` and `columns`, when they are laid end to end."""
    ends = np.cumsum(np.multiply(rows, columns))
    parts = np.split(np.arange(ends[-1]), ends[:-1])
    return [part.reshape(shape) for part, *shape in zip(parts, rows, columns, strict=True)]
