"""Timelines and faults that agree with what has been seen, drawn by the case's rates or a user's model."""

import numpy as np

from mess_env.case.schema import Case
from mess_env.case.timeline import Faults, Moment, Timeline, copy_known, repeat, take, unsupported
from mess_env.disaster_model import DisasterModel
from mess_env.jit import Records
from mess_env.simulator.sampling import Belief, draw_faults, draw_futures, draw_work
from mess_env.simulator.uncertainty import Uncertainty

_FAULT_STREAM = 1 << 32  # beyond every interval, which seeds a timeline's draws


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


def draw_new_faults(
    case: Case, uncertainty: Uncertainty, model: DisasterModel, timeline: Timeline, key: int, faults: Records
) -> None:
    """Fill in the estimates and the work of a disaster whose `timeline` the model has drawn."""
    table = faults.copy()  # a model's mistake leaves `faults` as they were
    draw_faults(uncertainty.faults, np.uint64(key), table)
    draw_work(uncertainty.faults, np.uint64(key), table)
    drawn = faults_of(table)
    if len(faults) and (draw := getattr(model, "draw_faults", None)):
        shown = Timeline._make(map(np.copy, timeline))
        returned = draw(case, drawn, shown, np.random.default_rng([key, _FAULT_STREAM]))
        _check_faults(drawn, returned, type(model).__name__)
    faults["estimate_h"], faults["work_h"] = drawn.estimate_h, drawn.work_h * (drawn.estimate_h > 0.0)


def redraw_work(
    case: Case, uncertainty: Uncertainty, model: DisasterModel | None, key: int, faults: Records
) -> None:
    """Replace the work that no crew has seen."""
    table = faults.copy()  # a model's mistake leaves `faults` as they were
    draw_work(uncertainty.faults, np.uint64(key), table)
    work_h = table["work_h"]
    if len(faults) and (draw := getattr(model, "draw_work", None)):
        drawn, revealed = faults_of(table), faults["revealed"].copy()
        returned = draw(case, drawn, revealed, np.random.default_rng([key, _FAULT_STREAM]))
        hidden = ~faults["revealed"] & (faults["estimate_h"] > 0.0)
        work_h = np.where(hidden, drawn.work_h, work_h)
        _check_faults(
            Faults(faults["estimate_h"], work_h),
            None if returned is drawn else returned,
            type(model).__name__,
        )
    faults["work_h"] = work_h


def faults_of(faults: Records) -> Faults:
    """A copy of the estimates and the true work in a table of faults."""
    return Faults(faults["estimate_h"].copy(), faults["work_h"].copy())


def _check_faults(faults: Faults, returned: object, model_name: str) -> None:
    if returned is not None and returned is not faults:
        problem = "it returned something; change the arrays of `faults` in place instead"
    elif not (np.isfinite(faults) & (np.array(faults) >= 0.0)).all():
        problem = "`estimate_h` and `work_h` must be finite and not negative"
    elif (idle := np.flatnonzero((faults.estimate_h > 0.0) & (faults.work_h == 0.0))).size:
        problem = f"branch {idle[0]} has an `estimate_h` but no `work_h`"
    else:
        return
    raise ValueError(f"disaster model {model_name}: {problem}")


def _check(case: Case, timeline: Timeline, returned: object, model_name: str) -> None:
    problems = unsupported(timeline, case)
    if returned is not None and returned is not timeline:
        problems.append("it returned something; change the arrays of `timeline` in place instead")
    for name, series in timeline._asdict().items():
        if series.dtype != bool and not (np.isfinite(series) & (series >= 0.0)).all():
            problems.append(f"`{name}` must be finite and not negative")
    if problems:
        raise ValueError(f"disaster model {model_name}: {'; '.join(problems)}")
