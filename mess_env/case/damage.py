"""How often each road and branch fails, and for how long."""

import math

from mess_env.case.parts import Branch, Damage, Rates, Road


def mean_times_h(element: Branch | Road, rates: Rates) -> tuple[float, float]:
    """The mean times to failure and to repair, in hours, of a branch or road. Either may be infinite.

    `rates` are the case's for that kind of element. The element's own times come first, then the rate per km
    if there is one and the element has a length, then the case's times.
    """
    up_h = rates.mean_up_h
    if rates.failures_per_km_h is not None and element.length_km is not None:
        failures_per_h = rates.failures_per_km_h * element.length_km
        up_h = 1 / failures_per_h if failures_per_h else math.inf
    return element.mean_up_h or up_h, element.mean_down_h or rates.mean_down_h


def fault_chance(branch: Branch, damage: Damage) -> float:
    """The chance that a drawn disaster leaves a fault on the branch."""
    return damage.faults.share if damage.faults and branch.mean_up_h != math.inf else 0.0
