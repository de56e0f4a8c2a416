"""The futures that one decision is planned on, and the weights of their intervals."""

from typing import NamedTuple, Self

import numpy as np

from mess_env.jit import FloatArray
from mess_env.planning import Outlook, SystemModel, Timeline
from mess_env.planning.repairs import Futures


class Scenarios(NamedTuple):
    """They do not depend on the crews. `outlooks` adds what these make of them."""

    futures: Futures
    probability: FloatArray  # (scenarios,)
    work_h: FloatArray  # (samples, branches) on which orders of repair are compared
    outage: FloatArray  # (intervals,) the chance that the grid is out in each
    survival: FloatArray | None = None  # (scenarios, horizon) in place of the futures' own returns

    @classmethod
    def of(cls, futures: Futures, probability: FloatArray | None = None) -> Self:
        """These futures and no more; by default there is one."""
        probability = np.ones(1) if probability is None else probability
        back = np.append(futures.grid_back, probability @ futures.events.grid_back[:, :-1])
        return cls(futures, probability, futures.work_h, 1.0 - back)

    def outlooks(self, model: SystemModel, now: int, timelines: Timeline) -> tuple[Outlook, FloatArray]:
        """For `timelines` with the repairs in them; and the weights of the buses that a substation reaches.

        With `survival`, a timeline's grid is back only once that is all but certain. Until then the episode
        runs for sure while a fault is open, and after that for as long as the outage lasts.
        """
        outlook = model.outlook(timelines, now, self.survival, grid_back=self.futures.grid_back)
        if self.survival is None or not model.case.has_substations:
            return outlook, outlook.weight
        outage = np.insert(self.survival[:, now : now + outlook.weight.shape[1] - 1], 0, 1.0, axis=1)
        faulted = np.any(timelines.branch_down & ~self.futures.events.branch_down, axis=-1, keepdims=True)[
            ..., 0
        ]
        weight = outlook.weight * np.where(
            np.logical_or.accumulate(faulted[:, ::-1], axis=1)[:, ::-1], 1.0, outage
        )
        goes_on = np.append(weight[:, 1:], weight[:, -1:], axis=1) * (1.0 - outlook.end_weight)
        is_live = np.insert(timelines.grid_back[:, :-1], 0, False, axis=1)
        outage = np.where(is_live, weight, outage * outlook.weight)
        return outlook._replace(weight=weight, end_weight=weight - goes_on), outage
