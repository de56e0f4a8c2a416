"""Putting a city together."""

import math
import re
from collections import Counter
from numbers import Integral
from typing import Any

from mess_env.case.errors import CaseError, brief
from mess_env.case.parts import CaseFields, Depot, Profile
from mess_env.case.schema import Case
from mess_env.case.validation.findings import validate
from mess_env.cities.draws import Draws, rounded
from mess_env.cities.feeders import DesignStandard, Zone, draw_feeder, draw_standard
from mess_env.cities.hazards import draw_damage, draw_grid_return
from mess_env.cities.profiles import LOAD_KINDS, draw_load, draw_sun
from mess_env.cities.roads import draw_road_map, draw_sites
from mess_env.cities.settings import Settings, draw_settings
from mess_env.cities.storm import draw_storm
from mess_env.cities.supply import draw_microgrids, draw_trucks

PREFIX, STORM_PREFIX = "generated:", "storm:"  # and the number, wherever a case is named
TRAINING_CITIES = range(1_000_000_000)
VALIDATION_CITIES = range(1_000_000_000, 1_000_001_000)
TEST_CITIES = range(2_000_000_000, 2_000_001_000)


def generate_city(number: int, **settings: float | bool | None) -> Case:
    """The city with this `number`, which is the same on every machine and in every release.

    Train on `TRAINING_CITIES`, and tune on `VALIDATION_CITIES`. `TEST_CITIES` are for final figures only.
    Each of these `settings` is drawn from the range in brackets, unless it is given:

    - `microgrids` (2 to 12), `trucks` (1 to 10), `junctions` (10 to 300): how many.
    - `feeders` (1 to 12): if there are fewer than microgrids, some microgrids share one.
    - `buses` (10 to 150): of the largest feeder.
    - `start_h` (0 to 23): the hour of the day at which the outage starts.
    - `interval_h` (0.25 to 2), `horizon_h` (12 to 72): as in any case.
    - `fuel` (0.7 to 4): a typical microgrid's fuel, over what its critical load needs in a median outage.
    - `damage` (0 to 0.25): the mean number of broken branches on a load's normal path to its microgrid.
      Roads break in proportion.
    - `grid_return`, `trips`, `solar`, `persistent_errors` (true or false): whether the outage has an unknown
      length, generators trip, some microgrids have solar panels, and forecast errors persist.

    `storm=True` gives the city `storm:N`, which has faults, crews and the other parts of a storm. It lasts at
    least 24 hours, nearly always has a `grid_return`, and has these further settings:

    - `crews` (1 to 8), `connection_points` (0 to 16): how many. Generator trucks count among the `trucks`.
    - `repairs` (0.3 to 0.75): about the share of the horizon for which the faults keep the crews busy. But
      a storm is expected to fault at least 6 branches, and at most 35% of them.
    - `faults_only` (true or false): whether branches fail by faults alone, so that `damage` is for roads.

    Raises `CaseError` if the settings make no city.
    """
    if isinstance(number, bool) or not isinstance(number, Integral) or number < 0:
        raise CaseError(f"found {brief(number)} as a city's number; give a whole number, 0 or more")
    number = int(number)
    outline = draw_settings(number, settings)
    settings.pop("storm", None)
    given = ", ".join(f"{key}={value}" for key, value in sorted(settings.items()) if value is not None)
    name = city_name(number, outline.storm) + (f" with {given}" if given else "")
    description = f"A generated city, whose outage starts at {outline.start_h:02}:00"
    standard = draw_standard(Draws(number, "practice"), outline.storm)
    fields = {"name": name, "description": description, **_fields(number, outline, standard)}
    if standard.substation_pu:
        fields |= draw_storm(number, outline, CaseFields.model_construct(**fields), standard.substation_pu)
    return validate(Case, fields, name, [])


def city_name(number: int, storm: bool = False) -> str:
    """What the city with this `number` is called wherever a case is named."""
    return f"{STORM_PREFIX if storm else PREFIX}{number}"


def city_number(name: str) -> int | None:
    """The number in the name of a generated city, whatever its settings. Other names have none."""
    match = re.fullmatch(rf"(?:{PREFIX}|{STORM_PREFIX})(\d+)( with .*)?", name)
    return int(match[1]) if match else None


def _fields(number: int, settings: Settings, standard: DesignStandard) -> dict[str, Any]:
    zones = _zones(number, settings, standard)
    feeders = {zone.feeder.name: zone.feeder for zone in zones}
    kinds = [kind for kind in LOAD_KINDS if any(feeder.profile == kind for feeder in feeders.values())]
    loads = [draw_load(Draws(number, kind), kind, settings) for kind in kinds]
    grid_return = (
        draw_grid_return(Draws(number, "return"), settings.horizon_h) if settings.grid_return else None
    )
    outage_h = grid_return.median_h if grid_return else settings.horizon_h
    full_load_h = {profile.name: _full_load_h(profile, outage_h) for profile in loads}

    road_map = draw_road_map(Draws(number, "roads"), settings.junctions)
    depot_count = min(Draws(number, "depots").weighted({1: 6, 2: 3, 3: 1}), max(settings.trucks, 1))
    groups = [*Counter(zone.feeder.name for zone in zones).values(), *[1] * depot_count]
    sites = draw_sites(Draws(number, "sites"), road_map, groups)
    depots = [Depot(name=f"d{i + 1}", junction=junction) for i, junction in enumerate(sites[len(zones) :])]

    draws = Draws(number, "prices")
    other_per_kwh, burns_fuel = rounded(draws.log_uniform(1.2, 5), 2), draws.chance(0.25)
    return {
        "horizon_h": settings.horizon_h,
        "interval_h": settings.interval_h,
        "critical_cost_per_kwh": rounded(other_per_kwh * draws.log_uniform(2.5, 12), 2),
        "noncritical_cost_per_kwh": other_per_kwh,
        "load_error": round(draws.uniform(0.01, 0.05), 2),
        "local_load_burns_fuel": burns_fuel,
        "damage": draw_damage(Draws(number, "damage"), settings, zones),
        "grid_return": grid_return,
        "profiles": [*loads, draw_sun(Draws(number, "sun"), settings)] if settings.solar else loads,
        "road_map": road_map,
        "feeders": list(feeders.values()),
        "microgrids": draw_microgrids(
            Draws(number, "microgrids"), settings, zones, sites, full_load_h, burns_fuel
        ),
        "depots": depots,
        "trucks": draw_trucks(Draws(number, "trucks"), settings.trucks, zones, depots),
    }


def _zones(number: int, settings: Settings, standard: DesignStandard) -> list[Zone]:
    """The feeders, as the zone of each microgrid. The first feeder is the largest."""
    kinds, zones = Draws(number, "kinds").shuffled(LOAD_KINDS), []
    for index in range(settings.feeders):
        draws = Draws(number, f"feeder {index}")
        microgrids = len(range(index, settings.microgrids, settings.feeders))
        fewest = min(max(settings.buses // 2, 10, 5 * microgrids), settings.buses)
        buses = draws.integer(fewest, settings.buses) if index else settings.buses
        kind = kinds[index] if index < 2 else draws.choice(kinds)
        zones += draw_feeder(draws, standard, str(index + 1), kind, buses, microgrids)
    return zones


def _full_load_h(profile: Profile, outage_h: float) -> float:
    """The energy of an hourly profile over the first `outage_h` hours, in MWh per MW."""
    days, rest_h = divmod(outage_h, 24)
    last_day = (factor * min(max(rest_h - hour, 0.0), 1.0) for hour, factor in enumerate(profile.factors))
    return days * math.fsum(profile.factors) + math.fsum(last_day)
