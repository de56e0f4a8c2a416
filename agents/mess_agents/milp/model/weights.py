"""The weight of each bus, where the grid returns through substations at an unknown hour.

The return ends the outage only for the buses that whole branches join to a substation. These are weighted by
the chance that the grid is still out, and the others by the chance that the episode still runs. So each
microgrid rations its fuel until the grid reaches it.
"""

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, kernel
from mess_env.planning import Outlook
from mess_env.planning.kernels import Grid, can_carry, join, members, root_of, separate_buses


def bus_weights(grid: Grid, scenarios: Outlook, outage: FloatArray) -> FloatArray:
    """By (scenario, block, bus), given the weight that the `outage` has in each scenario and block."""
    down = scenarios.branch_down.reshape(-1, len(grid.branches))
    joined = np.zeros((len(down), len(grid.buses)), bool)
    _join_to_substations(grid, down, np.zeros(len(grid.buses), np.int64), joined)
    return np.where(joined.reshape(*outage.shape, -1), outage[..., None], scenarios.weight[..., None])


@kernel
def _join_to_substations(grid: Grid, down: BoolArray, groups: IntArray, joined: BoolArray) -> None:
    for row in range(len(down)):
        for feeder in grid.feeders:
            if feeder.substation < 0:
                continue
            separate_buses(feeder, groups)
            for b in range(feeder.first_branch, feeder.end_branch):
                if can_carry(grid.branches[b]) and not down[row, b]:
                    join(groups, grid.branches[b])
            root = root_of(groups, grid.sources[feeder.substation].bus)
            for bus in range(feeder.first_bus, feeder.end_bus):
                joined[row, bus] = root_of(groups, bus) == root
            for m in members(grid, feeder):
                joined[row, grid.sources[m].local_bus] = joined[row, grid.sources[m].bus]
