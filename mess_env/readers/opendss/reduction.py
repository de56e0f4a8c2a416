"""From a circuit with phases and several voltage levels to a balanced feeder at one voltage.

A branch gets the impedance that gives the right voltage drop, as a mean over its phases, when its power is
shared equally among them. With self impedance Zs and mutual impedance Zm, that is Zs - Zm for three phases,
1.5 (Zs - Zm / 2) for two, 3 Zs for one, and 1.5 (Zs - Zm) for the legs of a 120/240 V service, at 208 V.
Impedances are per unit on a base of 1 MVA until they are written out.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mess_env.case.errors import CaseError, listing, warn
from mess_env.case.fields import Fields
from mess_env.case.graph import adjacency, reachable
from mess_env.readers.links import feeder, main_voltage, warn_left_out
from mess_env.readers.opendss.circuit import Circuit, Conductors, Element, Windings
from mess_env.readers.source import Source

_PHASES = (1, 2, 3)  # node 0 is the ground, and higher nodes are neutrals
_SAME_VOLTAGE = 0.02  # ratings are rounded: 2.4 kV to ground is 4.157 kV between lines, and not 4.16


class Level(NamedTuple):
    """The nominal voltage of a bus."""

    kv: float  # line to line; the square root of 3 times the voltage to ground
    split_phase: bool = False  # behind a centre-tapped transformer, so that nodes 1 and 2 are in opposition


class Equivalent(NamedTuple):
    """A balanced branch."""

    name: str
    ends: tuple[str, str]
    is_open: bool
    is_switch: bool
    phases: int
    impedance_pu: complex
    rating_mva: float | None
    length_km: float | None


def reduce_circuit(circuit: Circuit, source: Source) -> Fields:
    """The fields of the balanced `Network`. Warns of what it leaves out."""
    if not circuit.source_kv or not all(1e-9 < kv < 1e9 for kv in circuit.source_kv.values()):
        raise CaseError(f"{source}: the circuit needs an enabled source, with a positive basekv")
    levels = _levels(circuit)
    base_kv = main_voltage(level.kv for level in levels.values())
    banks = defaultdict(list)  # of one- and two-phase elements between the same buses, such as regulators
    for number, each in enumerate(_equivalents(circuit, levels, base_kv)):
        banks[(frozenset(each.ends), each.is_open) if each.phases < 3 else number].append(each)
    branches = [_bank(members) for members in banks.values()]
    branches += _open_points(branches, circuit, source)
    fed = reachable(circuit.source_kv, adjacency(branch.ends for branch in branches if not branch.is_open))
    if unfed := [name for bus, loads in circuit.loads_mva.items() if bus not in fed for name in loads]:
        warn(f"{source}: kept loads that no closed branch joins to a source: {listing(unfed)}")
    if any(branch.phases < 3 for branch in branches):
        warn(f"{source}: the feeder is unbalanced, and is read as a balanced one; see docs/opendss.md")
    warn_left_out(source, circuit.left_out)
    names = [*circuit.source_kv, *(end for branch in branches for end in branch.ends), *circuit.loads_mva]
    only_switches = source.option("only_switches")
    links = [_branch(branch, base_kv, only_switches, circuit) for branch in branches]
    buses = [_bus(name, circuit) for name in dict.fromkeys(names)]
    return feeder(base_kv, buses, links, circuit.source_pu, source)


def _place(name: str, circuit: Circuit) -> str:
    return f"{circuit.places[name]}, {name}" if name in circuit.places else name


def _bus(name: str, circuit: Circuit) -> Fields:
    """Messages about a bus name its largest load."""
    loads = circuit.loads_mva.get(name, {})
    mva, largest = sum(loads.values(), 0j), max(loads, key=lambda load: loads[load].real, default="")
    bus = Fields({"name": name, "load_mw": mva.real, "load_mvar": mva.imag}, _place(largest, circuit))
    bus.update(zip("xy", circuit.positions.get(name, ()), strict=False))
    return bus


def _branch(branch: Equivalent, base_kv: float, only_switches: bool, circuit: Circuit) -> Fields:
    ohm = branch.impedance_pu * base_kv**2
    # Inverting matrices leaves noise, which would make a fingerprint depend on the machine.
    r_ohm, x_ohm = (float(f"{z:.9g}") if abs(z) > 1e-9 * abs(ohm) else 0.0 for z in (ohm.real, ohm.imag))
    fields = {
        "from_bus": branch.ends[0],
        "to_bus": branch.ends[1],
        "r_ohm": r_ohm,
        "x_ohm": x_ohm,
        "rating_mva": branch.rating_mva,
        "length_km": branch.length_km,
        "normally_open": branch.is_open,
        "switchable": branch.is_open or branch.is_switch or not only_switches,
    }
    return Fields(fields, _place(branch.name, circuit))


def _levels(circuit: Circuit) -> dict[str, Level]:
    """The level of each bus that a source reaches, over closed branches if it can."""
    at_bus = defaultdict(list)
    for element in circuit.elements:
        for number, bus in enumerate(element.buses):
            at_bus[bus].append((element, number))
    levels: dict[str, Level] = {}
    queue = deque((bus, Level(kv)) for bus, kv in circuit.source_kv.items())
    while queue:
        bus, level = queue.popleft()
        if bus not in levels:
            levels[bus] = level
            for element, near in at_bus[bus]:
                add = queue.append if element.open_at else queue.appendleft
                for far, other in enumerate(element.buses):
                    add((other, _across(element, near, far, level)))
    return levels


def _across(element: Element, near: int, far: int, level: Level) -> Level:
    """The level at the end or winding `far`, if `near` is at `level`."""
    if not isinstance(windings := element.parts, Windings):
        return level
    kv = _rated_kv(element, windings)
    if math.isclose(kv[far], kv[near], rel_tol=_SAME_VOLTAGE):
        return level  # a regulator
    return Level(kv[far], split_phase=windings.phases == 1 and element.buses.count(element.buses[far]) == 2)


def _rated_kv(element: Element, windings: Windings) -> list[float]:
    """The line-to-line voltage of the level that each winding is made for."""
    to_ground = (windings.phases == 1 and len(_phases(nodes)) < 2 for nodes in element.nodes)
    return [kv * math.sqrt(3) if is_so else kv for kv, is_so in zip(windings.kv, to_ground, strict=True)]


def _phases(nodes: list[int]) -> list[int]:
    """The positions of the conductors that are neither neutrals nor grounded."""
    return [position for position, node in enumerate(nodes) if node in _PHASES]


def _equivalents(circuit: Circuit, levels: dict[str, Level], base_kv: float) -> Iterator[Equivalent]:
    for element in circuit.elements:
        if isinstance(parts := element.parts, Windings):
            rated = zip(element.buses, _rated_kv(element, parts), strict=True)
            ratios = [kv / levels[bus].kv if bus in levels else 1.0 for bus, kv in rated]
            if not math.isclose(min(ratios), max(ratios), rel_tol=_SAME_VOLTAGE):
                circuit.left_out["the off-nominal ratio of `transformer`"].append(parts.name)
            yield from _transformer(element, parts, scale=ratios[1] ** 2)
        elif not _phases(element.nodes[0]):
            circuit.left_out["neutral conductors"].append(element.name)
        else:
            try:
                yield _series(element, parts, levels.get(element.buses[0], Level(base_kv)))
            except np.linalg.LinAlgError:
                place = _place(element.name, circuit)
                raise CaseError(f"{place}: it conducts nothing; give it an impedance, or remove it") from None


def _series(element: Element, conductors: Conductors, level: Level) -> Equivalent:
    """Neutrals are taken to be grounded at both ends, which is Kron's reduction."""
    (start, end), phases = element.buses, _phases(element.nodes[0])
    impedance_ohm = np.linalg.inv(conductors.admittance_s[np.ix_(phases, phases)])
    nodes, amps = np.array(element.nodes[0])[phases], conductors.rating_a
    current = np.exp(1j * nodes * (np.pi if level.split_phase else -2 * np.pi / 3))
    mean_ohm = current.conj() @ impedance_ohm @ current / len(phases)
    impedance_pu = complex(3 / len(phases) * mean_ohm / level.kv**2)
    rating_mva = amps and len(phases) * amps / 1000 * level.kv / math.sqrt(3)
    switching = (element.name, (start, end), bool(element.open_at), element.is_switch)
    return Equivalent(*switching, len(set(nodes)), impedance_pu, rating_mva, conductors.length_km)


def _transformer(element: Element, windings: Windings, scale: float) -> Iterator[Equivalent]:
    """A branch between two buses, or a star around a bus of its own. Windings at one bus are in parallel."""
    x = windings.x_pu
    x_arms = [x[0] / 2] * 2 if len(x) == 1 else [sum(x) / 2 - opposite for opposite in reversed(x)]
    arms, ratings = defaultdict(list), defaultdict[str, float](float)
    for bus, r, x_arm, mva in zip(element.buses, windings.r_pu, x_arms, windings.mva, strict=True):
        arms[bus].append(complex(r, x_arm) * scale / windings.mva[0])
        ratings[bus] += mva
    first, second, *third = arms
    if third:
        branches = [
            ((bus, f"transformer_{windings.name}"), arm, ratings[bus]) for bus, (arm,) in arms.items()
        ]
    else:
        branches = [((first, second), sum(map(_in_parallel, arms.values())), min(ratings.values()))]
    for ends, impedance_pu, mva in branches:
        switching = (element.name, ends, not element.open_at.isdisjoint(ends), element.is_switch)
        yield Equivalent(*switching, windings.phases, impedance_pu, mva, length_km=None)


def _in_parallel(impedances: list[complex]) -> complex:
    admittance = sum(1 / each for each in impedances) if all(impedances) else 0
    return 1 / admittance if admittance else 0j


def _bank(members: list[Equivalent]) -> Equivalent:
    ratings = [member.rating_mva for member in members if member.rating_mva]
    lengths = [member.length_km for member in members if member.length_km is not None]
    return members[0]._replace(
        impedance_pu=_in_parallel([member.impedance_pu for member in members]),
        rating_mva=sum(ratings) if len(ratings) == len(members) else None,
        length_km=max(lengths) if len(lengths) == len(members) else None,
        is_switch=any(member.is_switch for member in members),
    )


def _open_points(branches: list[Equivalent], circuit: Circuit, source: Source) -> list[Equivalent]:
    """Ties where a script ends a line at a spare bus, `300_open` for `300`, to show that it is open."""
    degree = Counter(end for branch in branches for end in branch.ends)
    ties = [
        Equivalent("", (spare, bus), True, True, phases=3, impedance_pu=0j, rating_mva=None, length_km=0.0)
        for spare, count in degree.items()
        if count == 1 and spare not in circuit.loads_mva
        if (bus := spare.removesuffix("_open")) != spare and bus in degree
    ]
    if ties:
        warn(f"{source}: added ties at the open points {listing(['-'.join(tie.ends) for tie in ties])}")
    return ties
