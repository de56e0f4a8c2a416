"""What a source can give in an interval (33)-(36)."""

from mess_env.jit import BoolArray, FloatArray, inlined, kernel
from mess_env.simulator.system import Grid


@inlined
def headroom_mw(grid: Grid, m: int, load_factor: FloatArray) -> float:
    """The limit of a running generator (35), less any local load that burns no fuel."""
    source = grid.sources[m]
    local_mw = source.free_load_mw * load_factor[grid.buses[source.local_bus].profile]
    return max(0.0, source.generator_mw - local_mw)


@inlined
def generator_mw(grid: Grid, m: int, load_factor: FloatArray, generator_down: BoolArray) -> float:
    """A trip takes away active power only."""
    return 0.0 if m < len(generator_down) and generator_down[m] else headroom_mw(grid, m, load_factor)


@inlined
def solar_mw(grid: Grid, m: int, load_factor: FloatArray) -> float:
    """The solar power that is there to be used."""
    return grid.sources[m].solar_mw * load_factor[grid.sources[m].solar_profile]


@inlined
def reactive_range(grid: Grid, m: int, load_factor: FloatArray) -> tuple[float, float]:
    """The least and most Mvar that the source has for the loads that count (34), (36)."""
    source = grid.sources[m]
    local = grid.buses[source.local_bus]
    local_mvar = source.free_load_mw * load_factor[local.profile] * local.mvar_per_mw
    return -source.generator_mvar - local_mvar, max(0.0, source.generator_mvar - local_mvar)


@kernel
def fill_limits(
    grid: Grid, load_factor: FloatArray, generator_down: BoolArray, generator: FloatArray, solar: FloatArray
) -> None:
    """`generator_mw` and `solar_mw` for each row of intervals."""
    for t in range(len(load_factor)):
        for m in range(len(grid.microgrids)):
            generator[t, m] = generator_mw(grid, m, load_factor[t], generator_down[t])
            solar[t, m] = solar_mw(grid, m, load_factor[t])
