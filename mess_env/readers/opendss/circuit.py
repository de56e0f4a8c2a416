"""The elements of an OpenDSS circuit as plain data, still with all their phases."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mess_env.case.errors import CaseError
from mess_env.readers.links import within_limit
from mess_env.readers.opendss.engine import BRANCH_CLASSES, Engine
from mess_env.readers.opendss.script import Definition, Script
from mess_env.readers.opendss.syntax import Parameter
from mess_env.readers.source import KM_PER_UNIT

PHASES = (1, 2, 3)  # node 0 is the ground, and higher nodes are neutrals
_DEFAULT_AMPS = 400.0  # OpenDSS's rating of a line that has none
_KM_PER_UNIT = KM_PER_UNIT | {"kft": 0.3048, "in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_PARTLY_OPEN = "the open phases of"
_SWITCH_CONTROLS = ("swtcontrol", "recloser", "relay", "fuse")
_SOURCES = ("generator", "pvsystem", "storage", "isource", "vccs")
_UNREPRESENTED = ("regcontrol", "fault", "indmach012", "upfc", "vsconverter", "gicline", "gictransformer")


class Terminal(NamedTuple):
    """Where one end or winding of an element is connected."""

    bus: str
    nodes: tuple[int, ...]  # one for each conductor


class Series(NamedTuple):
    """A line, or a reactor or capacitor between two buses."""

    place: str
    terminals: list[Terminal]
    is_open: bool
    is_switch: bool
    admittance_s: NDArray[np.complex128]  # (conductors, conductors)
    rating_a: float | None
    length_km: float | None


class Transformer(NamedTuple):
    """Impedances are per unit of the first winding's rating."""

    place: str
    terminals: list[Terminal]  # one for each winding
    is_open: bool
    is_switch: bool
    name: str
    phases: int
    mva: list[float]  # of each winding
    kv: list[float]  # of each winding: across it if there is one phase, else line to line
    r_pu: list[float]  # of each winding
    x_pu: list[float]  # between windings 1-2, 1-3 and 2-3


class Circuit(NamedTuple):
    """All of a circuit that the reduction needs."""

    source_kv: dict[str, float]  # line to line, by bus
    branches: list[Series | Transformer]
    loads_mva: dict[str, complex]  # by bus
    positions: dict[str, tuple[float, float]]  # by bus
    left_out: dict[str, list[Any]]  # the elements of each kind that the model has no place for


def read_circuit(engine: Engine, script: Script) -> Circuit:
    """What the script defined in the engine. This leaves every switch in the engine closed."""
    return _Reader(engine, script).circuit()


class _Reader:
    def __init__(self, engine: Engine, script: Script) -> None:
        self._engine, self._script = engine, script
        self._left_out: dict[str, list[Any]] = defaultdict(list)
        self._controlled = _controlled_switches(script)

    def circuit(self) -> Circuit:
        sources = {
            _buses(element)[0]: _numbers(element, "basekv")[0] * (3**0.5 if element.NumPhases == 1 else 1)
            for _, element in self._elements("vsource")
            if element.Enabled
        }
        is_open, buses = {}, set(sources)
        for kind in BRANCH_CLASSES:
            for name, element in self._elements(kind):
                if len(ends := set(_buses(element))) > 1:
                    buses |= ends
                    within_limit(len(buses), "buses", self._script.objects[kind][name].place)
                    is_open[kind, name] = self._is_open(kind, name, element)
                elif element.Enabled:
                    self._left_out[f"shunt `{kind}` elements"].append(name)
        for kind, name in is_open:
            if is_open[kind, name] or f"{kind}.{name}" in self._left_out.get(_PARTLY_OPEN, ()):
                self._close(kind, name)
        _insist_on_conductors(self._script)
        self._engine.build_admittances()
        branches = [self._branch(kind, name, is_open[kind, name]) for kind, name in is_open]
        self._note_other_elements()
        return Circuit(sources, branches, self._loads(), self._script.positions, self._left_out)

    def _element(self, kind: str, name: str) -> Any:
        self._engine.circuit.SetActiveElement(f"{kind}.{name}")
        return self._engine.circuit.ActiveCktElement

    def _elements(self, kind: str) -> Iterator[tuple[str, Any]]:
        for name in self._script.objects[kind]:
            yield name, self._element(kind, name)

    def _is_open(self, kind: str, name: str, element: Any) -> bool:
        if not element.Enabled or self._controlled.get(f"{kind}.{name}"):
            return True
        opened = [
            [element.IsOpen(terminal + 1, phase + 1) for phase in range(element.NumPhases)]
            for terminal in range(element.NumTerminals)
        ]
        phase_is_open = np.any(opened, axis=0)
        if phase_is_open.any() and not phase_is_open.all():
            self._left_out[_PARTLY_OPEN].append(f"{kind}.{name}")
        return bool(phase_is_open.all())

    def _close(self, kind: str, name: str) -> None:
        """The engine works out no admittances for what is disabled or open."""
        self._engine.apply("edit", kind, name, [Parameter("enabled", "yes")])
        for terminal in range(self._element(kind, name).NumTerminals):
            self._engine.apply("close", kind, name, [Parameter("", str(terminal + 1))])

    def _branch(self, kind: str, name: str, is_open: bool) -> Series | Transformer:
        element, definition = self._element(kind, name), self._script.objects[kind][name]
        place, is_switch = f"{definition.place}, {kind}.{name}", f"{kind}.{name}" in self._controlled
        nodes = np.reshape(element.NodeOrder, (element.NumTerminals, -1)).tolist()
        terminals = [Terminal(bus, tuple(own)) for bus, own in zip(_buses(element), nodes, strict=True)]
        if kind in ("transformer", "autotrans"):
            if any(tap != 1 for tap in _numbers(element, "taps")):
                self._left_out["the taps of `transformer`"].append(name)
            windings = _windings(element, place)
            return Transformer(place, terminals, is_open, is_switch, name, element.NumPhases, *windings)
        count = element.NumConductors
        admittance_s = -np.asarray(element.Yprim).view(complex).reshape(2 * count, -1)[:count, count:]
        if kind != "line":
            return Series(place, terminals, is_open, is_switch, admittance_s, None, None)
        is_marked = _is_yes(element.Properties("switch").Val)
        rating_a, length_km = self._rating_a(element, definition), self._length_km(element)
        return Series(
            place,
            terminals,
            is_open,
            is_switch or is_marked,
            admittance_s,
            rating_a,
            0.0 if is_marked else length_km,
        )

    def _rating_a(self, line: Any, definition: Definition) -> float | None:
        code = self._script.objects["linecode"].get(definition.properties.get("linecode", "").lower())
        is_stated = any(each and "normamps" in each.properties for each in (definition, code))
        amps = float(line.NormalAmps)
        return amps if amps > 0 and (is_stated or amps != _DEFAULT_AMPS) else None

    def _length_km(self, line: Any) -> float | None:
        """A line without a unit of length has that of its line code."""
        length, unit = _numbers(line, "length")[0], line.Properties("units").Val.lower()
        if unit not in _KM_PER_UNIT and (code := line.Properties("linecode").Val):
            self._engine.circuit.SetActiveClass("linecode")
            self._engine.circuit.ActiveClass.Name = code
            unit = self._engine.circuit.ActiveDSSElement.Properties("units").Val.lower()
        return length * _KM_PER_UNIT[unit] if unit in _KM_PER_UNIT else None

    def _loads(self) -> dict[str, complex]:
        loads, constant_power, variable = self._engine.circuit.Loads, 1, 0
        mva: dict[str, complex] = defaultdict(complex)
        for name, definition in self._script.objects["load"].items():
            loads.Name = name
            element = self._engine.circuit.ActiveCktElement
            if not element.Enabled:
                self._left_out["disabled `load` elements"].append(name)
                continue
            multiplier = self._engine.circuit.Solution.LoadMult if loads.Status == variable else 1.0
            mva[_buses(element)[0]] += complex(loads.kW, loads.kvar) / 1000 * multiplier
            if loads.Model != constant_power:
                self._left_out["the voltage dependence of `load`"].append(name)
            if definition.properties.keys() & {"yearly", "daily", "duty"}:
                self._left_out["the load shapes (a feeder follows its `profile`) of `load`"].append(name)
        return mva

    def _note_other_elements(self) -> None:
        for kind in (*_SOURCES, *_UNREPRESENTED):
            hint = " (sources belong under `microgrids`)" if kind in _SOURCES else ""
            self._left_out[f"`{kind}` elements{hint}"] = [name for name, _ in _enabled(self._script, kind)]


def _insist_on_conductors(script: Script) -> None:
    """The engine crashes at a line that has a spacing and nothing to put there."""
    for place, properties in script.objects["line"].values():
        given = {name for name, value in properties.items() if value}
        if "spacing" in given and not given & {"wires", "cncables", "tscables"}:
            raise CaseError(f"{place}: the line has a spacing, but no conductors; give its `wires`")


def _enabled(script: Script, kind: str) -> Iterator[tuple[str, dict[str, str]]]:
    for name, definition in script.objects[kind].items():
        if _is_yes(definition.properties.get("enabled", "yes")):
            yield name, definition.properties


def _controlled_switches(script: Script) -> dict[str, bool]:
    """Each element that a control or a fuse can open, and whether it holds it open."""
    found: dict[str, bool] = defaultdict(bool)
    for kind in _SWITCH_CONTROLS:
        for _, properties in _enabled(script, kind):
            element = properties.get("switchedobj") or properties.get("monitoredobj", "")
            state = properties.get("state") or properties.get("action") or properties.get("normal", "")
            words = re.findall(r"\w+", state.lower())
            found[element.lower()] |= bool(words) and all(word.startswith("o") for word in words)
    return dict(found)


def _windings(element: Any, place: str) -> tuple[list[float], list[float], list[float], list[float]]:
    """The `mva`, `kv`, `r_pu` and `x_pu` of a `Transformer`."""
    kva, kv, r_percent, x_percent = (_numbers(element, name) for name in ("kvas", "kvs", "%rs", "xscarray"))
    if len(kv) > 3:
        raise CaseError(f"{place}: found {len(kv)} windings; at most 3 can be read")
    if not all(1e-9 < value < 1e9 for value in (*kva, *kv)):
        raise CaseError(f"{place}: found kVAs {kva} and kVs {kv}; they must be positive, and of a real size")
    return [each / 1000 for each in kva], kv, [r / 100 for r in r_percent], [x / 100 for x in x_percent]


def _buses(element: Any) -> list[str]:
    return [name.partition(".")[0].lower() for name in element.BusNames]


def _numbers(element: Any, name: str) -> list[float]:
    words = re.findall(r"[^\s,\[\]()]+", element.Properties(name).Val)
    return [float(word.replace("----", "nan")) for word in words]


def _is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))
