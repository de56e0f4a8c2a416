"""All that is uncertain in an episode, as series over a case's intervals."""

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mess_env.case.errors import CaseError
from mess_env.case.parts import CaseFields, Profile

TIME_TOLERANCE_H = 1e-9


class Timeline(NamedTuple):
    """One course of events, as arrays. Several have one more axis in front.

    Everything is in the case's order, and branches are numbered through the feeders.
    """

    load_factor: NDArray[np.float64]  # (intervals, profiles) realised factors, those of solar profiles too
    branch_down: NDArray[np.bool_]  # (intervals, branches)
    road_down: NDArray[np.bool_]  # (intervals, roads)
    generator_down: NDArray[np.bool_]  # (intervals, microgrids) the generator has tripped
    estimate_h: NDArray[np.float64]  # (intervals,) the hour of return that the utility announces then, or 0
    grid_back: NDArray[np.bool_]  # (intervals,) by the end of the interval


class Faults(NamedTuple):
    """The faults of one disaster. When each is repaired depends on the crews, so no `Timeline` holds them."""

    estimate_h: NDArray[np.float64]  # (branches,) the work that each is thought to need; 0 with no fault
    work_h: NDArray[np.float64]  # (branches,) the work that it does need


class Moment(enum.IntEnum):
    """The points in an interval at which an agent learns something."""

    START = 1
    COMMIT = 2
    END = 3


# When each series of an interval becomes known.
KNOWN_AT: Any = Timeline._make(
    [Moment.COMMIT, Moment.START, Moment.START, Moment.START, Moment.START, Moment.END]
)


def interval_means(profile: Profile, case: CaseFields) -> NDArray[np.float64]:
    """The profile's mean over each interval of the case."""
    factors = np.array(profile.factors)
    span_h = len(factors) * profile.step_h
    if span_h < case.horizon_h - TIME_TOLERANCE_H and not profile.repeat:
        raise CaseError(
            f"profile {profile.name} covers {span_h:g} h of the {case.horizon_h:g} h horizon; "
            "add factors, or set `repeat: true`"
        )
    if profile.step_h == case.interval_h:
        return np.resize(factors, case.intervals)
    area = np.concatenate([[0.0], np.cumsum(factors) * profile.step_h])
    cycles, hour = np.divmod(np.arange(case.intervals + 1) * case.interval_h, span_h)
    total = cycles * area[-1] + np.interp(hour, np.arange(len(area)) * profile.step_h, area)
    return np.maximum(np.diff(total) / case.interval_h, 0.0)


def forecast(case: CaseFields) -> NDArray[np.float64]:
    """Forecast load factors, (intervals, profiles)."""
    return np.column_stack([interval_means(profile, case) for profile in case.profiles])


def branch_labels(case: CaseFields) -> list[tuple[str, str]]:
    """(feeder, branch) of every branch, in the order that arrays use."""
    return [(feeder.name, branch.label) for feeder in case.feeders for branch in feeder.network.branches]


def nominal_timeline(case: CaseFields) -> Timeline:
    """Every profile follows its forecast, nothing fails, and the outage lasts until the horizon."""
    counts = len(branch_labels(case)), len(case.road_map.roads), len(case.microgrids)
    down = [np.zeros((case.intervals, count), bool) for count in counts]
    return Timeline._make([forecast(case), *down, np.zeros(case.intervals), np.zeros(case.intervals, bool)])


def no_faults(case: CaseFields) -> Faults:
    """Every branch is whole."""
    return Faults._make(np.zeros((2, len(branch_labels(case)))))


def take(timeline: Timeline, index: Any) -> Timeline:
    """Every series indexed alike: by a slice of intervals, or by one of several timelines."""
    return Timeline._make(series[index] for series in timeline)


def repeat(timeline: Timeline, count: int) -> Timeline:
    """`count` copies, along a new first axis."""
    return Timeline._make(np.repeat(series[None], count, axis=0) for series in timeline)


def copy_known(target: Timeline, source: Timeline, interval: int, moment: Moment) -> None:
    """Give `target` all of `source` that is known at this moment of this interval."""
    for into, series, known_at in zip(target, source, KNOWN_AT, strict=True):
        end = interval + (known_at <= moment)
        into[:end] = series[:end]


def outage_intervals(timeline: Timeline) -> int:
    """How many of its intervals the outage lasts."""
    return int(np.append(timeline.grid_back[:-1], True).argmax()) + 1


def unsupported(timeline: Timeline, case: CaseFields) -> list[str]:
    """What happens in a timeline that the case's observations have no place for."""
    features = (
        (timeline.generator_down, case.damage.generators, "a generator trips", "damage.generators"),
        (timeline.grid_back[:-1], case.grid_return, "the grid returns before the horizon", "grid_return"),
        (
            timeline.estimate_h,
            case.grid_return and case.grid_return.estimates,
            "the utility gives an estimate",
            "grid_return.estimates",
        ),
    )
    return [
        f"{event}, which needs a case with `{field}`"
        for series, feature, event, field in features
        if not feature and series.any()
    ]
