"""Recorded disasters from a table."""

from collections import defaultdict
from typing import Any

from mess_env.case.errors import CaseError, listing
from mess_env.case.fields import Fields
from mess_env.case.schema import Estimate, Outage
from mess_env.files import unescape_cell
from mess_env.readers.source import Source, tidy
from mess_env.readers.tables.headings import GRID_RETURN, Column, headings
from mess_env.readers.tables.items import items_in, read_items
from mess_env.readers.tables.kinds import sheets_of_estimates

_LOAD_COLUMNS = {
    "profile": Column("profile", "name"),
    "factor": Column("factor", "number"),
    "repeat": Column("repeat", "truth"),
}
_MORE_COLUMNS = {
    **_LOAD_COLUMNS,
    **headings(Estimate),
    **GRID_RETURN,
    "microgrid": Column("generator", "name"),
    "escaped": Column("escaped", "truth"),
}
_RETURN_FIELDS = {"grid_return_h", *Estimate.model_fields}


def read_disaster_table(source: Source) -> Fields:
    """A row for each outage, each estimate and each step of each realised profile.

    Estimates and `grid_return_h` have columns of their own, so they may share a row with anything else.
    `escaped` marks a row in which `save_disaster` put an apostrophe before a name.
    """
    rows = read_items(Outage, source, extra=_MORE_COLUMNS)
    rows += [
        row for sheet in sheets_of_estimates(source) for row in items_in(sheet, Outage, source, _MORE_COLUMNS)
    ]
    for row in rows:
        if row.pop("escaped", False):
            row.update({key: unescape_cell(value) for key, value in row.items()})
    estimates = [_estimate(row) for row in rows if row.keys() & Estimate.model_fields.keys()]
    fields = {"name": source.path.stem, "estimates": estimates, **_grid_return(rows)}
    outages, steps = [], defaultdict(list)
    for row in rows:
        if row and row.keys() <= _RETURN_FIELDS:
            continue
        for key in row.keys() & _RETURN_FIELDS:
            del row[key]
        if row.keys() & _LOAD_COLUMNS.keys():
            steps[row.get("profile")].append(row)
        elif row.keys() & {"road", "branch", "generator"}:
            outages.append(_outage(row))
        else:
            raise CaseError(f"{row.origin}: the row names no road, branch, generator or profile")
    return Fields(fields | {"outages": outages, "loads": list(map(_realised, steps.values()))}, str(source))


def _estimate(row: Fields) -> Fields:
    if missing := [key for key in Estimate.model_fields if key not in row]:
        raise CaseError(
            f"{row.origin}: an estimate needs {listing(missing)}; "
            "the hour at which the grid really returns goes under grid_return_h"
        )
    return Fields({key: row[key] for key in Estimate.model_fields}, row.origin)


def _grid_return(rows: list[Fields]) -> dict[str, float]:
    """The hour may be repeated, as it is when a column has been filled down."""
    found: dict[str, float] = {}
    for row in rows:
        if "grid_return_h" in row:
            hour = row["grid_return_h"]
            if (first := found.setdefault("grid_return_h", hour)) != hour:
                raise CaseError(
                    f"{row.origin}: grid_return_h is {hour:g} here, and {first:g} above; the grid returns "
                    "once, and the utility's estimates go under issued_h and return_h"
                )
    return {key: hour for key, hour in found.items() if hour != float("inf")}


def _outage(row: Fields) -> Fields:
    if row.get("until_h") == float("inf"):
        del row["until_h"]
    return row


def _realised(rows: list[Fields]) -> dict[str, Any]:
    for row in rows:
        if missing := [key for key in ("profile", "from_h", "until_h", "factor") if key not in row]:
            raise CaseError(f"{row.origin}: a row of realised load needs {listing(missing)}")
        if row.keys() & {"road", "feeder", "branch", "generator"}:
            raise CaseError(f"{row.origin}: the row holds both an outage and a load; give each its own")
    rows = sorted(rows, key=lambda row: row["from_h"])
    step_h = rows[0]["until_h"] - rows[0]["from_h"]
    for number, row in enumerate(rows):
        wanted = tidy(number * step_h), tidy((number + 1) * step_h)
        if not abs(row["from_h"] - wanted[0]) + abs(row["until_h"] - wanted[1]) < 1e-6:
            raise CaseError(
                f"{row.origin}: a profile runs from 0 h in even steps, "
                f"so this row must have from_h {wanted[0]:g} and until_h {wanted[1]:g}"
            )
    fields = {
        "factors": [row["factor"] for row in rows],
        "step_h": step_h,
        "repeat": rows[0].get("repeat", False),
    }
    return Fields({"name": rows[0]["profile"], **fields}, rows[0].origin)
