"""The hours until half, nine tenths and all of the load is back, as utilities report them."""

from collections.abc import Mapping, Sequence
from typing import Any

from mess_env.case import Case
from mess_env.info import share_served

LEVELS = {"restored_50_h": 50, "restored_90_h": 90, "restored_100_h": 100}  # percent of the load, by key
_ROUNDING = 1e-6  # of a share


def restoration_hours(
    case: Case, states: Sequence[Mapping[str, Any]], infos: Sequence[Mapping[str, Any]]
) -> dict[str, float | None]:
    """For each of `LEVELS`, the first hour from which the served share of the demand stays at or above it.

    `states` and `infos` are those of an `Episode`. If it ends before the horizon with every fault repaired,
    the load that the grid can reach counts as served from then on. A level that is not reached has None.
    A case with neither faults nor substations has no such figures.
    """
    if not (case.has_faults or case.has_substations):
        return {}
    shares = [share_served(info) for info in infos]
    shares.append(max(shares[-1], _share_of_grid(case, states[-1]) if len(infos) < case.intervals else 0.0))

    def hours(level: float) -> float | None:
        first = max((t + 1 for t, share in enumerate(shares) if share < level - _ROUNDING), default=0)
        return first * case.interval_h if first < len(shares) else None

    return {key: hours(percent / 100) for key, percent in LEVELS.items()}


def _share_of_grid(case: Case, last_state: Mapping[str, Any]) -> float:
    """Of the nominal load. The grid returns to the feeders with a substation, or to all if none has one."""
    if any(last_state.get("fault_open", ())) or not all(last_state.get("grid_back", ())):
        return 0.0
    load_mw = [sum(bus.load_mw for bus in feeder.network.buses) for feeder in case.feeders]
    cut_off_mw = sum(mw for mw, feeder in zip(load_mw, case.feeders, strict=True) if not feeder.substation)
    return 1 - cut_off_mw / sum(load_mw) if case.has_substations and cut_off_mw else 1.0
