"""A city's microgrids and trucks, sized by the load that they are to serve."""

import math
from collections.abc import Mapping, Sequence

from mess_env.case.parts import Depot, LocalLoad, Microgrid, Solar, Truck
from mess_env.cities.draws import Draws, rounded
from mess_env.cities.feeders import Zone
from mess_env.cities.profiles import SUN
from mess_env.cities.settings import Settings


def draw_microgrids(
    draws: Draws,
    settings: Settings,
    zones: Sequence[Zone],
    junctions: Sequence[str],
    full_load_h: Mapping[str, float],
    local_load_burns_fuel: bool,
) -> tuple[Microgrid, ...]:
    """A microgrid for each zone, at its junction.

    `full_load_h` has each load profile's energy over a typical outage, in MWh per MW. Nearly always one
    generator is too small for its critical load and another has power to spare, which gives trucks work.
    """
    covers = [draws.log_uniform(0.75, 2.4) for _ in zones]  # generator power over the peak of critical load
    if len(zones) > 1 and draws.chance(0.9):
        covers[:2] = draws.uniform(0.5, 0.85), draws.uniform(1.5, 2.5)
    covers = draws.shuffled(covers)
    sunny = draws.shuffled(range(len(zones)))[: draws.integer(1, len(zones))]
    has_local_loads, reserve = draws.chance(0.5), draws.choice([0.0, 0.05, 0.1])
    price, price_spread = draws.uniform(0.25, 0.6), draws.choice([0.0, 0.25])
    microgrids = []
    for number, (zone, cover) in enumerate(zip(zones, covers, strict=True)):
        critical_mw = max(zone.critical_mw, 0.15 * zone.peak_mw, 0.02)
        local_mw = rounded(critical_mw * draws.uniform(0.1, 0.35), 2) * has_local_loads
        generator_mw = critical_mw * cover + local_mw
        needed_mwh = (critical_mw + local_mw * local_load_burns_fuel) * full_load_h[zone.feeder.profile]
        # Larger generators tend to have larger tanks.
        usable_mwh = needed_mwh * settings.fuel * math.sqrt(cover / 1.3) * draws.log_uniform(0.7, 1.4)
        solar = Solar(peak_mw=rounded(generator_mw * draws.uniform(0.3, 1.0), 2), profile=SUN)
        microgrids.append(
            Microgrid(
                name=f"m{number + 1}",
                feeder=zone.feeder.name,
                bus=zone.bus,
                junction=junctions[number],
                generator_mw=rounded(generator_mw, 2),
                generator_mvar=rounded(generator_mw * draws.uniform(0.7, 1.0), 2),
                fuel_mwh=rounded(usable_mwh * (1 + reserve)),
                reserve_mwh=rounded(usable_mwh * reserve, 2),
                generation_cost_per_kwh=round(price * (1 + price_spread * draws.uniform(-1, 1)), 2),
                local_load=LocalLoad(peak_mw=local_mw, profile=zone.feeder.profile) if local_mw else None,
                solar=solar if settings.solar and number in sunny else None,
            )
        )
    return tuple(microgrids)


def draw_trucks(
    draws: Draws, count: int, zones: Sequence[Zone], depots: Sequence[Depot]
) -> tuple[Truck, ...]:
    """`count` unlike trucks. A typical one can carry 15 to 60% of a microgrid's critical peak."""
    typical_mw = math.fsum(zone.critical_mw for zone in zones) / len(zones) * draws.log_uniform(0.15, 0.6)
    speed_km_h, charge = draws.uniform(22, 45), draws.uniform(0.3, 0.8)
    wear_per_kwh, driving_per_h = draws.uniform(0.04, 0.2), draws.uniform(40, 120)
    min_soc, max_soc = draws.choice([(0.1, 0.9), (0.1, 0.9), (0.05, 0.95), (0.2, 1.0)])
    trucks = []
    for number in range(count):
        power_mw, efficiency = typical_mw * draws.log_uniform(0.6, 1.6), round(draws.uniform(0.9, 0.97), 2)
        trucks.append(
            Truck(
                name=str(number + 1),
                depot=depots[number % len(depots)].name,
                speed_km_h=round(speed_km_h * draws.uniform(0.7, 1.3)),
                power_mw=rounded(power_mw, 2),
                capacity_mwh=rounded(power_mw * draws.uniform(2, 6), 2),
                initial_soc=round(charge + draws.uniform(-0.1, 0.1), 2),
                min_soc=min_soc,
                max_soc=max_soc,
                charge_efficiency=efficiency,
                discharge_efficiency=efficiency,
                battery_cost_per_kwh=round(wear_per_kwh * draws.uniform(0.8, 1.2), 2),
                transport_cost_per_h=round(driving_per_h * draws.uniform(0.8, 1.2)),
            )
        )
    return tuple(trucks)
