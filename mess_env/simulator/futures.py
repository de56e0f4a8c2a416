"""Whole timelines that agree with what has been seen, drawn by the case's rates or by a user's model."""

import numpy as np

from mess_env.case.schema import Case
from mess_env.case.timeline import Moment, Timeline, copy_known, repeat, take, unsupported
from mess_env.disaster_model import DisasterModel
from mess_env.simulator.sampling import Belief, draw_futures
from mess_env.simulator.uncertainty import Uncertainty


def require_model(model: object) -> None:
    """Raises `TypeError` unless `model` is None or has the methods of a `DisasterModel`."""
    methods = (getattr(model, name, None) for name in ("draw", "draw_future"))
    if model is not None and (isinstance(model, type) or not all(map(callable, methods))):
        raise TypeError(
            f"disaster_model is {model!r}; give an instance of a subclass of mess_env.DisasterModel"
        )


def draw_timeline(
    case: Case,
    uncertainty: Uncertainty,
    model: DisasterModel | None,
    seen: Timeline,
    belief: Belief,
    key: int,
) -> Timeline:
    """A timeline of the whole horizon. Of `seen`, it reads only what is known at the belief's moment."""
    future = repeat(take(seen, slice(belief.interval, None)), 1)
    draw_futures(uncertainty, belief, np.array([key], np.uint64), future)
    timeline = Timeline._make(
        np.concatenate([past[: belief.interval], rest[0]]) for past, rest in zip(seen, future, strict=True)
    )
    if model is None:
        return timeline
    rng = np.random.default_rng([key, belief.interval, belief.moment])
    if belief.moment:
        returned = model.draw_future(case, timeline, belief.interval, rng)
        copy_known(timeline, seen, belief.interval, Moment(belief.moment))
    else:
        returned = model.draw(case, timeline, rng)
    _check(case, timeline, returned, type(model).__name__)
    np.logical_or.accumulate(timeline.grid_back, out=timeline.grid_back)
    return timeline


def _check(case: Case, timeline: Timeline, returned: object, model_name: str) -> None:
    problems = unsupported(timeline, case)
    if returned is not None and returned is not timeline:
        problems.append("it returned something; change the arrays of `timeline` in place instead")
    for name, series in timeline._asdict().items():
        if series.dtype != bool and not (np.isfinite(series) & (series >= 0.0)).all():
            problems.append(f"`{name}` must be finite and not negative")
    if problems:
        raise ValueError(f"disaster model {model_name}: {'; '.join(problems)}")
