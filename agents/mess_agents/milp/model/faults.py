"""What the open faults of one future ask of the crews, and how long they can make the episode last."""

import math

import numpy as np

from mess_env.case.timeline import take
from mess_env.jit import BoolArray
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.kernels import WORK_TOLERANCE_H
from mess_env.planning.repairs import Futures


def work_intervals(futures: Futures, interval_h: float) -> dict[int, int]:
    """How many intervals of work each open fault still needs in the first future, by its branch."""
    left_h = futures.work_h[0] - futures.repairs.faults["done_h"]
    return {
        b: max(math.ceil((left_h[b] - WORK_TOLERANCE_H) / interval_h), 1)
        for b in np.flatnonzero(futures.repairs.unrepaired).tolist()
    }


def outlook_without_faults(
    model: SystemModel, futures: Futures, start: int, unrepaired: BoolArray | None = None
) -> Outlook:
    """The first future, from interval `start`. Its damage leaves the faults out, but its end waits for them.

    `unrepaired` flags the open faults in each of the first intervals, and its last row holds for the rest.
    By default, none is ever repaired.
    """
    events = take(futures.events, 0)
    is_open = (futures.repairs.unrepaired[None] if unrepaired is None else unrepaired).any(
        axis=1, keepdims=True
    )
    # One more interval tells whether the last one ends the episode, if the horizon does not.
    intervals = np.arange(min(len(events.grid_back) + 1, model.system.intervals - start))
    longer = take(events, intervals.clip(max=len(events.grid_back) - 1))
    longer.branch_down[:] = np.take(is_open, intervals, axis=0, mode="clip")
    outlook = model.outlook(longer, start, grid_back=futures.grid_back)
    outlook = Outlook._make(series[: len(events.grid_back)] for series in outlook)
    return outlook._replace(branch_down=events.branch_down.copy())
