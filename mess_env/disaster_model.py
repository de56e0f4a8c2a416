"""Users' own models of how a disaster unfolds."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from mess_env.case.schema import Case
from mess_env.case.timeline import Faults, Timeline


class DisasterModel(ABC):
    """Draws disasters in place of the case's own rates.

    The first two methods are handed a `Timeline` of the whole horizon that the case's rates have filled. They
    change in place the series that the model is about, and leave the others. All chance must come from `rng`,
    and nothing may be kept between calls: then a seed fixes the disaster, and agents can be given the model.

    In a case with faults, two more methods may replace those of `damage.faults` in the same way.
    """

    @abstractmethod
    def draw(self, case: Case, timeline: Timeline, rng: np.random.Generator) -> None:
        """Draw a whole disaster of `case` into `timeline`, from the generator `rng`."""

    @abstractmethod
    def draw_future(self, case: Case, timeline: Timeline, now: int, rng: np.random.Generator) -> None:
        """Draw the rest of a disaster of `case` into `timeline`, from `rng`, given what has been seen of it.

        The damage and estimates of intervals 0 to `now` are those that were seen, and so are the loads of the
        earlier intervals. Whatever this method writes over them is put back.
        """

    def draw_faults(self, case: Case, faults: Faults, timeline: Timeline, rng: np.random.Generator) -> None:  # noqa: B027
        """Draw the `faults` of `case` from `rng`, after `draw` has filled `timeline`.

        A branch has a fault if its `estimate_h` is above 0, and its `work_h` must then be so too.
        """

    def draw_work(  # noqa: B027
        self, case: Case, faults: Faults, revealed: NDArray[np.bool_], rng: np.random.Generator
    ) -> None:
        """Draw `faults.work_h` of `case` from `rng`, given the estimates and the work that is `revealed`.

        Whatever this method writes over those is put back.
        """
