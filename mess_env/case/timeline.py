"""Profiles and recorded disasters, laid out on a case's intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mess_env.case.errors import CaseError
from mess_env.case.parts import CaseFields, Disaster, Outage, Profile

_TIME_TOLERANCE_H = 1e-9


class Timeline(NamedTuple):
    """Everything uncertain in an episode. Branches are numbered through the feeders in order."""

    load_factor: NDArray[np.float64]  # (intervals, profiles)
    branch_down: NDArray[np.bool_]  # (intervals, branches)
    road_down: NDArray[np.bool_]  # (intervals, roads)


def interval_means(profile: Profile, case: CaseFields) -> NDArray[np.float64]:
    """The profile's mean over each interval of the case."""
    factors = np.array(profile.factors)
    span_h = len(factors) * profile.step_h
    if span_h < case.horizon_h - _TIME_TOLERANCE_H and not profile.repeat:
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


def to_timeline(disaster: Disaster, case: CaseFields) -> Timeline:
    """Lay a recorded disaster out on the case, or say all that does not fit."""
    branches = [(feeder.name, branch) for feeder in case.feeders for branch in feeder.network.branches]
    # Either end may come first, but a label as written wins over a reversed one.
    branch_index = {
        (feeder, f"{b.to_bus}-{b.from_bus}"): i for i, (feeder, b) in enumerate(branches) if not b.name
    }
    branch_index |= {label: i for i, label in enumerate(branch_labels(case))}
    roads = case.road_map.roads
    road_index = {
        f"{r.to_junction}-{r.from_junction}": i for i, r in enumerate(roads) if not (r.name or r.one_way)
    }
    road_index |= {road.label: i for i, road in enumerate(roads)}
    profile_index = {profile.name: i for i, profile in enumerate(case.profiles)}

    timeline = Timeline(
        forecast(case),
        np.zeros((case.intervals, len(branches)), bool),
        np.zeros((case.intervals, len(roads)), bool),
    )
    start_h = np.arange(case.intervals) * case.interval_h + _TIME_TOLERANCE_H
    problems = []
    for number, outage in enumerate(disaster.outages, 1):
        place = f"disaster {disaster.name}, outage {number}"
        until_h = outage.until_h or np.inf
        during = (start_h >= outage.from_h) & (start_h < until_h)
        if until_h <= outage.from_h:
            problems.append(f"{place}: until_h {until_h:g} is not after from_h {outage.from_h:g}")
        elif outage.road and not (outage.feeder or outage.branch):
            if outage.road in road_index:
                timeline.road_down[during, road_index[outage.road]] = True
            else:
                problems.append(f"{place}: the case has no road {outage.road}")
        elif outage.feeder and outage.branch and not outage.road:
            if (outage.feeder, outage.branch) in branch_index:
                timeline.branch_down[during, branch_index[outage.feeder, outage.branch]] = True
            else:
                problems.append(f"{place}: the case has no branch {outage.branch} in feeder {outage.feeder}")
        else:
            problems.append(f"{place}: give either `road`, or `feeder` and `branch`")
    for profile in disaster.loads:
        if profile.name not in profile_index:
            known = ", ".join(profile_index)
            problems.append(
                f"disaster {disaster.name}: the case has no profile {profile.name} (it has {known})"
            )
            continue
        try:
            timeline.load_factor[:, profile_index[profile.name]] = interval_means(profile, case)
        except CaseError as error:
            problems.append(f"disaster {disaster.name}: {error}")
    if problems:
        raise CaseError(*problems)
    return timeline


def to_disaster(timeline: Timeline, case: CaseFields, name: str) -> Disaster:
    """The record that `to_timeline` turns back into exactly this timeline."""

    def spells(down: NDArray[np.bool_]) -> Iterator[list[float]]:
        changes = np.flatnonzero(np.diff(down, prepend=False, append=False))
        yield from (changes * case.interval_h).reshape(-1, 2).tolist()

    outages = [
        Outage(feeder=feeder, branch=branch, from_h=from_h, until_h=until_h)
        for (feeder, branch), down in zip(branch_labels(case), timeline.branch_down.T, strict=True)
        for from_h, until_h in spells(down)
    ] + [
        Outage(road=road.label, from_h=from_h, until_h=until_h)
        for road, down in zip(case.road_map.roads, timeline.road_down.T, strict=True)
        for from_h, until_h in spells(down)
    ]
    loads = [
        Profile(name=profile.name, factors=factors.tolist(), step_h=case.interval_h)
        for profile, factors in zip(case.profiles, timeline.load_factor.T, strict=True)
    ]
    return Disaster(name=name, outages=tuple(outages), loads=tuple(loads))
