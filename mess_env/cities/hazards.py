"""What is uncertain in a city: damage, trips and the grid's return."""

import math
from collections.abc import Sequence

from mess_env.case.parts import Damage, Estimates, GridReturn, Rates
from mess_env.cities.draws import Draws, rounded
from mess_env.cities.feeders import Zone
from mess_env.cities.settings import Settings


def draw_damage(draws: Draws, settings: Settings, zones: Sequence[Zone]) -> Damage:
    """Rates at which a load's normal path to its microgrid has `settings.damage` broken branches on average.

    So a branch of a long feeder fails less often than one of a short feeder, and neither loses most load.
    """
    hops = math.fsum(z.mean_hops * z.peak_mw for z in zones) / math.fsum(z.peak_mw for z in zones)
    branches = _rates(settings.damage / max(hops, 1.0), draws.integer(4, 24))
    roads = _rates(settings.damage * draws.uniform(0.2, 0.7), draws.integer(4, 24))
    generators = _rates(draws.uniform(0.04, 0.15), draws.integer(4, 18))
    return Damage(
        branches=branches,
        roads=roads,
        generators=generators if settings.trips else None,
        start="intact" if draws.chance(0.2) else "stationary",
    )


def draw_grid_return(draws: Draws, horizon_h: float) -> GridReturn:
    """An outage whose median length is 35 to 60% of the horizon. Most utilities give estimates."""
    estimates = Estimates(every_h=draws.choice([4, 6, 6, 12]), log_sd=round(draws.uniform(0.4, 0.9), 2))
    return GridReturn(
        median_h=rounded(horizon_h * draws.uniform(0.35, 0.6), 2),
        log_sd=round(draws.uniform(0.3, 0.8), 2),
        estimates=estimates if draws.chance(0.75) else None,
    )


def _rates(share_down: float, mean_down_h: float) -> Rates:
    mean_up_h = rounded(mean_down_h * (1 - share_down) / share_down, 2) if share_down else math.inf
    return Rates(mean_up_h=mean_up_h, mean_down_h=mean_down_h)
