"""A feeder's loads and conductors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mess_env.case.parts import Branch, Bus, Feeder, Network
from mess_env.cities.draws import Draws, rounded
from mess_env.cities.trees import Tree, draw_sources, draw_ties, draw_tree

_TRUNK_OHM_PER_KM, _LATERAL_OHM_PER_KM = (0.4, 0.38), (0.9, 0.45)  # resistance and reactance


class DesignStandard(NamedTuple):
    """What all feeders of a city have in common, as those of one utility do."""

    base_kv: float
    peak_mw: float  # of a typical feeder
    voltage_band_pu: float  # how far the voltage may stray from 1
    ties_per_bus: float
    switchable_share: float  # of the branches that are normally closed
    has_ratings: bool
    substation_pu: float | None  # in a storm, where the lines must also carry the load from the substation


class Zone(NamedTuple):
    """The part of a feeder that is nearer to one microgrid than to any other."""

    feeder: Feeder
    bus: str  # the microgrid's
    peak_mw: float
    critical_mw: float  # at the peak
    mean_hops: float  # branches between a load and the microgrid, weighted by load


def draw_standard(draws: Draws, is_storm: bool) -> DesignStandard:
    """A utility's design standard. Higher voltages go with larger loads."""
    base_kv = draws.weighted({4.16: 2, 11.0: 3, 12.47: 4, 13.8: 2, 20.0: 2})
    return DesignStandard(
        base_kv=base_kv,
        peak_mw=math.sqrt(base_kv) * draws.log_uniform(0.5, 1.4),
        voltage_band_pu=(band_pu := draws.weighted({0.05: 7, 0.06: 1, 0.1: 2})),
        ties_per_bus=0.0 if draws.chance(0.08) else draws.uniform(0.06, 0.16),
        switchable_share=draws.uniform(0.25, 0.6) if draws.chance(0.2) else 1.0,
        has_ratings=draws.chance(0.3),
        substation_pu=round(1 + band_pu * draws.choice([0.0, 0.4, 0.6, 1.0, 1.0]), 2) if is_storm else None,
    )


def draw_feeder(
    draws: Draws, standard: DesignStandard, name: str, profile: str, buses: int, microgrids: int
) -> list[Zone]:
    """A feeder of so many `buses`, as the zones of its `microgrids`."""
    tree = draw_tree(draws, buses)
    sources = draw_sources(draws, tree, microgrids)
    loads = _draw_loads(draws, buses, standard.peak_mw * math.sqrt(microgrids) * draws.log_uniform(0.6, 1.6))
    critical = _draw_critical(draws, loads)
    branches = _draw_branches(draws, standard, tree, loads, sources)
    feeder = Feeder(
        name=name,
        network=Network(base_kv=standard.base_kv, buses=tuple(loads), branches=tuple(branches)),
        profile=profile,
        critical_buses=tuple(loads[bus].name for bus in critical),
        min_voltage_pu=round(1 - standard.voltage_band_pu, 2),
        max_voltage_pu=round(1 + standard.voltage_band_pu, 2),
    )
    load_mw, hops = [bus.load_mw for bus in loads], tree.hops_from(sources)
    critical_mw = [mw * (bus in critical) for bus, mw in enumerate(load_mw)]
    hop_mw = [mw * away for mw, away in zip(load_mw, hops, strict=True)]
    paths = tree.paths_from(sources)
    peak, crit, far = (_downstream(paths, values) for values in (load_mw, critical_mw, hop_mw))
    return [Zone(feeder, loads[s].name, peak[s], crit[s], far[s] / max(peak[s], 1e-9)) for s in sources]


def _draw_loads(draws: Draws, count: int, peak_mw: float) -> list[Bus]:
    """Many small loads and a few large ones. The substation has none, nor have some other buses."""
    empty = draws.uniform(0.0, 0.25)
    sizes = [0.0, *(draws.uniform(1, 3) * draws.weighted({1: 11, 4: 1}) for _ in range(count - 1))]
    sizes[1:-2] = [0.0 if draws.chance(empty) else size for size in sizes[1:-2]]
    scale, mvar_per_mw = peak_mw / math.fsum(sizes), draws.uniform(0.3, 0.55)
    return [
        Bus(
            name=str(bus + 1),
            load_mw=rounded(size * scale, 2),
            load_mvar=rounded(size * scale * mvar_per_mw * draws.uniform(0.7, 1.3), 2),
        )
        for bus, size in enumerate(sizes)
    ]


def _draw_critical(draws: Draws, loads: Sequence[Bus]) -> list[int]:
    """Buses that hold about 20 to 60% of the load: at least one, and never all."""
    wanted_mw, critical = math.fsum(bus.load_mw for bus in loads) * draws.uniform(0.2, 0.6), list[int]()
    for bus in draws.shuffled(number for number, bus in enumerate(loads) if bus.load_mw)[1:]:
        if not critical or loads[bus].load_mw / 2 < wanted_mw:
            critical.append(bus)
            wanted_mw -= loads[bus].load_mw
    return sorted(critical)


def _draw_branches(
    draws: Draws, standard: DesignStandard, tree: Tree, loads: Sequence[Bus], sources: Sequence[int]
) -> list[Branch]:
    """Lines whose lengths make the whole peak load use 50 to 300% of the voltage band, and then the ties.

    A generator carries about half of that peak, so voltage limits it only now and then. In a storm the lines
    are stronger, where that is needed for the substation to carry about the whole peak, and
    the microgrids two thirds of it.
    """
    count = len(loads)
    conductors = [_TRUNK_OHM_PER_KM if bus < tree.trunk else _LATERAL_OHM_PER_KM for bus in range(count)]
    lengths = [draws.uniform(0.4, 1.6) for _ in range(count)]
    ohms = [(r * km, x * km) for (r, x), km in zip(conductors, lengths, strict=True)]
    drop_pu = _largest_drop(tree.paths_from(sources), loads, ohms) / (standard.base_kv * standard.base_kv)
    scale_km = min(standard.voltage_band_pu * draws.log_uniform(0.5, 3.0) / max(drop_pu, 1e-9), 2.0)
    trunk_mva = math.fsum(bus.load_mw for bus in loads) * draws.uniform(0.6, 1.3)
    if standard.substation_pu:
        scale_km = min(scale_km, 1.5 * standard.voltage_band_pu / max(drop_pu, 1e-9))
        drop_pu = _largest_drop(tree.paths_from([0]), loads, ohms) / (standard.base_kv * standard.base_kv)
        allowed_pu = standard.substation_pu - 1 + standard.voltage_band_pu
        scale_km = min(scale_km, allowed_pu * draws.uniform(0.7, 1.1) / drop_pu)
        trunk_mva *= 1.8

    def line(start: int, end: int, km: float, is_trunk: bool, is_tie: bool, has_switch: bool) -> Branch:
        r, x = _TRUNK_OHM_PER_KM if is_trunk else _LATERAL_OHM_PER_KM
        return Branch(
            from_bus=loads[start].name,
            to_bus=loads[end].name,
            r_ohm=rounded(r * km),
            x_ohm=rounded(x * km),
            length_km=rounded(km),
            rating_mva=rounded(trunk_mva * (1.0 if is_trunk else 0.5), 2) if standard.has_ratings else None,
            normally_open=is_tie,
            switchable=has_switch,
        )

    branches = []
    for bus, parent in enumerate(tree.parent[1:], 1):
        has_switch = draws.chance(standard.switchable_share) or bus in sources or parent in sources
        km = lengths[bus] * scale_km
        branches.append(line(parent, bus, km, bus < tree.trunk, is_tie=False, has_switch=has_switch))
    for start, end in draw_ties(draws, tree, min(math.ceil(standard.ties_per_bus * count), 12)):
        km = draws.uniform(1, 2.5) * scale_km
        branches.append(line(start, end, km, is_trunk=False, is_tie=True, has_switch=True))
    return branches


def _largest_drop(paths: dict[int, int], loads: Sequence[Bus], ohms: Sequence[tuple[float, float]]) -> float:
    """In kV squared, with all load served: enough to size the lines, which the simulator then judges."""
    mw = _downstream(paths, [bus.load_mw for bus in loads])
    mvar = _downstream(paths, [bus.load_mvar for bus in loads])
    drops = [0.0] * len(loads)
    for bus, upstream in paths.items():
        if bus != upstream:
            r, x = ohms[max(bus, upstream)]
            drops[bus] = drops[upstream] + r * mw[bus] + x * mvar[bus]
    return max(drops)


def _downstream(paths: dict[int, int], values: Sequence[float]) -> list[float]:
    """Each bus's value, plus those of the buses that are supplied through it."""
    totals = list(values)
    for bus, upstream in reversed(paths.items()):
        if bus != upstream:
            totals[upstream] += totals[bus]
    return totals
