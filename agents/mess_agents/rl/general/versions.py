"""The versions of the look-ahead. A policy file names the one that its networks play with.

Stored policies must keep their costs, so a released version never changes. A correction is a new version.
"""

import math
from typing import NamedTuple


class Settings(NamedTuple):
    """All that tells one version from another."""

    most_ratio: float  # between a profile's factors within one block
    expects_trips: bool  # else a running generator goes on, and a tripped one has its expected power
    expects_damage: bool  # a storm's futures hold new damage too
    expects_closures: bool  # else a plan's later trips and its way home are timed on intact roads
    safety_sd: float  # fuel is kept for critical load that exceeds its forecast by this many errors
    visit_h: float  # a truck's prices are means over at most this many hours of a source's load
    counts_supply: bool  # and over no more than its charge and the other sources' fuel
    reprices: bool  # a truck's plan prices a source again when it has moved more than that
    room_h: float  # a truck's levels of charge reach at most this many hours of load above its present one
    offers_losses: bool  # a microgrid may choose to serve load that is worth less than generating costs
    most_regret_scale: float  # as a share of an interval's expected cost


VERSIONS = {
    1: Settings(
        most_ratio=math.inf,
        expects_trips=False,
        expects_damage=False,
        expects_closures=False,
        safety_sd=0.0,
        visit_h=math.inf,
        counts_supply=False,
        reprices=False,
        room_h=math.inf,
        offers_losses=True,
        most_regret_scale=math.inf,
    ),
    2: Settings(
        most_ratio=1.4,
        expects_trips=True,
        expects_damage=True,
        expects_closures=True,
        safety_sd=1.0,
        visit_h=4.0,
        counts_supply=True,
        reprices=True,
        room_h=12.0,
        offers_losses=False,
        most_regret_scale=0.2,
    ),
}
LATEST = max(VERSIONS)
