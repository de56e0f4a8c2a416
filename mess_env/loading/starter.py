"""The commented case files that `mess-restore init` writes."""

import json
import os
import warnings
from importlib.resources import as_file, files
from pathlib import Path

from mess_env.case.errors import CaseError, CaseWarning
from mess_env.case.schema import Case
from mess_env.loading.cases import is_case_name, load_case

_STARTER = files("mess_env.case").joinpath("data", "starter.yaml")
_MOST_SHARE = 0.2
_MEAN_WORK_H = 4.6  # of a fault, with the defaults of `damage.faults`
_STORM = """
# The storm. docs/storm.md explains each part, and each may be left out. All values here are placeholders.
damage.branches: {{mean_up_h: .inf, failures_per_km_h: null}}   # no branch fails but by a fault
damage.faults: {{share: {share:.2g}, estimate_median_h: 3}}         # the chance on each branch, and its work
{missing}
crews:
  - {{name: 1, depot: {depot}, speed_km_h: 30}}
  - {{name: 2, depot: {depot}, speed_km_h: 30}}

# Once it is back, the grid enters a feeder at its substation.
{substations}

# Trucks can also supply an island of their own from here.
connection_points:
  - {{name: storm-point, feeder: {feeder}, bus: {bus}}}

# A truck that cannot charge is a generator. Its store is its tank.
trucks.storm-diesel: {{depot: {depot}, speed_km_h: 30, power_mw: 0.5, charge_power_mw: 0, capacity_mwh: 8,
                      initial_soc: 0.9, discharge_efficiency: 1, battery_cost_per_kwh: 0.23}}

# Crews drive to the junctions of the buses. `mess-restore check --list` shows them. To move one:
# {bus_key}: {junction}

# To replay real faults, list their feeder, branch, estimate_h and work_h in a table, and give
# `--disaster faults.csv` to `mess-restore run`.
"""


def starter_text(storm: bool) -> str:
    """A small case that needs no other file, with a `storm` or without."""
    with as_file(_STARTER) as path:
        return path.read_text(encoding="utf-8") + (_storm(path) if storm else "")


def storm_text(base: str, path: Path) -> str:
    """A file to be written at `path`, which adds a storm to the case `base`."""
    if is_case_name(base):
        return f"format_version: 1\nextends: {_quoted(base)}\n{_storm(base)}"
    if Path(base).resolve() == path.resolve():
        raise CaseError(f"{path}: the storm extends this file, so it needs another; choose another name")
    try:
        name = Path(os.path.relpath(Path(base).resolve(), path.parent.resolve()))
    except ValueError:  # it is on another drive
        name = Path(base).resolve()
    return f"format_version: 1\nextends: {_quoted(name.as_posix())}\n{_storm(base)}"


def _storm(base: str | Path) -> str:
    """The changes that give a case a storm, whose faults keep two crews busy for half the horizon at most."""
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # `check` will say the same
        case = load_case(base)
        if case.has_places:
            raise CaseError(f"{base} has parts of a storm already; change them in a file that extends it")
        substations = _substations(base, case)
    junction, missing = _quoted(case.microgrids[0].junction), ""
    if not case.grid_return:
        missing += f"grid_return: {{median_h: {max(case.horizon_h / 2, case.interval_h):g}, log_sd: 0.5}}\n"
    if not case.depots:
        missing += f"depots: [{{name: storm-yard, junction: {junction}}}]\n"
    buses = [(feeder, bus) for feeder in case.feeders for bus in feeder.network.buses]
    feeder, bus = max(buses, key=lambda pair: pair[1].load_mw)
    branches = sum(len(feeder.network.branches) for feeder in case.feeders)
    return _STORM.format(
        share=min(case.horizon_h / _MEAN_WORK_H / max(branches, 1), _MOST_SHARE),
        missing=missing,
        depot=_quoted(case.depots[0].name if case.depots else "storm-yard"),
        substations="\n".join(substations),
        feeder=_quoted(feeder.name),
        bus=_quoted(bus.name),
        bus_key=_quoted(f"feeders.{feeder.name}.network.buses.{bus.name}.junction"),
        junction=junction,
    )


def _substations(base: str | Path, case: Case) -> list[str]:
    """A line for each feeder, with the source bus of its file wherever the loader can take that."""
    try:
        refusals = ""
        load_case(base, {"feeders.*.substation": True})
    except CaseError as error:
        refusals = "\n".join(error.problems)
    lines = []
    for feeder in case.feeders:
        key, first_bus = f"feeders.{feeder.name}.substation", _quoted(feeder.network.buses[0].name)
        if f"{key}:" in refusals:
            lines.append(f"{_quoted(key)}: {first_bus}   # its first bus; correct this if need be")
        else:
            lines.append(f"{_quoted(key)}: true   # the source bus of its file")
    return lines


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
