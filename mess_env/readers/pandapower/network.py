"""Feeders from pandapower networks and their JSON files.

The JSON is read as plain data. pandapower's own reader would import whichever classes the file names.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError
from mess_env.case.fields import Fields
from mess_env.readers.links import feeder, main_voltage, warn_left_out, within_limit
from mess_env.readers.pandapower.tables import Element, read_table, tables_of
from mess_env.readers.source import Source

_UNLIMITED_KA = 1_000  # converters write 99999 for no limit
_DC = ("vsc", "dcline", "line_dc", "load_dc")
# The tables that the model has no place for, each with the advice that a warning gives.
_UNREPRESENTED = {
    **dict.fromkeys(("gen", "asymmetric_sgen", "storage"), " (sources belong under `microgrids`)"),
    "sgen": " (a microgrid's `solar` can name this file)",
    **dict.fromkeys(("shunt", "ward", "xward", "motor", "svc", "ssc", "tcsc", *_DC), ""),
}
_WINDINGS = ("hv", "mv", "lv")


def is_pandapower(content: Any) -> bool:
    """Whether this is a network object, or the parsed content of its JSON file."""
    return isinstance(content, Mapping) and (content.get("_class") == "pandapowerNet" or "bus" in content)


def read_pandapower(net: Any, source: Source) -> Fields:
    """The feeder in a network object, or in the parsed content of its JSON file."""
    return _Converter(tables_of(net, source), source).network()


class _Converter:
    def __init__(self, net: Mapping[str, Any], source: Source) -> None:
        self._source = source
        self._only_switches = source.option("only_switches")
        self._table = partial(read_table, net, source=source)
        self._left_out: dict[str, list[Any]] = defaultdict(list)
        self._all_buses = {bus.key: bus for bus in self._table("bus")}
        self._geodata = {row.key: row for row in self._table("bus_geodata")}  # before pandapower 3
        self._buses = {key: self._bus(bus) for key, bus in self._all_buses.items() if bus.in_service}
        within_limit(len(self._buses), "buses", source)
        if not self._buses:
            raise CaseError(f"{source}: the network has no bus in service")
        self._left_out["buses out of service"] = [key for key in self._all_buses if key not in self._buses]
        self._switches: dict[tuple[str, Any], list[Element]] = defaultdict(list)
        for switch in self._table("switch"):
            self._switches[str(switch.columns.get("et")), switch.reference("element")].append(switch)
        self._add_loads()
        self._base_kv = main_voltage(map(self._kv, self._buses))

    def network(self) -> Fields:
        branches = [*self._lines(), *self._transformers(), *self._impedances(), *self._couplers()]
        branches += self._three_winding_transformers()
        for name, advice in _UNREPRESENTED.items():
            self._left_out[f"`{name}` elements{advice}"] = [e.key for e in self._table(name) if e.in_service]
        warn_left_out(self._source, self._left_out)
        buses, source_pu = list(self._buses.values()), dict(self._external_grids())
        return feeder(self._base_kv, buses, [*filter(None, branches)], source_pu, self._source)

    def _external_grids(self) -> Iterator[tuple[str, float]]:
        """Their buses and voltages. Few cases need them, so a faulty table is no error here."""
        with suppress(CaseError):
            for grid in self._table("ext_grid"):
                if grid.in_service and (bus := self._buses.get(grid.reference("bus"))):
                    yield bus["name"], grid.number("vm_pu", 1.0)

    def _bus(self, bus: Element) -> Fields:
        name = bus.columns.get("name") if self._source.option("bus_names") == "name" else bus.key
        if not isinstance(name, str | Real) or name != name:
            raise CaseError(f"{bus.place}: the bus has no name; name it, or use `bus_names: index`")
        position = _position(self._geodata.get(bus.key, bus))
        return Fields({"name": str(name), "load_mw": 0.0, "load_mvar": 0.0, **position}, bus.place)

    def _kv(self, key: Any) -> float:
        return self._all_buses[key].positive("vn_kv")

    def _ends(self, element: Element, *columns: str) -> list[Any]:
        """The indices of the buses that these columns name."""
        for column in columns:
            if (key := element.reference(column)) not in self._all_buses:
                raise CaseError(f"{element.place}: {column} is {key}, which is not in the bus table")
        return list(map(element.reference, columns))

    def _add_loads(self) -> None:
        for table, phases in (("load", [""]), ("asymmetric_load", ["_a", "_b", "_c"])):
            for load in self._table(table):
                bus = self._buses.get(self._ends(load, "bus")[0])
                if bus is None or not load.in_service:
                    self._left_out[f"`{table}` elements out of service"].append(load.key)
                    continue
                scaling = load.number("scaling", 1)
                bus["load_mw"] += scaling * sum(load.number(f"p{phase}_mw") for phase in phases)
                bus["load_mvar"] += scaling * sum(load.number(f"q{phase}_mvar", 0) for phase in phases)
                if len(phases) > 1:
                    self._left_out["the imbalance between phases of `asymmetric_load`"].append(load.key)
                if any(load.number(column, 0) for column in load.columns if str(column).startswith("const_")):
                    self._left_out["the voltage dependence of `load`"].append(load.key)

    def _branch(
        self,
        element: Element,
        ends: list[Any],
        per_unit: complex,
        rating_mva: float | None,
        switches: list[Element],
        length_km: float | None = None,
    ) -> Fields | None:
        """A branch, from its impedance per unit on a base of 1 MVA."""
        if not all(end in self._buses for end in ends):
            self._left_out["branches at buses out of service"].append(element.place.rpartition(", ")[2])
            return None
        is_open = not (element.in_service and all(switch.columns.get("closed", True) for switch in switches))
        fields = {
            "from_bus": self._buses[ends[0]]["name"],
            "to_bus": self._buses[ends[1]]["name"],
            "r_ohm": per_unit.real * self._base_kv**2,
            "x_ohm": per_unit.imag * self._base_kv**2,
            "rating_mva": rating_mva,
            "length_km": length_km,
            "normally_open": is_open,
            "switchable": is_open or bool(switches) or not self._only_switches,
        }
        return Fields(fields, element.place)

    def _lines(self) -> Iterator[Fields | None]:
        for line in self._table("line"):
            ends, parallel = self._ends(line, "from_bus", "to_bus"), line.positive("parallel", 1)
            kv, ka = self._kv(ends[0]), line.number("max_i_ka", 0)
            km = line.number("length_km")
            ohm = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * km
            mva = math.sqrt(3) * kv * ka * line.number("df", 1) * parallel if 0 < ka < _UNLIMITED_KA else None
            if line.number("c_nf_per_km", 0) or line.number("g_us_per_km", 0):
                self._left_out["the charging of `line`"].append(line.key)
            yield self._branch(line, ends, ohm / parallel / kv**2, mva, self._switches["l", line.key], km)

    def _transformers(self) -> Iterator[Fields | None]:
        for trafo in self._table("trafo"):
            ends = self._ends(trafo, "hv_bus", "lv_bus")
            mva = trafo.positive("sn_mva") * trafo.positive("parallel", 1)
            high = trafo.positive("vn_hv_kv") / self._kv(ends[0])
            low = trafo.positive("vn_lv_kv") / self._kv(ends[1])
            neutral = trafo.number("tap_neutral", 0)
            if trafo.number("tap_pos", neutral) != neutral or not math.isclose(high, low):
                self._left_out["the tap or off-nominal ratio of `trafo`"].append(trafo.key)
            if trafo.number("pfe_kw", 0) or trafo.number("i0_percent", 0):
                self._left_out["the no-load losses of `trafo`"].append(trafo.key)
            per_unit, rating = _short_circuit(trafo, "") / mva * low**2, mva * trafo.number("df", 1)
            yield self._branch(trafo, ends, per_unit, rating, self._switches["t", trafo.key])

    def _three_winding_transformers(self) -> Iterator[Fields | None]:
        """Each becomes a star of three branches around a bus of its own."""
        for trafo in self._table("trafo3w"):
            mva = [trafo.positive(f"sn_{side}_mva") for side in _WINDINGS]
            # vk_hv lies between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
            delta = [_short_circuit(trafo, f"_{_WINDINGS[i]}") / min(mva[i], mva[i - 2]) for i in range(3)]
            star = f"trafo3w_{trafo.key}"
            self._buses[star] = Fields({"name": star, "load_mw": 0.0, "load_mvar": 0.0}, trafo.place)
            self._left_out["taps, no-load losses and negative resistances of `trafo3w`"].append(trafo.key)
            for i, end in enumerate(self._ends(trafo, *(f"{side}_bus" for side in _WINDINGS))):
                arm = (delta[i] + delta[i - 1] - delta[i - 2]) / 2
                switches = [each for each in self._switches["t3", trafo.key] if each.reference("bus") == end]
                yield self._branch(trafo, [end, star], complex(max(arm.real, 0), arm.imag), mva[i], switches)

    def _impedances(self) -> Iterator[Fields | None]:
        for element in self._table("impedance"):
            r, x = element.number("rft_pu"), element.number("xft_pu")
            if (r, x) != (element.number("rtf_pu", r), element.number("xtf_pu", x)):
                self._left_out["the reverse values of `impedance`"].append(element.key)
            ends = self._ends(element, "from_bus", "to_bus")
            yield self._branch(element, ends, complex(r, x) / element.positive("sn_mva"), None, [])

    def _couplers(self) -> Iterator[Fields | None]:
        """Switches between two buses. pandapower's power flow splits their impedance 2:1 into r and x."""
        for switch in self._table("switch"):
            if switch.columns.get("et") == "b":
                ends = self._ends(switch, "bus", "element")
                kv, ka = self._kv(ends[0]), switch.number("in_ka", 0)
                per_unit = switch.number("z_ohm", 0) * complex(2, 1) / math.sqrt(5) / kv**2
                yield self._branch(switch, ends, per_unit, math.sqrt(3) * kv * ka or None, [switch], 0.0)


def _position(row: Element) -> dict[str, float]:
    """A bus's `x` and `y`, from its GeoJSON point or from columns of those names. They may be absent."""
    try:
        geo = row.columns.get("geo")
        point = json.loads(geo) if isinstance(geo, str) else geo
        x, y = map(float, point["coordinates"][:2] if point else (row.columns["x"], row.columns["y"]))
    except (KeyError, OverflowError, RecursionError, TypeError, ValueError):
        return {}
    return {"x": x, "y": y} if abs(x) + abs(y) < limits.MAGNITUDE else {}


def _short_circuit(trafo: Element, winding: str) -> complex:
    """A transformer's impedance, per unit of its own rating."""
    magnitude, real = trafo.number(f"vk{winding}_percent") / 100, trafo.number(f"vkr{winding}_percent") / 100
    return complex(real, math.copysign(math.sqrt(max(magnitude * magnitude - real * real, 0)), magnitude))
