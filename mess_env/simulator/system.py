"""A case as the tables that kernels read. Power is in MW, energy in MWh and money in dollars."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mess_env.case.places import PointSite, Site, SubstationSite, fault_junctions
from mess_env.case.schema import Case, Depot, Feeder, Microgrid
from mess_env.jit import FloatArray, IntArray, Record, Records, record
from mess_env.simulator.uncertainty import Uncertainty, build_uncertainty

_KWH_PER_MWH = 1000.0
NO_SOURCE = -1
# The kinds of site. Of the sources that closed branches join, the one of the lowest kind supplies the island.
SUBSTATION, MICROGRID, POINT, DEPOT = range(4)
_KINDS = {SubstationSite: SUBSTATION, Microgrid: MICROGRID, PointSite: POINT, Depot: DEPOT}

# Indices in hot loops are unsigned, which spares them the test for counting from the end.
BUS = record(load_mw="f8", mvar_per_mw="f8", profile="u4", first_link="u4", end_link="u4", critical="?")
# r_pu and x_pu give the fall in voltage, per unit, for one MW and one Mvar.
BRANCH = record(
    r_pu="f8",
    x_pu="f8",
    rating_mva="f8",
    from_bus="i4",
    to_bus="i4",
    tie="?",
    switchable="?",
    junction="i4",  # where a crew repairs it
)
LINK = record(neighbour="u4", via="u4")  # a bus, and the branch to it
# A road as seen from one of its ends. Against a one-way road, the length is infinite.
WAY = record(neighbour="u4", via="u4", out_km="f8", in_km="f8")
FEEDER = record(
    first_bus="i8",
    end_bus="i8",
    first_branch="i8",
    end_branch="i8",
    first_member="i8",  # its sources are members[first_member:end_member]
    end_member="i8",
    profile="u4",
    peak_interval="i8",
    max_drop_pu="f8",
    max_rise_pu="f8",
    mean_factor="f8",  # of its load's forecast
    substation="i8",  # a source, or NO_SOURCE
    may_idle="?",  # it has sources other than microgrids
)
# A microgrid, a connection point or a substation. The last two have no generator, fuel, sun or local load.
SOURCE = record(
    feeder="u4",
    bus="u4",
    local_bus="u4",  # the extra bus that holds its local load
    generator_mw="f8",
    generator_mvar="f8",
    free_load_mw="f8",  # local load that lowers the generator's limits but burns no fuel
    fuel_mwh="f8",
    reserve_mwh="f8",
    cost_per_mwh="f8",
    solar_mw="f8",  # at a factor of 1
    solar_profile="u4",
    kind="u4",
    voltage_pu="f8",  # that it holds
    max_drop_pu="f8",  # from there
    max_rise_pu="f8",
)
JUNCTION = record(first_link="u4", end_link="u4", through="?", site="i4")  # a site there, or -1
ROAD = record(length_km="f8", start="i4", end="i4", one_way="?")
TRUCK = record(
    depot="i8",  # a site
    reach_km="f8",  # per interval
    power_mw="f8",
    initial_mwh="f8",
    min_mwh="f8",
    max_mwh="f8",
    charge_efficiency="f8",
    discharge_efficiency="f8",
    cost_per_mwh="f8",
    cost_per_interval="f8",
    charge_power_mw="f8",
)
CREW = record(depot="i8", reach_km="f8")


class Grid(NamedTuple):
    buses: Records  # (buses + sources,) the feeders' buses in order, then each source's local bus
    branches: Records  # (branches,)
    links: Records  # (2 * branches,) the branches at each bus
    feeders: Records  # (feeders,)
    # A source has its site's number. So the depots have rows too, in a case with sites that follow them.
    sources: Records
    microgrids: Records  # (microgrids,) the first rows of `sources`
    members: IntArray  # the sources by feeder, and then by kind
    profile_mw: FloatArray  # (profiles, 2) all the critical and other load that follows each
    critical_cost: float  # per MWh not served
    noncritical_cost: float
    has_solar: bool
    has_substations: bool


class Map(NamedTuple):
    junctions: Records  # (junctions,)
    roads: Records  # (roads,)
    links: Records  # (2 * roads,) the ways from each junction
    sites: IntArray  # (sites,) their junctions
    first_depot: int
    end_depot: int


class System(NamedTuple):
    grid: Grid
    map: Map
    trucks: Records  # (trucks,)
    crews: Records  # (crews,)
    uncertainty: Uncertainty
    intervals: int
    interval_h: float


def build_system(case: Case) -> System:
    uncertainty = build_uncertainty(case)
    grid = _build_grid(case, uncertainty.forecast)
    site = {item.name: s for s, item in enumerate(case.sites)}
    crews = np.array([(site[crew.depot], crew.speed_km_h * case.interval_h) for crew in case.crews], CREW)
    return System(
        grid, _build_map(case), _build_trucks(case, site), crews, uncertainty, case.intervals, case.interval_h
    )


def count_microgrids(grid: Grid) -> IntArray:
    """How many each feeder has."""
    return np.bincount(grid.microgrids["feeder"], minlength=len(grid.feeders))


def feeder_of_buses(grid: Grid) -> IntArray:
    """That of each bus, the sources' local ones included."""
    sizes = grid.feeders["end_bus"] - grid.feeders["first_bus"]
    return np.append(np.repeat(np.arange(len(sizes)), sizes), grid.sources["feeder"].astype(np.int64))


def with_points_first(grid: Grid, sites: Iterable[int]) -> Grid:
    """The grid in which the connection points among `sites` come first, and so hold their islands."""
    if len(grid.sources) == len(grid.microgrids):
        return grid
    members, rows = grid.members, grid.sources[grid.members]
    later = (rows["kind"] == POINT) & ~np.isin(members, list(sites))
    return grid._replace(members=members[np.lexsort((members, later, rows["kind"], rows["feeder"]))])


def _link(nodes: Records, entries: Iterable[tuple], row: np.dtype) -> Records:
    """Sort (node, *row) entries by node, and note each node's range."""
    table = sorted(entries)
    owners = [entry[0] for entry in table]
    nodes["first_link"] = np.searchsorted(owners, np.arange(len(nodes)), "left")
    nodes["end_link"] = np.searchsorted(owners, np.arange(len(nodes)), "right")
    return np.array([entry[1:] for entry in table], row)


def _build_grid(case: Case, load_factors: FloatArray) -> Grid:
    profile = {item.name: i for i, item in enumerate(case.profiles)}
    sites = case.sites if case.connection_points or case.has_substations else case.microgrids
    sources = np.zeros(len(sites), SOURCE)
    sources["kind"] = [_KINDS[type(site)] for site in sites]
    buses: list[tuple] = []
    branches: list[tuple] = []
    feeders: list[tuple] = []
    members: list[int] = []
    for f, feeder in enumerate(case.feeders):
        first_bus, first_branch, first_member = len(buses), len(branches), len(members)
        critical, column, bus_index = set(feeder.critical_buses), profile[feeder.profile], {}
        for bus in feeder.network.buses:
            bus_index[bus.name] = len(buses)
            mvar_per_mw = bus.load_mvar / bus.load_mw if bus.load_mw else 0.0
            buses.append((bus.load_mw, mvar_per_mw, column, 0, 0, bus.name in critical))
        base_ohm = feeder.network.base_kv**2
        for line in feeder.network.branches:
            ends = bus_index[line.from_bus], bus_index[line.to_bus]
            limits = line.r_ohm / base_ohm, line.x_ohm / base_ohm, line.rating_mva or np.inf
            branches.append((*limits, *ends, line.normally_open, line.switchable, 0))
        own = {m: s for m, s in enumerate(sites) if not isinstance(s, Depot) and s.feeder == feeder.name}
        for m, site in own.items():
            _connect(sources[m], site, f, feeder, bus_index[site.bus])
        members += sorted(own, key=sources["kind"].item)
        ranges = first_bus, len(buses), first_branch, len(branches), first_member, len(members)
        band, factors = (1.0 - feeder.min_voltage_pu, feeder.max_voltage_pu - 1.0), load_factors[:, column]
        substation = members[first_member] if feeder.substation else NO_SOURCE
        may_idle = any(sources["kind"][m] != MICROGRID for m in own)
        feeders.append((*ranges, column, factors.argmax(), *band, factors.mean(), substation, may_idle))

    sources["local_bus"] = len(buses) + np.arange(len(sources))
    buses += [_equip(sources[m], item, case, profile) for m, item in enumerate(case.microgrids)]
    buses += [(0.0, 0.0, 0, 0, 0, True)] * (len(sources) - len(case.microgrids))
    bus_table, branch_table = np.array(buses, BUS), np.array(branches, BRANCH)
    if case.has_faults:
        index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
        branch_table["junction"] = [index[name] for name in fault_junctions(case)]
    pairs = branch_table[["from_bus", "to_bus"]].tolist()
    links = _link(
        bus_table, (entry for b, (i, j) in enumerate(pairs) for entry in ((i, j, b), (j, i, b))), LINK
    )
    profile_mw = np.zeros((len(profile), 2))
    np.add.at(profile_mw, (bus_table["profile"], 1 - bus_table["critical"]), bus_table["load_mw"])
    return Grid(
        bus_table,
        branch_table,
        links,
        np.array(feeders, FEEDER),
        sources,
        sources[: len(case.microgrids)],
        np.array(members, np.int64),
        profile_mw,
        case.critical_cost_per_kwh * _KWH_PER_MWH,
        case.noncritical_cost_per_kwh * _KWH_PER_MWH,
        any(item.solar for item in case.microgrids),
        case.has_substations,
    )


def _connect(source: Record, site: Site, f: int, feeder: Feeder, bus: int) -> None:
    """Fill in what every kind of source has. Only a microgrid's reactive power is limited, by `_equip`."""
    source.feeder, source.bus, source.generator_mvar = f, bus, np.inf
    source.voltage_pu = voltage_pu = site.voltage_pu if isinstance(site, SubstationSite) else 1.0
    source.max_drop_pu = voltage_pu - feeder.min_voltage_pu
    source.max_rise_pu = feeder.max_voltage_pu - voltage_pu


def _equip(source: Record, microgrid: Microgrid, case: Case, profile: dict[str, int]) -> tuple:
    """Fill in a microgrid's generator, fuel and sun, and return the row of its local bus."""
    local = microgrid.local_load
    local_mw = local.peak_mw if local else 0.0
    fuelled_mw = local_mw if case.local_load_burns_fuel else 0.0
    source.generator_mw, source.generator_mvar = microgrid.generator_mw, microgrid.generator_mvar
    source.fuel_mwh, source.reserve_mwh = microgrid.fuel_mwh, microgrid.reserve_mwh
    source.cost_per_mwh = microgrid.generation_cost_per_kwh * _KWH_PER_MWH
    source.free_load_mw = local_mw - fuelled_mw
    if microgrid.solar:
        source.solar_mw, source.solar_profile = microgrid.solar.peak_mw, profile[microgrid.solar.profile]
    mvar_per_mw = math.tan(math.acos(local.power_factor)) if local else 0.0
    return fuelled_mw, mvar_per_mw, profile[local.profile] if local else 0, 0, 0, True


def _build_map(case: Case) -> Map:
    index = {junction.name: j for j, junction in enumerate(case.road_map.junctions)}
    junctions = np.array([(0, 0, junction.through, -1) for junction in case.road_map.junctions], JUNCTION)
    roads = [
        (r.length_km, index[r.from_junction], index[r.to_junction], r.one_way) for r in case.road_map.roads
    ]
    entries = []
    for r, (km, start, end, one_way) in enumerate(roads):
        back_km = np.inf if one_way else km
        entries += [(start, end, r, km, back_km), (end, start, r, back_km, km)]
    sites = np.array([index[site.junction] for site in case.sites], np.int64)
    junctions["site"][sites] = np.arange(len(sites))
    depots = len(case.microgrids), len(case.microgrids) + len(case.depots)
    return Map(junctions, np.array(roads, ROAD), _link(junctions, entries, WAY), sites, *depots)


def _build_trucks(case: Case, site: dict[str, int]) -> Records:
    rows = [
        (
            site[truck.depot],
            truck.speed_km_h * case.interval_h,
            truck.power_mw,
            truck.capacity_mwh * truck.initial_soc,
            truck.capacity_mwh * truck.min_soc,
            truck.capacity_mwh * truck.max_soc,
            truck.charge_efficiency,
            truck.discharge_efficiency,
            truck.battery_cost_per_kwh * _KWH_PER_MWH,
            truck.transport_cost_per_h * case.interval_h,
            truck.power_mw if truck.charge_power_mw is None else truck.charge_power_mw,
        )
        for truck in case.trucks
    ]
    return np.array(rows, TRUCK)
