"""Between a recorded `Disaster`, which names things and hours, and its `Timeline` and `Faults`."""

from collections.abc import Iterator

import numpy as np

from mess_env.case.errors import CaseError, choices, listing
from mess_env.case.parts import CaseFields, Disaster, Estimate, Fault, Outage, Profile
from mess_env.case.timeline import (
    TIME_TOLERANCE_H,
    Faults,
    Timeline,
    branch_labels,
    interval_means,
    no_faults,
    nominal_timeline,
    outage_intervals,
    unsupported,
)

_Element = tuple[tuple[str, str], ...]  # the fields by which an outage names what is down, with their values
_NAMING_FIELDS = ("feeder", "branch", "road", "generator")


def to_timeline(disaster: Disaster, case: CaseFields) -> Timeline:
    """Lay a recorded disaster out on the case, or say all that does not fit."""
    timeline = nominal_timeline(case)
    problems = [
        *_lay_outages(disaster, case, timeline),
        *_lay_loads(disaster, case, timeline),
        *_lay_return(disaster, case, timeline),
        *_lay_faults(disaster, case, no_faults(case)),
    ]
    problems += [f": {problem}" for problem in unsupported(timeline, case)]
    if problems:
        raise CaseError(*(f"disaster {disaster.name}{problem}" for problem in problems))
    return timeline


def to_faults(disaster: Disaster, case: CaseFields) -> Faults:
    """The faults of a disaster that `to_timeline` accepts."""
    faults = no_faults(case)
    if problems := list(_lay_faults(disaster, case, faults)):
        raise CaseError(*(f"disaster {disaster.name}{problem}" for problem in problems))
    return faults


def to_disaster(timeline: Timeline, case: CaseFields, name: str, faults: Faults | None = None) -> Disaster:
    """The record that `to_timeline` and `to_faults` turn back into exactly this timeline and these faults."""
    hours = case.interval_h
    outages = [
        Outage.model_validate(dict(element, from_h=from_h, until_h=until_h))
        for element, down in _elements(case, timeline).items()
        for from_h, until_h in (_changes(down) * hours).reshape(-1, 2).tolist()
    ]
    loads = [
        Profile(name=profile.name, factors=factors.tolist(), step_h=hours)
        for profile, factors in zip(case.profiles, timeline.load_factor.T, strict=True)
    ]
    estimates = [
        Estimate(issued_h=t * hours, return_h=timeline.estimate_h[t])
        for t in np.flatnonzero(timeline.estimate_h).tolist()
    ]
    listed = [
        Fault(feeder=feeder, branch=branch, estimate_h=estimate_h, work_h=work_h)
        for (feeder, branch), estimate_h, work_h in zip(
            branch_labels(case), *(faults or no_faults(case)), strict=True
        )
        if estimate_h
    ]
    return Disaster(
        name=name,
        outages=tuple(outages),
        loads=tuple(loads),
        grid_return_h=outage_intervals(timeline) * hours if timeline.grid_back.any() else None,
        estimates=tuple(estimates),
        faults=tuple(listed),
    )


def _changes(down: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(down, prepend=False, append=False))


def _elements(case: CaseFields, timeline: Timeline) -> dict[_Element, np.ndarray]:
    """Everything that can be down, with its column of the timeline."""
    named: list[_Element] = [(("feeder", feeder), ("branch", label)) for feeder, label in branch_labels(case)]
    named += [(("road", road.label),) for road in case.road_map.roads]
    named += [(("generator", microgrid.name),) for microgrid in case.microgrids]
    columns = [*timeline.branch_down.T, *timeline.road_down.T, *timeline.generator_down.T]
    return dict(zip(named, columns, strict=True))


def _reversed_names(case: CaseFields) -> Iterator[tuple[_Element, _Element]]:
    """Either end of an unnamed branch or two-way road may come first."""
    for feeder in case.feeders:
        for branch in feeder.network.branches:
            if not branch.name:
                within = "feeder", feeder.name
                yield (
                    (within, ("branch", f"{branch.to_bus}-{branch.from_bus}")),
                    (within, ("branch", branch.label)),
                )
    for road in case.road_map.roads:
        if not (road.name or road.one_way):
            yield (("road", f"{road.to_junction}-{road.from_junction}"),), (("road", road.label),)


def _starts_h(case: CaseFields) -> np.ndarray:
    return np.arange(case.intervals) * case.interval_h + TIME_TOLERANCE_H


def _lay_outages(disaster: Disaster, case: CaseFields, timeline: Timeline) -> Iterator[str]:
    columns, start_h = _elements(case, timeline), _starts_h(case)
    columns = {other: columns[name] for other, name in _reversed_names(case) if name in columns} | columns
    for number, outage in enumerate(disaster.outages, 1):
        element = tuple((field, getattr(outage, field)) for field in _NAMING_FIELDS if getattr(outage, field))
        fields, until_h, place = (
            [field for field, _ in element],
            outage.until_h or np.inf,
            f", outage {number}",
        )
        if until_h <= outage.from_h:
            yield f"{place}: until_h {until_h:g} is not after from_h {outage.from_h:g}"
        elif fields not in (["road"], ["generator"], ["feeder", "branch"]):
            yield f"{place}: give either `road`, or `feeder` and `branch`, or `generator`"
        elif element not in columns:
            yield f"{place}: the case has no {' in '.join(map(' '.join, reversed(element)))}"
        else:
            columns[element][(start_h >= outage.from_h) & (start_h < until_h)] = True


def _lay_faults(disaster: Disaster, case: CaseFields, faults: Faults) -> Iterator[str]:
    if not disaster.faults:
        return
    if not case.has_faults:
        yield ": it has faults, which need a case with `crews` or `damage.faults`"
        return
    index: dict[_Element, int] = {
        (("feeder", feeder), ("branch", label)): b for b, (feeder, label) in enumerate(branch_labels(case))
    }
    index = {other: index[name] for other, name in _reversed_names(case) if name in index} | index
    for number, fault in enumerate(disaster.faults, 1):
        b = index.get((("feeder", fault.feeder), ("branch", fault.branch)))
        if b is None:
            yield f", fault {number}: the case has no {_unknown_branch(fault, case)}"
        elif faults.estimate_h[b]:
            yield f", fault {number}: branch {fault.branch} has a fault already; give one, with all the work"
        else:
            faults.estimate_h[b], faults.work_h[b] = fault.estimate_h, fault.work_h or fault.estimate_h


def _unknown_branch(fault: Fault, case: CaseFields) -> str:
    networks = {feeder.name: feeder.network for feeder in case.feeders}
    if fault.feeder not in networks:
        return f"feeder {fault.feeder}; {choices(fault.feeder, networks)}"
    labels = [branch.label for branch in networks[fault.feeder].branches[:3]]
    return f"branch {fault.branch} in feeder {fault.feeder}, whose branches have names like {listing(labels)}"


def _lay_loads(disaster: Disaster, case: CaseFields, timeline: Timeline) -> Iterator[str]:
    index = {profile.name: i for i, profile in enumerate(case.profiles)}
    for profile in disaster.loads:
        if profile.name not in index:
            yield f": the case has no profile {profile.name} (it has {', '.join(index)})"
        elif profile.error:
            yield f": realised profile {profile.name} cannot have an `error`; only the case's can"
        else:
            try:
                timeline.load_factor[:, index[profile.name]] = interval_means(profile, case)
            except CaseError as error:
                yield f": {error}"


def _lay_return(disaster: Disaster, case: CaseFields, timeline: Timeline) -> Iterator[str]:
    start_h = _starts_h(case)
    if disaster.grid_return_h is not None:
        timeline.grid_back[:] = start_h + case.interval_h >= disaster.grid_return_h
    for number, estimate in enumerate(disaster.estimates, 1):
        if (t := int(np.searchsorted(start_h, estimate.issued_h))) < case.intervals:
            if timeline.estimate_h[t]:
                yield f", estimate {number}: another is seen at hour {t * case.interval_h:g} too; keep one"
            timeline.estimate_h[t] = estimate.return_h
