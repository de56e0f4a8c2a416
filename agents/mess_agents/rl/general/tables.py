"""The arrays that the general policy reads and works in."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Records, inlined, record
from mess_env.jit.lanes import LANES
from mess_env.observations.flat import NO_ROUTE
from mess_env.planning import SystemModel
from mess_env.planning.curves import IslandWorkspace, new_island_workspace
from mess_env.planning.kernels import Grid, SwitchingWorkspace, new_switching_workspace

MAX_BLOCKS = 24
LOAD_LEVELS = 3  # at which an island is dispatched, to learn what share of its load the network can carry
_LARGEST = 1e12
UNPRICED = -1  # in place of a fuel curve's pieces: it is out of date

# A stretch of the coming intervals. `start` counts from the present one.
BLOCK = record(
    start="i8",
    length="i8",
    hours="f8",
    weight="f8",  # the chance that the outage lasts into it
    repaired="f8",  # the chance that a branch that is down now works by then
    restarted="f8",  # the same for a generator
)
# One microgrid in one block, in MW. The loads are those that its network can carry.
BALANCE = record(critical="f8", other="f8", generator="f8", solar="f8", trucks="f8", factor="f8", local="f8")
ISLAND = record(
    critical_mw="f8",  # at a load factor of 1
    other_mw="f8",
    cut_off_critical_mw="f8",  # its part of the feeder's load that damage has cut off
    cut_off_other_mw="f8",
    critical_now_mw="f8",  # what its network can carry in the present interval
    other_now_mw="f8",
)
MICROGRID = record(
    fuel_mwh="f8",  # above the reserve
    value="f8",  # of the load that it can serve, in dollars
    pieces="i8",  # of its fuel curve
    price_of_more="f8",  # dollars for each MWh of fuel that a truck saves it
    price_of_less="f8",  # and for each that a truck makes it burn
)


class Constants(NamedTuple):
    """What a case fixes."""

    grid: Grid
    trucks: Records
    travel: IntArray  # (trucks, sites, sites) intervals on intact roads, or NO_ROUTE
    home: IntArray  # (trucks, sites) intervals to the nearest depot
    junctions: IntArray  # (sites,)
    peak_factor: FloatArray  # (feeders, profiles) the load factors at each feeder's peak
    news_h: FloatArray  # (intervals,) until the utility's next estimate
    intervals: int
    interval_h: float
    branch_memory: float  # the chance that a damaged branch stays so for an interval
    generator_memory: float
    trips_per_h: float  # of a running generator
    load_error: float  # the standard deviation of a forecast for the far future


class Seen(NamedTuple):
    """`dict` observations of environments that are in the same disaster, and so differ in fuel and trucks."""

    interval: IntArray  # (1,)
    load_forecast: FloatArray  # (intervals, profiles)
    load_factor: FloatArray  # (profiles,)
    branch_down: BoolArray  # (branches,)
    generator_down: BoolArray  # (microgrids,)
    outage_survival: FloatArray  # (intervals,)
    fuel_mwh: FloatArray  # (rows, microgrids)
    truck_energy_mwh: FloatArray  # (rows, trucks)
    truck_destination: IntArray  # (rows, trucks)
    truck_junction: IntArray  # (rows, trucks)
    truck_km: FloatArray  # (rows, trucks)
    travel_intervals: IntArray  # (rows, trucks, sites)


class Topology(NamedTuple):
    """Closed branches, and the islands that they make."""

    closed: BoolArray  # (branches,)
    islands: Records  # (microgrids,)
    carried: FloatArray  # (microgrids, LOAD_LEVELS, 2) the shares of critical and other load
    intact_carried: FloatArray  # the same without damage


class Lookahead(NamedTuple):
    """The rest of the outage as the policy reckons with it."""

    used: IntArray  # (1,) how many blocks
    left: IntArray  # (1,) intervals to the horizon
    blocks: Records  # (MAX_BLOCKS + 1,) the one after the last marks the end
    block_at: IntArray  # (intervals,) of each coming interval
    share_at: FloatArray  # (intervals,) of its block that has passed before it
    factors: FloatArray  # (MAX_BLOCKS, profiles)
    balances: Records  # (microgrids, MAX_BLOCKS)
    microgrids: Records  # (microgrids,)
    fuel_curves: FloatArray  # (microgrids, 2 * MAX_BLOCKS + 1, 2) corners: MWh of fuel, and their value
    order: IntArray  # (trucks,) in which they choose
    headings: IntArray  # (trucks,) the first site of each one's plan
    values: np.ndarray  # (MAX_BLOCKS + 1, sites, LANES) flattened: what one truck can still gain, by charge
    staying: np.ndarray  # (MAX_BLOCKS + 1, sites, LANES) flattened: the same if it stays for that block
    lanes: np.ndarray  # (6 * LANES,) three vectors of scratch, then zeros, ones, and 0, 1, 2, ...


class Networks(NamedTuple):
    """The feeders' topologies."""

    known_down: BoolArray  # (branches,) the damage that `rule` is for
    rule: Topology  # the simulator's choice
    chosen: Topology
    islands: IslandWorkspace
    switching: SwitchingWorkspace
    subtree_mw: FloatArray  # (buses + microgrids, 2) critical and other load at and behind each
    owner: IntArray  # (buses + microgrids,) the microgrid that feeds each
    factors: FloatArray  # (profiles,) scratch


def build_constants(model: SystemModel) -> Constants:
    """The constants of the model's case."""
    system, case = model.system, model.case
    uncertainty, microgrids = system.uncertainty, len(case.microgrids)
    travel = np.minimum(model.travel_intervals(np.zeros(len(model.roads))), system.intervals + 1)
    due = np.flatnonzero(uncertainty.grid_return.estimate_due)
    now = np.arange(system.intervals)
    news = np.append(due, np.inf)[np.searchsorted(due, now, "right")] - now
    errors = [profile.error.sd if profile.error else case.load_error for profile in case.profiles]
    can_fail = uncertainty.branch_chain[0] + uncertainty.branch_chain[2] > 0.0
    trips = uncertainty.generator_chain
    return Constants(
        system.grid,
        system.trucks,
        np.where(travel > system.intervals, NO_ROUTE, travel).astype(np.int64, order="C"),
        travel[:, :, microgrids:].min(axis=2, initial=system.intervals + 1).astype(np.int64, order="C"),
        system.map.sites,
        uncertainty.forecast[system.grid.feeders["peak_interval"]],
        np.minimum(news * system.interval_h, 1e3),
        system.intervals,
        system.interval_h,
        float(np.median(uncertainty.branch_chain[1, can_fail])) if can_fail.any() else 1.0,
        float(trips[1, 0]) if trips.size else 1.0,
        float(trips[0, 0]) / system.interval_h if trips.size else 0.0,
        float(np.mean(np.take(errors, system.grid.feeders["profile"]))),
    )


def new_seen(constants: Constants, rows: int) -> Seen:
    """Room for the observations of `rows` environments."""
    (trucks, sites), grid = constants.home.shape, constants.grid
    profiles, microgrids = len(grid.profile_mw), len(grid.microgrids)
    return Seen(
        np.zeros(1, np.int64),
        np.zeros((constants.intervals, profiles)),
        np.zeros(profiles),
        np.zeros(len(grid.branches), bool),
        np.zeros(microgrids, bool),
        np.ones(constants.intervals),
        np.zeros((rows, microgrids)),
        np.zeros((rows, trucks)),
        np.zeros((rows, trucks), np.int64),
        np.zeros((rows, trucks), np.int64),
        np.zeros((rows, trucks)),
        np.zeros((rows, trucks, sites), np.int64),
    )


@inlined
def is_possible(case: Constants, seen: Seen) -> bool:
    """Whether the kernels, which check no index, can safely work on these observations."""
    possible = 0 <= seen.interval[0] < case.intervals and _are_within(seen.outage_survival, 1.0 + 1e-9)
    possible &= _are_within(seen.load_factor, _LARGEST)
    for t in range(case.intervals):
        possible &= _are_within(seen.load_forecast[t], _LARGEST)
    for row in range(len(seen.fuel_mwh)):
        possible &= _are_within(seen.fuel_mwh[row], _LARGEST) & _are_within(
            seen.truck_energy_mwh[row], _LARGEST
        )
        for k in range(len(case.trucks)):
            possible &= 0 <= seen.truck_destination[row, k] < len(case.junctions)
            for travel in seen.travel_intervals[row, k]:
                possible &= NO_ROUTE <= travel < 2**31
    return possible


@inlined
def _are_within(values: FloatArray, most: float) -> bool:
    within = True
    for value in values:
        within &= 0.0 <= value <= most
    return within


def new_lookahead(constants: Constants) -> Lookahead:
    """Room for one look-ahead."""
    (trucks, sites), microgrids = constants.home.shape, len(constants.grid.microgrids)
    values, staying = np.zeros((2, (MAX_BLOCKS + 1) * sites * LANES), np.float32)
    return Lookahead(
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
        np.zeros(MAX_BLOCKS + 1, BLOCK),
        np.zeros(constants.intervals, np.int64),
        np.zeros(constants.intervals),
        np.zeros((MAX_BLOCKS, len(constants.grid.profile_mw))),
        np.zeros((microgrids, MAX_BLOCKS), BALANCE),
        np.zeros(microgrids, MICROGRID),
        np.zeros((microgrids, 2 * MAX_BLOCKS + 1, 2)),
        np.zeros(trucks, np.int64),
        np.zeros(trucks, np.int64),
        values,
        staying,
        np.r_[np.zeros(4 * LANES), np.ones(LANES), np.arange(LANES)].astype(np.float32),
    )


def new_networks(grid: Grid) -> Networks:
    """Room for the topologies."""
    microgrids = len(grid.microgrids)
    intact_carried = np.ones((microgrids, LOAD_LEVELS, 2))
    rule, chosen = (
        Topology(
            np.zeros(len(grid.branches), bool),
            np.zeros(microgrids, ISLAND),
            np.ones((microgrids, LOAD_LEVELS, 2)),
            intact_carried,
        )
        for _ in range(2)
    )
    return Networks(
        np.zeros(len(grid.branches), bool),
        rule,
        chosen,
        new_island_workspace(grid),
        new_switching_workspace(grid),
        np.zeros((len(grid.buses), 2)),
        np.zeros(len(grid.buses), np.int64),
        np.zeros(len(grid.profile_mw)),
    )
