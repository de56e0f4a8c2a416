"""How long a case expects its outage to be."""

import math
from statistics import NormalDist

from mess_env.case.parts import GridReturn


def chance_of_lasting(law: GridReturn, hours: float) -> float:
    """The chance that the grid is still out after `hours`, which are less than the horizon."""
    return NormalDist().cdf((math.log(law.median_h) - math.log(hours)) / law.log_sd) if hours else 1.0
