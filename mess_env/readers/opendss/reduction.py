"""From a circuit with phases and several voltage levels to a balanced feeder at one voltage.

A branch gets the impedance that gives the right voltage drop, as a mean over its phases, when its power is
shared equally among them. Impedances are per unit on a base of 1 MVA until they are written out.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mess_env.case.errors import CaseError, listing, warn
from mess_env.case.fields import Fields
from mess_env.readers.links import feeder, main_voltage, warn_left_out
from mess_env.readers.opendss.circuit import PHASES, Circuit, Series, Terminal, Transformer
from mess_env.readers.source import Source

_SAME_VOLTAGE = 0.02  # ratings are rounded: 2.4 kV to ground is 4.157 kV between lines, and not 4.16


class Level(NamedTuple):
    """The nominal voltage of a bus."""

    kv: float  # line to line; the square root of 3 times the voltage to ground
    split_phase: bool = False  # behind a centre-tapped transformer, so that nodes 1 and 2 are in opposition


class Equivalent(NamedTuple):
    """A balanced branch."""

    place: str
    ends: tuple[str, str]
    phases: int
    impedance_pu: complex
    rating_mva: float | None
    length_km: float | None
    is_open: bool
    is_switch: bool


def reduce_circuit(circuit: Circuit, source: Source) -> Fields:
    """The fields of the balanced `Network`. Warns of what it leaves out."""
    if not circuit.source_kv or not all(1e-9 < kv < 1e9 for kv in circuit.source_kv.values()):
        raise CaseError(f"{source}: the circuit needs an enabled source, with a positive basekv")
    levels = _levels(circuit)
    base_kv = main_voltage(level.kv for level in levels.values())
    elements = [
        each for branch in circuit.branches for each in _equivalents(branch, levels, base_kv, circuit)
    ]
    branches = _banked(elements)
    branches += _open_points(branches, circuit, source)
    names = [*circuit.source_kv, *(end for branch in branches for end in branch.ends), *circuit.loads_mva]
    if any(element.phases < 3 for element in elements):
        warn(f"{source}: the feeder is unbalanced, and is read as a balanced one; see docs/opendss.md")
    warn_left_out(source, circuit.left_out)
    only_switches = source.option("only_switches")
    return feeder(
        base_kv,
        [_bus(name, circuit) for name in dict.fromkeys(names)],
        [_branch(branch, base_kv, only_switches) for branch in branches],
        source,
    )


def _bus(name: str, circuit: Circuit) -> Fields:
    load = circuit.loads_mva.get(name, 0j)
    bus = Fields({"name": name, "load_mw": load.real, "load_mvar": load.imag})
    bus.update(zip("xy", circuit.positions.get(name, ()), strict=False))
    return bus


def _branch(branch: Equivalent, base_kv: float, only_switches: bool) -> Fields:
    ohm = branch.impedance_pu * base_kv**2
    fields = {
        "from_bus": branch.ends[0],
        "to_bus": branch.ends[1],
        # Inverting matrices leaves noise, which would make a fingerprint depend on the machine.
        "r_ohm": _rounded(ohm.real, abs(ohm)),
        "x_ohm": _rounded(ohm.imag, abs(ohm)),
        "rating_mva": branch.rating_mva,
        "length_km": branch.length_km,
        "normally_open": branch.is_open,
        "switchable": branch.is_open or branch.is_switch or not only_switches,
    }
    return Fields(fields, branch.place)


def _rounded(part: float, magnitude: float) -> float:
    return float(f"{part:.9g}") if abs(part) > 1e-9 * magnitude else 0.0


def _levels(circuit: Circuit) -> dict[str, Level]:
    """The level of each bus that a source reaches, over closed branches if it can."""
    at_bus = defaultdict(list)
    for branch in circuit.branches:
        for number, terminal in enumerate(branch.terminals):
            at_bus[terminal.bus].append((branch, number))
    levels: dict[str, Level] = {}
    queue = deque((bus, Level(kv)) for bus, kv in circuit.source_kv.items())
    while queue:
        bus, level = queue.popleft()
        if bus not in levels:
            levels[bus] = level
            for branch, near in at_bus[bus]:
                add = queue.append if branch.is_open else queue.appendleft
                for far, terminal in enumerate(branch.terminals):
                    add(
                        (
                            terminal.bus,
                            level if isinstance(branch, Series) else _across(branch, near, far, level),
                        )
                    )
    return levels


def _across(transformer: Transformer, near: int, far: int, level: Level) -> Level:
    """The level at winding `far`, if winding `near` is at `level`."""
    kv = _rated_kv(transformer, far)
    if math.isclose(kv, _rated_kv(transformer, near), rel_tol=_SAME_VOLTAGE):
        return level  # a regulator
    buses = [terminal.bus for terminal in transformer.terminals]
    return Level(kv, split_phase=transformer.phases == 1 and buses.count(buses[far]) == 2)


def _rated_kv(transformer: Transformer, winding: int) -> float:
    """The line-to-line voltage of the level that a winding is made for."""
    to_ground = transformer.phases == 1 and len(_phases(transformer.terminals[winding])) < 2
    return transformer.kv[winding] * (math.sqrt(3) if to_ground else 1.0)


def _phases(terminal: Terminal) -> list[int]:
    """The positions of the conductors that are neither neutrals nor grounded."""
    return [position for position, node in enumerate(terminal.nodes) if node in PHASES]


def _equivalents(
    branch: Series | Transformer, levels: dict[str, Level], base_kv: float, circuit: Circuit
) -> Iterator[Equivalent]:
    if isinstance(branch, Transformer):
        ratios = [
            _rated_kv(branch, winding) / levels[terminal.bus].kv if terminal.bus in levels else 1.0
            for winding, terminal in enumerate(branch.terminals)
        ]
        if not math.isclose(min(ratios), max(ratios), rel_tol=_SAME_VOLTAGE):
            circuit.left_out["the off-nominal ratio of `transformer`"].append(branch.name)
        yield from _transformer(branch, scale=ratios[1] ** 2)
    elif _phases(branch.terminals[0]):
        yield _series(branch, levels.get(branch.terminals[0].bus, Level(base_kv)))
    else:
        circuit.left_out["neutral conductors"].append(branch.place.rpartition(", ")[2])


def _series(element: Series, level: Level) -> Equivalent:
    """Neutrals are taken to be grounded at both ends, which is Kron's reduction."""
    start, end = element.terminals
    phases = _phases(start)
    try:
        impedance_ohm = np.linalg.inv(element.admittance_s[np.ix_(phases, phases)])
    except np.linalg.LinAlgError:
        raise CaseError(f"{element.place}: it conducts nothing; give it an impedance, or remove it") from None
    angles = np.array(start.nodes)[phases] * (np.pi if level.split_phase else -2 * np.pi / 3)
    current, count = np.exp(1j * angles), len(set(np.array(start.nodes)[phases]))
    mean_ohm = current.conj() @ impedance_ohm @ current / len(phases)
    impedance_pu = complex(3 / len(phases) * mean_ohm / level.kv**2)
    rating_mva = element.rating_a and len(phases) * element.rating_a / 1000 * level.kv / math.sqrt(3)
    return Equivalent(
        element.place,
        (start.bus, end.bus),
        count,
        impedance_pu,
        rating_mva,
        element.length_km,
        element.is_open,
        element.is_switch,
    )


def _transformer(transformer: Transformer, scale: float) -> Iterator[Equivalent]:
    """A branch between two buses, or a star around a bus of its own. Windings at one bus are in parallel."""
    x = transformer.x_pu
    x_arms = [x[0] / 2] * 2 if len(x) == 1 else [sum(x) / 2 - opposite for opposite in reversed(x)]
    arms, ratings = defaultdict(list), defaultdict[str, float](float)
    for terminal, r, x_arm, mva in zip(
        transformer.terminals, transformer.r_pu, x_arms, transformer.mva, strict=True
    ):
        arms[terminal.bus].append(complex(r, x_arm) * scale / transformer.mva[0])
        ratings[terminal.bus] += mva

    def branch(ends: tuple[str, str], impedance_pu: complex, mva: float, is_open: bool) -> Equivalent:
        return Equivalent(
            transformer.place,
            ends,
            transformer.phases,
            impedance_pu,
            mva,
            None,
            is_open,
            transformer.is_switch,
        )

    first, second, *third = arms
    if third:
        for bus, (arm,) in arms.items():
            yield branch((bus, f"transformer_{transformer.name}"), arm, ratings[bus], transformer.is_open)
    else:
        impedance_pu = _in_parallel(arms[first]) + _in_parallel(arms[second])
        yield branch((first, second), impedance_pu, min(ratings.values()), transformer.is_open)


def _in_parallel(impedances: list[complex]) -> complex:
    admittance = sum(1 / each for each in impedances) if all(impedances) else 0
    return 1 / admittance if admittance else 0j


def _banked(elements: Iterable[Equivalent]) -> list[Equivalent]:
    """With the one- and two-phase elements between the same buses as one branch, such as three regulators."""
    banks: dict[object, list[Equivalent]] = defaultdict(list)
    for number, element in enumerate(elements):
        banks[(frozenset(element.ends), element.is_open) if element.phases < 3 else number].append(element)
    return [_bank(members) for members in banks.values()]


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
        Equivalent(str(source), (spare, bus), 3, 0j, None, 0.0, is_open=True, is_switch=True)
        for spare, count in degree.items()
        if count == 1 and spare not in circuit.loads_mva
        if (bus := spare.removesuffix("_open")) != spare and bus in degree
    ]
    if ties:
        warn(f"{source}: added ties at the open points {listing(['-'.join(tie.ends) for tie in ties])}")
    return ties
