"""What a storm adds to a city: faults, crews, places, substations, connection points and generator trucks."""

import math
from collections.abc import Sequence
from typing import Any

from mess_env.case.errors import CaseError
from mess_env.case.graph import adjacency
from mess_env.case.parts import (
    CaseFields,
    ConnectionPoint,
    Crew,
    Damage,
    FaultLaw,
    Feeder,
    GridReturn,
    Microgrid,
    Substation,
    Truck,
)
from mess_env.cities.draws import Draws, rounded
from mess_env.cities.settings import Settings

_FEWEST_FAULTS, _LARGEST_SHARE = 6, 0.35  # expected in a storm, and of the branches


def draw_storm(number: int, settings: Settings, city: CaseFields, substation_pu: float) -> dict[str, Any]:
    """The fields that the storm changes or adds."""
    crews = _crews(Draws(number, "crews"), settings.crews, city)
    supplied = _supplied_feeders(Draws(number, "substations"), city)
    feeders = []
    for feeder in city.feeders:
        junctions = _junctions(Draws(number, f"places {feeder.name}"), feeder, city)
        buses = [dict(bus) | {"junction": junctions[bus.name]} for bus in feeder.network.buses]
        station = Substation(bus=buses[0]["name"], voltage_pu=substation_pu)
        network = dict(feeder.network) | {"buses": buses}
        feeders.append(
            dict(feeder) | {"network": network, "substation": station if feeder.name in supplied else None}
        )
    return {
        "damage": _damage(Draws(number, "faults"), settings, city, crews),
        "grid_return": _persistent(Draws(number, "estimates"), city.grid_return),
        "feeders": feeders,
        "microgrids": [_with_inverters(microgrid) for microgrid in city.microgrids],
        "trucks": _trucks(Draws(number, "generator trucks"), city.trucks),
        "connection_points": _points(Draws(number, "points"), settings.connection_points, city),
        "crews": crews,
    }


def _with_inverters(microgrid: Microgrid) -> Microgrid:
    """Solar inverters add reactive power, so that a small generator's does not hold the sun back."""
    added_mvar = 0.7 * microgrid.solar.peak_mw if microgrid.solar else 0.0
    return microgrid.model_copy(update={"generator_mvar": rounded(microgrid.generator_mvar + added_mvar, 2)})


def _crews(draws: Draws, count: int, city: CaseFields) -> list[Crew]:
    speed_km_h = draws.uniform(22, 50)
    return [
        Crew(
            name=f"c{number + 1}",
            depot=draws.choice(city.depots).name,
            speed_km_h=round(speed_km_h * draws.uniform(0.8, 1.2)),
        )
        for number in range(count)
    ]


def _damage(draws: Draws, settings: Settings, city: CaseFields, crews: Sequence[Crew]) -> Damage:
    """As many faults as keep the crews busy for about `settings.repairs` of the horizon."""
    median_h = rounded(draws.log_uniform(1.5, 4.5) * math.sqrt(city.horizon_h / 72), 2)
    estimate_sd = round(draws.uniform(0.3, 0.8), 2)
    error_sd = 0.0 if draws.chance(0.1) else round(draws.uniform(0.3, 0.9), 2)
    half_variance = (estimate_sd * estimate_sd + error_sd * error_sd) / 2
    work_h = median_h * (1 + half_variance + half_variance * half_variance / 2)  # the lognormal mean, nearly
    width_km = max(max(junction.x or 0.0, junction.y or 0.0) for junction in city.road_map.junctions) / 1000
    drive_h = width_km / 2 / math.fsum(crew.speed_km_h for crew in crews) * len(crews)
    each_h = work_h + drive_h + city.interval_h  # work and driving each waste half an interval
    faults = max(len(crews) * settings.repairs * city.horizon_h / each_h, _FEWEST_FAULTS)
    share = min(faults / sum(len(feeder.network.branches) for feeder in city.feeders), _LARGEST_SHARE)
    law = FaultLaw(
        share=rounded(share, 2),
        estimate_median_h=median_h,
        estimate_log_sd=estimate_sd,
        error_log_sd=error_sd,
    )
    branches = city.damage.branches.model_copy(update={"mean_up_h": math.inf} if settings.faults_only else {})
    return city.damage.model_copy(update={"faults": law, "branches": branches})


def _supplied_feeders(draws: Draws, city: CaseFields) -> list[str]:
    """Those with a substation: usually all, and none if the grid does not return."""
    names = draws.shuffled(feeder.name for feeder in city.feeders)
    if not city.grid_return or draws.chance(0.05):
        return []
    return names if draws.chance(0.8) else names[: draws.integer(1, max(len(names) - 1, 1))]


def _junctions(draws: Draws, feeder: Feeder, city: CaseFields) -> dict[str, str]:
    """Each bus's junction. From the microgrids outwards, the lines now and then follow a road to the next."""
    roads = adjacency((road.from_junction, road.to_junction) for road in city.road_map.roads)
    lines = adjacency((b.from_bus, b.to_bus) for b in feeder.network.branches if not b.normally_open)
    junctions = {each.bus: each.junction for each in city.microgrids if each.feeder == feeder.name}
    queue, chance = list(junctions), draws.uniform(0.15, 0.6)
    for bus in queue:
        for other in sorted(set(lines[bus]) - set(junctions)):
            here = junctions[bus]
            junctions[other] = draws.choice(sorted(roads[here])) if draws.chance(chance) else here
            queue.append(other)
    return junctions


def _points(draws: Draws, count: int, city: CaseFields) -> list[ConnectionPoint]:
    """At buses with no other source. Critical buses are the likelier."""
    taken = {(microgrid.feeder, microgrid.bus) for microgrid in city.microgrids}
    rank = {
        (feeder.name, bus.name): draws.uniform(0, 1 if bus.name in feeder.critical_buses else 3)
        for feeder in city.feeders
        for bus in feeder.network.buses[1:]
        if (feeder.name, bus.name) not in taken
    }
    if count > len(rank):
        raise CaseError(
            f"{count} connection points need as many buses with no source, and there are {len(rank)}"
        )
    chosen = set(sorted(rank, key=rank.__getitem__)[:count])
    return [ConnectionPoint(name=f"p{f}-{bus}", feeder=f, bus=bus) for f, bus in rank if (f, bus) in chosen]


def _trucks(draws: Draws, batteries: Sequence[Truck]) -> list[Truck]:
    """Some become generators with fuel for 8 to 20 hours. In half of the cities, the others charge slowly."""
    chance, price = draws.weighted({0.0: 4, 0.3: 9, 0.6: 6, 1.0: 1}), round(draws.uniform(0.2, 0.5), 2)
    charges_slowly, trucks = draws.chance(0.5), []
    for truck in batteries:
        changes: dict[str, float] = {}
        if draws.chance(chance):
            changes = {
                "charge_power_mw": 0.0,
                "capacity_mwh": rounded(truck.power_mw * draws.uniform(8, 20), 2),
                "initial_soc": round(draws.uniform(0.7, 1.0), 2),
                "min_soc": 0.0,
                "max_soc": 1.0,
                "discharge_efficiency": 1.0,
                "battery_cost_per_kwh": price,
            }
        elif charges_slowly:
            changes = {"charge_power_mw": rounded(truck.power_mw * draws.uniform(0.3, 0.9), 2)}
        trucks.append(truck.model_copy(update=changes))
    return trucks


def _persistent(draws: Draws, law: GridReturn | None) -> GridReturn | None:
    """In three cities of four, the errors of the utility's estimates persist."""
    if not (law and law.estimates and draws.chance(0.75)):
        return law
    estimates = law.estimates.model_copy(update={"correlation_h": rounded(draws.log_uniform(6, 100), 2)})
    return law.model_copy(update={"estimates": estimates})
