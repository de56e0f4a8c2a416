"""Feeders from MATPOWER case files, format versions 1 and 2."""

import math
from typing import NamedTuple

from mess_env.case.errors import CaseError, warn
from mess_env.case.fields import Fields
from mess_env.readers.assumptions import note
from mess_env.readers.links import feeder, main_voltage, warn_left_out, within_limit
from mess_env.readers.matpower.script import COLUMNS, Script
from mess_env.readers.source import Source

_ASSUMED_KV = 100.0


class Row(NamedTuple):
    """A row of a table, and where it was written. Columns go by MATPOWER's names, such as `PD`."""

    values: list[float]
    place: str

    def read(self, column: str) -> float:
        """The number in a column."""
        value = self.values[COLUMNS[column] - 1]
        if math.isnan(value) or (math.isinf(value) and column != "RATE_A"):
            raise CaseError(f"{self.place}: {column} is {value}; it must be a finite number")
        return value

    def bus(self, column: str) -> str:
        """The name of the bus whose number is in a column."""
        if not (value := self.read(column)).is_integer():
            raise CaseError(f"{self.place}: {column} is {value:g}; a bus number must be whole")
        return str(int(value))

    @property
    def label(self) -> str:
        """A branch's `from-to`."""
        return f"{self.bus('F_BUS')}-{self.bus('T_BUS')}"


def read_matpower(source: Source) -> Fields:
    """The fields of the `Network` in the file."""
    script = Script(source.text_of_few_lines(), str(source))
    buses = _rows(script, "bus", "BASE_KV", source)
    branches = _rows(script, "branch", "BR_STATUS", source)
    within_limit(len(buses), "buses", source)
    within_limit(len(branches), "branches", source)
    base_mva = script.variables.get(script.name_of("baseMVA"))
    if base_mva is None or base_mva.size != 1 or not 0 < base_mva.item() < math.inf:
        raise CaseError(f"{source}: {script.name_of('baseMVA')} must be given, as one positive number")

    isolated = {row.bus("BUS_I"): row for row in buses if row.read("BUS_TYPE") == COLUMNS["NONE"]}
    cut_off = [row.label for row in branches if {row.bus("F_BUS"), row.bus("T_BUS")} & isolated.keys()]
    buses = [row for row in buses if row.bus("BUS_I") not in isolated]
    branches = [row for row in branches if not {row.bus("F_BUS"), row.bus("T_BUS")} & isolated.keys()]
    if not buses:
        raise CaseError(f"{source}: {script.name_of('bus')} holds no bus in service")
    warn_left_out(source, {"isolated buses (type 4)": list(isolated), "their branches": cut_off})
    generators = _rows(script, "gen", "GEN_STATUS", source, optional=True)
    running = [row for row in generators if row.read("GEN_STATUS") > 0]
    source_pu = _reference_voltages(buses, running)
    plants = [row.bus("GEN_BUS") for row in running if row.bus("GEN_BUS") not in source_pu]
    _warn_of_equipment(script, buses, branches, plants, source)

    base_kv = main_voltage(row.read("BASE_KV") for row in buses)
    if base_kv == 0:
        warn(f"{source}: baseKV is 0, so {_ASSUMED_KV:g} kV is assumed; no per-unit result depends on it")
        base_kv = _ASSUMED_KV
    note(source, base_mva=base_mva.item(), base_kv=base_kv)
    ohm_per_unit = base_kv * base_kv / base_mva.item()
    lines = [_branch(row, ohm_per_unit) for row in branches]
    return feeder(base_kv, [_bus(row) for row in buses], lines, source_pu, source)


def _rows(script: Script, field: str, last_column: str, source: Source, optional: bool = False) -> list[Row]:
    name = script.name_of(field)
    if (table := script.variables.get(name)) is None:
        if not optional:
            raise CaseError(f"{source}: there is no table {name}; a case defines bus, branch and baseMVA")
        if name in script.unknown:
            warn(f"{source}: left out {name}, since {script.unknown[name]}")
        return []
    if len(table) and table.shape[1] < COLUMNS[last_column]:
        raise CaseError(f"{source}: {name} has {table.shape[1]} columns; it needs {COLUMNS[last_column]}")
    places = [f"{source}, line {line}" for line in script.row_lines.get(name, ())]
    places = places or [f"{source}, {name} row {number + 1}" for number in range(len(table))]
    return [Row(values, place) for values, place in zip(table.tolist(), places, strict=True)]


def _bus(row: Row) -> Fields:
    fields = {"name": row.bus("BUS_I"), "load_mw": row.read("PD"), "load_mvar": row.read("QD")}
    return Fields(fields, row.place)


def _branch(row: Row, ohm_per_unit: float) -> Fields:
    fields = {
        "from_bus": row.bus("F_BUS"),
        "to_bus": row.bus("T_BUS"),
        "r_ohm": row.read("BR_R") * ohm_per_unit,
        "x_ohm": row.read("BR_X") * ohm_per_unit,
        "rating_mva": None if row.read("RATE_A") in (0, math.inf) else row.read("RATE_A"),
        "normally_open": row.read("BR_STATUS") == 0,
    }
    return Fields(fields, row.place)


def _reference_voltages(buses: list[Row], running: list[Row]) -> dict[str, float]:
    """The generator at a reference bus is the substation. Its set point counts before the bus's voltage."""
    set_pu = {row.bus("GEN_BUS"): row.values[COLUMNS["VG"] - 1] for row in running}
    references = {row.bus("BUS_I"): row for row in buses if row.read("BUS_TYPE") == COLUMNS["REF"]}
    return {bus: set_pu.get(bus, row.values[COLUMNS["VM"] - 1]) for bus, row in references.items()}


def _warn_of_equipment(
    script: Script, buses: list[Row], branches: list[Row], plants: list[str], source: Source
) -> None:
    tapped = [row for row in branches if row.read("TAP") not in (0, 1) or row.read("SHIFT")]
    left_out = {
        "generators (sources belong under `microgrids`) at bus": plants,
        "shunts at bus": [row.bus("BUS_I") for row in buses if row.read("GS") or row.read("BS")],
        "the line charging of": [row.label for row in branches if row.read("BR_B")],
        "the taps and phase shifts of": [row.label for row in tapped],
        "DC lines": [row.label for row in _rows(script, "dcline", "T_BUS", source, optional=True)],
    }
    warn_left_out(source, left_out)
