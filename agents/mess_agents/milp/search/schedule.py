"""One scenario with its networks projected out, and a solution of it."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, IntArray, Records, inlined, kernel, record
from mess_env.numerics.vectors import copy_into
from mess_env.planning.curves import Curves, value_at, wanted_at

FREE = -1  # in place of a locked choice
PERIOD = record(
    scenario="i8",
    feeder="i8",
    first="i8",
    end="i8",
    first_member="i8",  # its feeder's sources are members[first_member:end_member]
    end_member="i8",
    options="i8",
    congested="?",
    grid_back="?",
    may_idle="?",  # then it is one block long
)


class Problem(NamedTuple):
    """A topology is known here only as an *option*: the value curves that it gives its sources.

    To the search, every source is a microgrid: a connection point has no generator, and a live substation
    has ample free power.
    """

    arcs: Records  # (trucks, blocks, origins, sites)
    periods: Records
    curves: Curves  # every field has an axis of options in front
    generator_mw: FloatArray  # (blocks, microgrids)
    solar_mw: FloatArray  # (blocks, microgrids)
    weight: FloatArray  # (blocks, microgrids) in a block, all are 0 or none is
    hours: FloatArray  # (blocks,)
    trucks: Records
    microgrids: Records
    members: IntArray
    first_site: IntArray  # (trucks,) where each is parked at the start, or negative
    energy_mwh: FloatArray  # (trucks,) at the start
    fuel_mwh: FloatArray  # (microgrids,) above the reserve
    has_points: bool


class Schedule(NamedTuple):
    """`requests` and `option` are the choices. The search works out the rest."""

    requests: IntArray  # (trucks, blocks) the site that each truck is sent to
    option: IntArray  # (blocks, microgrids)
    plugged_at: IntArray  # (trucks, blocks) a microgrid, or negative
    plugged: FloatArray  # (trucks, blocks) for what share of the block
    power_mw: FloatArray  # (trucks, blocks)
    fuel_price: FloatArray  # (microgrids,) what one more MWh in the tank would gain
    energy_price: FloatArray  # (trucks,) and one more in the battery
    gain: FloatArray  # (1,) weighted dollars saved against serving nothing


def new_schedule(trucks: int, blocks: int, microgrids: int) -> Schedule:
    requests, plugged_at = np.zeros((2, trucks, blocks), np.int64)
    plugged, power_mw = np.zeros((2, trucks, blocks))
    option, prices = np.zeros((blocks, microgrids), np.int64), (np.zeros(microgrids), np.zeros(trucks))
    return Schedule(requests, option, plugged_at, plugged, power_mw, *prices, np.zeros(1))


@kernel
def copy_schedule(target: Schedule, source: Schedule) -> None:
    for k in range(len(target.requests)):
        copy_into(target.requests[k], source.requests[k])
        copy_into(target.plugged_at[k], source.plugged_at[k])
        copy_into(target.plugged[k], source.plugged[k])
        copy_into(target.power_mw[k], source.power_mw[k])
    for t in range(len(target.option)):
        copy_into(target.option[t], source.option[t])
    copy_into(target.fuel_price, source.fuel_price)
    copy_into(target.energy_price, source.energy_price)
    target.gain[0] = source.gain[0]


@inlined
def curve(curves: Curves, option: int, t: int, m: int) -> Records:
    """The pieces of a microgrid's value curve in a block."""
    return curves.pieces[option, t, m, : curves.used[option, t, m]]


@inlined
def is_idle(problem: Problem, schedule: Schedule, t: int, m: int) -> bool:
    """Whether another source supplies this one's bus in a block, so that a truck there has no use."""
    return problem.curves.idle[schedule.option[t, m], t, m]


@inlined
def free_mw(problem: Problem, schedule: Schedule, t: int, m: int) -> float:
    """What a microgrid has without its generator: solar power, and what trucks give or take."""
    total_mw = problem.solar_mw[t, m]
    for k in range(len(schedule.power_mw)):
        total_mw += schedule.power_mw[k, t] if schedule.plugged_at[k, t] == m else 0.0
    return total_mw


@inlined
def generation_price(problem: Problem, schedule: Schedule, t: int, m: int) -> float:
    """Of a generated MWh, before weighting. In a block that may never come, scarce fuel is the dearer."""
    return problem.microgrids[m].cost_per_mwh + schedule.fuel_price[m] / problem.weight[t, m]


@inlined
def hourly_gain(pieces: Records, free: float, generator_mw: float, price: float) -> float:
    """The most that a microgrid gains with `free` MW, if it can buy fuel at `price`."""
    generated_mw = min(max(wanted_at(pieces, price) - free, 0.0), generator_mw)
    return (
        value_at(pieces, generated_mw + free) - price * generated_mw if generated_mw + free > -1e-9 else -1e18
    )
