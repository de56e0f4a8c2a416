"""Recorded disasters from a table."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf

from mess_env.case.errors import CaseError, listing, warn
from mess_env.case.fields import Fields
from mess_env.case.schema import Estimate, Fault, Outage
from mess_env.files import unescape_cell
from mess_env.readers.source import Source, tidy
from mess_env.readers.tables.headings import FAULT_WORK, GRID_RETURN, WORK_FIELDS, Column, headings
from mess_env.readers.tables.items import items_in
from mess_env.readers.tables.kinds import kind_of, sheets_of_disaster

_LOAD_COLUMNS = {
    "profile": Column("profile", "name"),
    "factor": Column("factor", "number"),
    "repeat": Column("repeat", "truth"),
}
_MORE_COLUMNS = {
    **_LOAD_COLUMNS,
    **headings(Estimate),
    **GRID_RETURN,
    **FAULT_WORK,
    "microgrid": Column("generator", "name"),
    "escaped": Column("escaped", "truth"),
}


def read_disaster_table(source: Source) -> Fields:
    """A row for each outage, each fault, each estimate and each step of each realised profile.

    Estimates and `grid_return_h` have columns of their own, so they may share a row with anything else.
    `escaped` marks a row in which `save_disaster` put an apostrophe before a name.
    """
    rows: list[Fields] = []
    for sheet in sheets_of_disaster(source):
        found = items_in(sheet, Outage, source, _MORE_COLUMNS)
        _tell_faults_from_outages(found, kind_of(sheet) is Fault)
        rows += found
    outages, faults, estimates, steps = [], [], [], defaultdict(list)
    grid_return_h = next((row["grid_return_h"] for row in rows if "grid_return_h" in row), inf)
    for row in rows:
        if row.pop("escaped", False):
            row.update({key: unescape_cell(value) for key, value in row.items()})
        is_about_return = bool(row) and row.keys() <= {"grid_return_h", *Estimate.model_fields}
        if (hour := row.pop("grid_return_h", grid_return_h)) != grid_return_h:  # it may be filled down
            raise CaseError(
                f"{row.origin}: grid_return_h is {hour:g} here, and {grid_return_h:g} above; the grid "
                "returns once, and the utility's estimates go under issued_h and return_h"
            )
        if row.keys() & Estimate.model_fields.keys():
            hint = "; the hour at which the grid really returns goes under grid_return_h"
            _require(row, Estimate.model_fields, "an estimate", hint)
            estimates.append(Fields({key: row.pop(key) for key in Estimate.model_fields}, row.origin))
        if "estimate_h" in row:
            faults.append(row)
        elif row.keys() & _LOAD_COLUMNS.keys():
            steps[row.get("profile")].append(row)
        elif row.keys() & {"road", "branch", "generator"}:
            outages.append(row)
            if row.get("until_h") == inf:
                del row["until_h"]
        elif not is_about_return:
            raise CaseError(f"{row.origin}: the row names no road, branch, generator or profile")
    fields = {"name": source.path.stem, "estimates": estimates, "outages": outages, "faults": faults}
    fields |= {"grid_return_h": grid_return_h} if grid_return_h != inf else {}
    return Fields(fields | {"loads": list(map(_realised, steps.values()))}, str(source))


def _tell_faults_from_outages(rows: list[Fields], is_table_of_faults: bool) -> None:
    """Leave hours of work only in the rows of faults: those of a branch, with no from_h or until_h."""
    untimed, others = list[Fields](), list[Fields]()
    for row in rows:
        is_other = row.keys() & {"from_h", "until_h", "road", "generator", *_LOAD_COLUMNS}
        (untimed if row.keys() & {"feeder", "branch", *WORK_FIELDS} and not is_other else others).append(row)
    if is_table_of_faults or any(row.keys() & WORK_FIELDS for row in untimed):
        for row in untimed:
            hint = (
                ""
                if is_table_of_faults or row.keys() & WORK_FIELDS
                else "; an outage among faults needs from_h"
            )
            _require(row, ("feeder", "branch", "estimate_h"), "a fault", hint)
    if with_work := [row for row in others if row.keys() & WORK_FIELDS]:
        warn(
            f"{with_work[0].origin}: left out the hours of work in {len(with_work):,} such rows, which are "
            "no faults; a fault has a feeder and a branch, and neither from_h nor until_h"
        )
    for row in with_work:
        for key in row.keys() & WORK_FIELDS:
            del row[key]


def _require(row: Fields, keys: Iterable[str], what: str, hint: str = "") -> None:
    if missing := [key for key in keys if key not in row]:
        raise CaseError(f"{row.origin}: {what} needs {listing(missing)}{hint}")


def _realised(rows: list[Fields]) -> Fields:
    for row in rows:
        _require(row, ("profile", "from_h", "until_h", "factor"), "a row of realised load")
        if row.keys() & {"road", "feeder", "branch", "generator"}:
            raise CaseError(f"{row.origin}: the row holds both an outage and a load; give each its own")
    rows = sorted(rows, key=lambda row: row["from_h"])
    step_h = rows[0]["until_h"] - rows[0]["from_h"]
    for number, row in enumerate(rows):
        wanted = tidy(number * step_h), tidy((number + 1) * step_h)
        if not abs(row["from_h"] - wanted[0]) + abs(row["until_h"] - wanted[1]) < 1e-6:
            raise CaseError(
                f"{row.origin}: the profile {row['profile']} must run from 0 h in even steps, "
                f"so this row must have from_h {wanted[0]:g} and until_h {wanted[1]:g}"
            )
    shared = {"name": rows[0]["profile"], "step_h": step_h, "repeat": rows[0].get("repeat", False)}
    return Fields({**shared, "factors": [row["factor"] for row in rows]}, rows[0].origin)
