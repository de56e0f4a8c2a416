"""The arrays that the general policy reads and works in."""

from typing import NamedTuple

import numpy as np

from mess_agents.rl.general.versions import Settings
from mess_env.jit import BoolArray, FloatArray, IntArray, Records, inlined, record
from mess_env.jit.lanes import LANES
from mess_env.observations.flat import NO_ROUTE
from mess_env.planning import SystemModel
from mess_env.planning.curves import IslandWorkspace, new_island_workspace
from mess_env.planning.kernels import Grid, SwitchingWorkspace, count_microgrids, new_switching_workspace

LOAD_LEVELS = 3  # at which an island is dispatched, to learn what share of its load the network can carry
_LARGEST = 1e12
_LOW_SHARE = 0.2  # of a profile's peak
NO_POINT = -1
UNPRICED = -1  # in place of a fuel curve's pieces: it is out of date

# A stretch of the coming intervals. `start` counts from the present one.
BLOCK = record(
    start="i8",
    length="i8",
    hours="f8",
    weight="f8",  # the chance that the episode lasts into it
    repaired="f8",  # the chance that a branch that is down now works by then
    restarted="f8",  # the same for a generator
    tripped="f8",  # the chance that a generator that runs now is down then
    persistence="f8",  # how much likelier a generator is down in the next block if it is down in this one
)
# What repairs and the grid's return hold in store for one source, in an interval or a block.
PROSPECT = record(
    weight="f8",  # the chance that the episode lasts so long, and that the source is not idle
    repaired="f8",  # how far its island has come, from today's at 0 to the intact one at 1
    critical_mw="f8",  # the load that the island has gained by then, at a load factor of 1
    other_mw="f8",
)
# One source in one block, in MW. The loads are those that its network can carry.
BALANCE = record(
    critical="f8",
    other="f8",
    generator="f8",
    solar="f8",  # free power, which is ample at a substation
    trucks="f8",
    tripped="f8",  # the chance that the generator is down. `generator` and `trucks` hold if it is not
    backup="f8",  # what trucks give if it is
    factor="f8",
    local="f8",
    has_plug="?",  # a truck can exchange power there
)
ISLAND = record(
    critical_mw="f8",  # at a load factor of 1
    other_mw="f8",
    cut_off_critical_mw="f8",  # its part of the feeder's load that damage has cut off
    cut_off_other_mw="f8",
    critical_now_mw="f8",  # what its network can carry in the present interval
    other_now_mw="f8",
    first_point="i8",  # of a connection point that can supply its island: that island's first. Else NO_POINT
)
SOURCE = record(
    fuel_mwh="f8",  # above the reserve
    value="f8",  # of the load that it can serve, in dollars
    pieces="i8",  # of its fuel curve
    price_of_more="f8",  # dollars for each MWh of fuel that a truck saves it
    price_of_less="f8",  # and for each that a truck makes it burn
    more_mwh="f8",  # the amounts over which those prices are means
    less_mwh="f8",
    moved_mwh="f8",  # what a truck's plan has brought since they were noted
    first_point="i8",  # as in its island
)


class Constants(NamedTuple):
    """What a case fixes."""

    settings: Settings
    grid: Grid
    trucks: Records
    travel: IntArray  # (trucks, sites, sites) intervals on intact roads, or NO_ROUTE
    home: IntArray  # (trucks, sites) intervals to the nearest depot
    junctions: IntArray  # (sites,)
    is_depot: BoolArray  # (sites,)
    is_shared: BoolArray  # (feeders,) it has more than one microgrid
    peak_factor: FloatArray  # (feeders, profiles) the load factors at each feeder's peak
    low_factor: FloatArray  # (profiles,) added to two factors before their ratio is taken
    news_h: FloatArray  # (intervals,) until the utility's next estimate
    intervals: int
    interval_h: float
    branch_memory: float  # the chance that a damaged branch stays so for an interval
    generator_memory: float
    closure_intervals: int  # for so many, a closed road is likelier to be closed still than open
    trips_per_h: float  # of a running generator
    load_error: float  # the standard deviation of a forecast for the far future


class Seen(NamedTuple):
    """`dict` observations of environments that are in the same disaster, and so differ in fuel and trucks."""

    interval: IntArray  # (1,)
    load_forecast: FloatArray  # (intervals, profiles)
    load_factor: FloatArray  # (profiles,)
    branch_down: BoolArray  # (branches,)
    road_down: BoolArray  # (roads,)
    generator_down: BoolArray  # (microgrids,)
    grid_back: BoolArray  # (1,)
    outage_survival: FloatArray  # (intervals,) in a storm, that of the episode takes its place
    fuel_mwh: FloatArray  # (rows, microgrids)
    truck_energy_mwh: FloatArray  # (rows, trucks)
    truck_destination: IntArray  # (rows, trucks)
    truck_junction: IntArray  # (rows, trucks)
    truck_km: FloatArray  # (rows, trucks)
    travel_intervals: IntArray  # (rows, trucks, sites)


class Topology(NamedTuple):
    """Closed branches, and the islands that they make."""

    closed: BoolArray  # (branches,)
    islands: Records  # (sources,)
    carried: FloatArray  # (sources, LOAD_LEVELS, 2) the shares of critical and other load


class Lookahead(NamedTuple):
    """The rest of the outage as the policy reckons with it."""

    used: IntArray  # (1,) how many blocks
    left: IntArray  # (1,) intervals to the horizon
    interval_cost: FloatArray  # (1,) the mean that is expected without trucks, in dollars
    blocks: Records  # (blocks + 1,) the one after the last marks the end
    block_at: IntArray  # (intervals,) of each coming interval
    share_at: FloatArray  # (intervals,) of its block that has passed before it
    factors: FloatArray  # (blocks, profiles)
    storm: Records  # (sources, intervals) prospects from the present interval on; empty without a storm
    prospects: Records  # (sites, blocks)
    balances: Records  # (sites, blocks)
    sources: Records  # (sources,)
    fuel_curves: FloatArray  # (sources, 2 * blocks + 1, 2) corners: MWh of fuel, and their value
    travel_today: IntArray  # as `Constants.travel`, on the roads that are open now
    home: IntArray  # as `Constants.home`, on the roads that are expected when the truck must leave
    order: IntArray  # (trucks,) in which they choose
    headings: IntArray  # (trucks,) the first site of each one's plan
    level_mwh: FloatArray  # (1,) between two levels of the planning truck's charge
    values: np.ndarray  # (blocks + 1, sites, LANES) flattened: what one truck can still gain, by charge
    staying: np.ndarray  # (blocks + 1, sites, LANES) flattened: the same if it stays for that block
    given: np.ndarray  # (3, sites, LANES) flattened: a block's values, given the generator's state
    lanes: np.ndarray  # (6 * LANES,) three vectors of scratch, then zeros, ones, and 0, 1, 2, ...


class Networks(NamedTuple):
    """The feeders' topologies."""

    known_down: BoolArray  # (branches,) the damage that `rule` is for
    intact_carried: FloatArray  # `carried` without damage
    rule: Topology  # the simulator's choice
    chosen: Topology
    islands: IslandWorkspace
    switching: SwitchingWorkspace
    subtree_mw: FloatArray  # (buses + sources, 2) critical and other load at and behind each
    owner: IntArray  # (buses + sources,) the source that feeds each
    factors: FloatArray  # (profiles,) scratch


def build_constants(model: SystemModel, settings: Settings) -> Constants:
    """The constants of the model's case."""
    system, case = model.system, model.case
    uncertainty, sites = system.uncertainty, np.arange(len(system.map.sites))
    is_depot = (system.map.first_depot <= sites) & (sites < system.map.end_depot)
    travel = np.minimum(model.travel_intervals(np.zeros(len(model.roads))), system.intervals + 1)
    due = np.flatnonzero(uncertainty.grid_return.estimate_due)
    now = np.arange(system.intervals)
    news = np.append(due, np.inf)[np.searchsorted(due, now, "right")] - now
    errors = [profile.error.sd if profile.error else case.load_error for profile in case.profiles]
    trips = uncertainty.generator_chain
    return Constants(
        settings,
        system.grid,
        system.trucks,
        np.where(travel > system.intervals, NO_ROUTE, travel).astype(np.int64, order="C"),
        travel[:, :, is_depot].min(axis=2, initial=system.intervals + 1).astype(np.int64, order="C"),
        system.map.sites,
        is_depot,
        count_microgrids(system.grid) > 1,
        uncertainty.forecast[system.grid.feeders["peak_interval"]],
        _LOW_SHARE * uncertainty.forecast.max(axis=0) + 1e-9,
        np.minimum(news * system.interval_h, 1e3),
        system.intervals,
        system.interval_h,
        _memory(uncertainty.branch_chain),
        float(trips[1, 0]) if trips.size else 1.0,
        int(np.sum(_memory(uncertainty.road_chain) ** now > 0.5)),
        float(trips[0, 0]) / system.interval_h if trips.size else 0.0,
        float(np.mean(np.take(errors, system.grid.feeders["profile"]))),
    )


def _memory(chain: FloatArray) -> float:
    """The median, over the parts that can fail, of the chance to stay down for an interval."""
    can_fail = chain[0] + chain[2] > 0.0
    return float(np.median(chain[1, can_fail])) if can_fail.any() else 1.0


def new_seen(constants: Constants, roads: int, rows: int) -> Seen:
    """Room for the observations of `rows` environments."""
    (trucks, sites), grid = constants.home.shape, constants.grid
    profiles, microgrids = len(grid.profile_mw), len(grid.microgrids)
    return Seen(
        np.zeros(1, np.int64),
        np.zeros((constants.intervals, profiles)),
        np.zeros(profiles),
        np.zeros(len(grid.branches), bool),
        np.zeros(roads, bool),
        np.zeros(microgrids, bool),
        np.zeros(1, bool),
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


@inlined
def is_active(site: int, ahead: Lookahead) -> bool:
    """Whether a truck plans with the site: a source that can supply an island now, or a point that may."""
    return ahead.prospects[site, 0].weight > 0.0


def new_lookahead(constants: Constants, is_storm: bool) -> Lookahead:
    """Room for one look-ahead."""
    (trucks, sites), sources = constants.home.shape, len(constants.grid.sources)
    blocks = constants.intervals  # at most
    values, staying = np.zeros((2, (blocks + 1) * sites * LANES), np.float32)
    return Lookahead(
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
        np.zeros(1),
        np.zeros(blocks + 1, BLOCK),
        np.zeros(constants.intervals, np.int64),
        np.zeros(constants.intervals),
        np.zeros((blocks, len(constants.grid.profile_mw))),
        np.zeros((sources * is_storm, constants.intervals), PROSPECT),
        np.zeros((sites, blocks), PROSPECT),
        np.zeros((sites, blocks), BALANCE),
        np.zeros(sources, SOURCE),
        np.zeros((sources, 2 * blocks + 1, 2)),
        constants.travel.copy(),
        constants.home.copy(),
        np.zeros(trucks, np.int64),
        np.zeros(trucks, np.int64),
        np.ones(1),
        values,
        staying,
        np.zeros(3 * sites * LANES, np.float32),
        np.r_[np.zeros(4 * LANES), np.ones(LANES), np.arange(LANES)].astype(np.float32),
    )


def new_networks(grid: Grid) -> Networks:
    """Room for the topologies."""
    sources = len(grid.sources)
    rule, chosen = (
        Topology(
            np.zeros(len(grid.branches), bool),
            np.zeros(sources, ISLAND),
            np.ones((sources, LOAD_LEVELS, 2)),
        )
        for _ in range(2)
    )
    return Networks(
        np.zeros(len(grid.branches), bool),
        np.ones((sources, LOAD_LEVELS, 2)),
        rule,
        chosen,
        new_island_workspace(grid),
        new_switching_workspace(grid),
        np.zeros((len(grid.buses), 2)),
        np.zeros(len(grid.buses), np.int64),
        np.zeros(len(grid.profile_mw)),
    )
