"""A truck's battery (7)-(13). Power is positive when it discharges, and is measured at the microgrid."""

from mess_env.jit import Record, inlined


@inlined
def drain_per_mwh(truck: Record, discharging: bool) -> float:
    """By how much the stored energy falls for each MWh delivered, or rises for each MWh drawn."""
    return 1.0 / truck.discharge_efficiency if discharging else truck.charge_efficiency


@inlined
def drained_mwh(truck: Record, power_mw: float, hours: float) -> float:
    """What holding a power takes from the battery; negative if it charges."""
    return drain_per_mwh(truck, power_mw > 0.0) * (power_mw * hours)


@inlined
def battery_range_mw(truck: Record, energy_mwh: float, hours: float) -> tuple[float, float]:
    """The powers that fill and that empty a battery in this time, whatever its rating."""
    room, stock = max(0.0, truck.max_mwh - energy_mwh), max(0.0, energy_mwh - truck.min_mwh)
    return -room / truck.charge_efficiency / hours, stock * truck.discharge_efficiency / hours
