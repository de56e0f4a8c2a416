"""The circuit that an OpenDSS script leaves in the engine, as plain data, still with all its phases."""

import re
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mess_env.case.errors import CaseError, listing, warn
from mess_env.readers.links import within_limit
from mess_env.readers.opendss.engine import Engine, Refused
from mess_env.readers.opendss.script import BRANCH_CLASSES, UNSTATED_AMPS, Script
from mess_env.readers.source import KM_PER_UNIT, tidy

_KM_PER_UNIT = KM_PER_UNIT | {"kft": 0.3048, "in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_UNITS = ("none", "mi", "kft", "km", "m", "ft", "in", "cm", "mm")  # in the engine's order
_PROTECTION = ("recloser", "relay", "fuse")
_SOURCES = ("generator", "pvsystem", "storage", "isource", "vccs")
_UNREPRESENTED = ("regcontrol", "fault", "indmach012", "upfc", "vsconverter", "gicline", "gictransformer")


class Conductors(NamedTuple):
    """Those of a line, or of a reactor or capacitor between two buses."""

    admittance_s: NDArray[np.complex128]  # (conductors, conductors)
    rating_a: float | None = None
    length_km: float | None = None


class Windings(NamedTuple):
    """Those of a transformer. Impedances are per unit of the first one's rating."""

    name: str  # without the class
    phases: int
    mva: list[float]
    kv: list[float]  # across the winding if there is one phase, else line to line
    r_pu: list[float]
    x_pu: list[float]  # between windings 1-2, 1-3 and 2-3


class Element(NamedTuple):
    """What joins buses."""

    name: str  # as in `line.l1`
    buses: list[str]  # of each end or winding
    nodes: list[list[int]]  # of each conductor at each of those buses
    open_at: set[str]  # the buses from which it is cut off
    is_switch: bool
    parts: Conductors | Windings


class Circuit(NamedTuple):
    """All of a circuit that the reduction needs."""

    source_kv: dict[str, float]  # line to line, by bus
    source_pu: dict[str, float]
    elements: list[Element]
    loads_mva: dict[str, dict[str, complex]]  # at nominal voltage, by bus and by name
    places: dict[str, str]  # the file and line that define each element and load
    positions: dict[str, tuple[float, float]]  # by bus
    left_out: dict[str, list[str]]  # names, by what the model has no place for
    assumptions: dict[str, Any]  # for `check` to show


def read_circuit(path: Path, encoding: str | None) -> Circuit:
    """Run a script, and read the result. This changes the settings of every engine in the process."""
    script = Script(engine := Engine(), path, encoding)
    print("after the last line", file=sys.stderr, flush=True)
    try:
        return _Reader(engine, script, path).circuit()
    except (Refused, engine.error) as reason:
        raise CaseError(f"{path}: {reason}") from None


class _Reader:
    def __init__(self, engine: Engine, script: Script, path: Path) -> None:
        self._engine, self._script, self._path = engine, script, path
        controls = engine.elements("swtcontrol", *_PROTECTION)
        self._switches = {_text(control, "switchedobj") for _, control in controls if control.Enabled}

    def circuit(self) -> Circuit:
        engine, script, solution = self._engine, self._script, self._engine.circuit.Solution
        assumed = {"load_mult": solution.LoadMult, "year": solution.Year, "not_run": sorted(script.skipped)}
        if any(command.startswith(("makeposseq", "cktmodel")) for command in script.skipped):
            warn(f"{self._path}: each load is read as written, not as one phase of a positive-sequence model")
        self._settle_switches()
        for name, element in engine.elements(*_SOURCES, *_UNREPRESENTED):
            hint = " (sources belong under `microgrids`)" if name.startswith(_SOURCES) else ""
            self._leave_out(element.Enabled, f"`{{}}` elements{hint}", name)
        sources = [self._source(*each) for each in engine.elements("vsource") if each[1].Enabled]
        kv, pu = {bus: kv for bus, kv, _ in sources}, {bus: pu for bus, _, pu in sources}
        # The engine works out admittances only for what is enabled and closed.
        open_at = [self._close_branch(*each) for each in engine.elements(*BRANCH_CLASSES)]
        shares = [self._close_load(*each) for each in engine.elements("load")]
        scaled = self._load_admittances(solution.Year, solution.LoadMult)
        within_limit(engine.circuit.NumBuses, "buses", self._path)
        found = zip(engine.elements(*BRANCH_CLASSES), open_at, strict=True)
        elements = [self._element(*each, buses) for each, buses in found if buses is not None]
        loads = self._loads(shares, scaled)
        return Circuit(kv, pu, elements, loads, script.places, script.positions, script.left_out, assumed)

    def _leave_out(self, condition: object, what: str, name: str) -> None:
        if condition:
            kind, _, own = name.partition(".")
            self._script.left_out[what.format(kind)].append(own)

    def _settle_switches(self) -> None:
        """A `SwtControl` acts in the next solution. Protection acts only in the script's own."""
        events = "\n".join(self._engine.circuit.Solution.EventLog).lower()
        if tripped := re.findall(rf"element=((?:{'|'.join(_PROTECTION)})\.[^,]+).*(?:blown|opened)", events):
            warn(f"{self._path}: {listing(dict.fromkeys(tripped))} tripped when the script was solved")
        for _, element in self._engine.elements(*_PROTECTION):
            element.Enabled = False
        if any(self._engine.elements("swtcontrol")):
            with suppress(Refused):  # as when regulators do not settle
                self._engine.run("solve")

    def _source(self, name: str, source: Any) -> tuple[str, float, float]:
        if (hz := _numbers(source, "frequency")[0]) != (base_hz := self._engine.circuit.Solution.Frequency):
            warn(
                f"{self._path}: {name} runs at {hz:g} Hz, so OpenDSS finds no power at {base_hz:g} Hz, and "
                "rescales earlier reactances to that; set the base frequency before `New Circuit`"
            )
        kv = _numbers(source, "basekv")[0] * (3**0.5 if source.NumPhases == 1 else 1)
        return _buses(source)[0], kv, _numbers(source, "pu")[0]

    def _close_branch(self, name: str, element: Any) -> set[str] | None:
        """Returns the buses from which the element was cut off, or None for a shunt."""
        buses = np.array(_buses(element))
        if len(set(buses)) == 1:
            self._leave_out(element.Enabled, "shunt `{}` elements", name)
            return None
        was_open, element.Enabled = _close(element)[:, : element.NumPhases], True
        if len(buses) == 2 and was_open.any(axis=0).all():  # each phase at one end or the other
            return set(map(str, buses))
        cut_off = {str(bus) for bus in buses if was_open[buses == bus].all()}
        self._leave_out(was_open.any() and not cut_off, "the open phases of `{}`, so that it is closed", name)
        return cut_off

    def _close_load(self, name: str, load: Any) -> float:
        """Returns the share of the load's phases that were connected."""
        (was_open,), shaped = _close(load), any(_text(load, shape) for shape in ("yearly", "daily", "duty"))
        share = 1 - float(was_open[: load.NumPhases].mean())
        self._leave_out(not share, "disabled or opened `load` elements", name)
        self._leave_out(share and was_open.any(), "the open conductors of `load`", name)
        self._leave_out(share and _text(load, "model") != "1", "the voltage dependence of `load`", name)
        self._leave_out(share and shaped, "the load shapes (a feeder follows its `profile`) of `load`", name)
        return share

    def _load_admittances(self, year: int, load_mult: float) -> list[complex]:
        """Has the admittances of all elements worked out, and returns one number for each load."""
        self._engine.run("set", "", [("year", str(year)), ("loadmult", str(load_mult))])
        self._engine.run("buildy")
        self._engine.run("calcvoltagebases")
        return [complex(*load.Yprim[:2]) if load.Enabled else 0 for _, load in self._engine.elements("load")]

    def _loads(self, shares: list[float], scaled: list[complex]) -> dict[str, dict[str, complex]]:
        """The engine reports each load before growth and `LoadMult`. Its admittance shows their effect."""
        plain = self._load_admittances(year=0, load_mult=1)
        loads, active = defaultdict[str, dict[str, complex]](dict), self._engine.circuit.Loads
        for active.idx, (share, y, plain_y) in enumerate(zip(shares, scaled, plain, strict=True), 1):
            if share:
                mva = complex(active.kW, active.kvar) / 1000 * tidy((y / (plain_y or 1)).real) * share
                loads[_buses(self._engine.circuit.ActiveCktElement)[0]][self._engine.active] = mva
        return dict(loads)

    def _element(self, name: str, element: Any, open_at: set[str]) -> Element:
        nodes = np.reshape(element.NodeOrder, (element.NumTerminals, -1)).tolist()
        is_marked = name.startswith("line.") and _text(element, "switch") == "yes"
        found = (name, _buses(element), nodes, open_at, is_marked or name in self._switches)
        if name.startswith(("transformer.", "autotrans.")):
            return Element(*found, self._windings(name, element))
        count = element.NumConductors
        admittance_s = -np.asarray(element.Yprim).view(complex).reshape(2 * count, -1)[:count, count:]
        if not name.startswith("line."):
            return Element(*found, Conductors(admittance_s))
        rating_a = amps if 0 < (amps := float(element.NormalAmps)) != UNSTATED_AMPS else None
        length_km = 0.0 if is_marked else self._length_km(element)
        return Element(*found, Conductors(admittance_s, rating_a, length_km))

    def _length_km(self, line: Any) -> float | None:
        """A line without a unit of length has that of its line code."""
        length, unit = _numbers(line, "length")[0], _text(line, "units")
        if unit not in _KM_PER_UNIT and (code := _text(line, "linecode")):
            self._engine.circuit.LineCodes.Name = code
            unit = _UNITS[self._engine.circuit.LineCodes.Units]
        return length * _KM_PER_UNIT[unit] if unit in _KM_PER_UNIT else None

    def _windings(self, name: str, element: Any) -> Windings:
        kva, kv, r, x, taps = (_numbers(element, key) for key in ("kvas", "kvs", "%rs", "xscarray", "taps"))
        if len(kv) > 3 or not all(1e-9 < value < 1e9 for value in (*kva, *kv)):
            raise CaseError(
                f"{self._script.places.get(name, self._path)}, {name}: found kVAs {kva} and kVs {kv}; "
                "there can be at most 3 windings, and their ratings must be positive and of a real size"
            )
        self._leave_out(any(tap != 1 for tap in taps), "the taps of `transformer`", name)
        mva, r_pu, x_pu = [each / 1000 for each in kva], [p / 100 for p in r], [p / 100 for p in x]
        return Windings(name.partition(".")[2], element.NumPhases, mva, kv, r_pu, x_pu)


def _close(element: Any) -> NDArray[np.bool_]:
    """Close an element. Returns which conductors were open or disabled, (terminals, conductors)."""
    was_open = np.zeros((element.NumTerminals, element.NumConductors), bool)
    for terminal, conductor in np.ndindex(was_open.shape):
        if element.IsOpen(terminal + 1, conductor + 1):
            was_open[terminal, conductor] = True
            element.Close(terminal + 1, conductor + 1)
    return was_open | (not element.Enabled)


def _buses(element: Any) -> list[str]:
    return [name.partition(".")[0].lower() for name in element.BusNames]


def _numbers(element: Any, name: str) -> list[float]:
    return [float(word.replace("----", "nan")) for word in re.findall(r"[^\s,\[\]()]+", _text(element, name))]


def _text(element: Any, name: str) -> str:
    return str(element.Properties(name).Val).lower()
