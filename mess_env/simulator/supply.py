"""What a microgrid's own sources can give in an interval (33)-(36)."""

from mess_env.jit import BoolArray, FloatArray, inlined, kernel
from mess_env.simulator.system import Grid


@inlined
def headroom_mw(grid: Grid, m: int, load_factor: FloatArray) -> float:
    """The limit of a running generator (35), less any local load that burns no fuel."""
    microgrid = grid.microgrids[m]
    local_mw = microgrid.free_load_mw * load_factor[grid.buses[microgrid.local_bus].profile]
    return max(0.0, microgrid.generator_mw - local_mw)


@inlined
def generator_mw(grid: Grid, m: int, load_factor: FloatArray, generator_down: BoolArray) -> float:
    """A trip takes away active power only."""
    return 0.0 if generator_down[m] else headroom_mw(grid, m, load_factor)


@inlined
def solar_mw(grid: Grid, m: int, load_factor: FloatArray) -> float:
    """The solar power that is there to be used."""
    return grid.microgrids[m].solar_mw * load_factor[grid.microgrids[m].solar_profile]


@inlined
def reactive_range(grid: Grid, m: int, load_factor: FloatArray) -> tuple[float, float]:
    """The least and most Mvar that the microgrid has for the loads that count (34), (36)."""
    microgrid = grid.microgrids[m]
    local = grid.buses[microgrid.local_bus]
    local_mvar = microgrid.free_load_mw * load_factor[local.profile] * local.mvar_per_mw
    return -microgrid.generator_mvar - local_mvar, max(0.0, microgrid.generator_mvar - local_mvar)


@kernel
def fill_limits(
    grid: Grid, load_factor: FloatArray, generator_down: BoolArray, generator: FloatArray, solar: FloatArray
) -> None:
    """`generator_mw` and `solar_mw` for each row of intervals."""
    for t in range(len(load_factor)):
        for m in range(len(grid.microgrids)):
            generator[t, m] = generator_mw(grid, m, load_factor[t], generator_down[t])
            solar[t, m] = solar_mw(grid, m, load_factor[t])
