"""Recorded disasters from a table."""

from collections import defaultdict
from typing import Any

from mess_env.case.errors import CaseError, listing
from mess_env.case.fields import Fields
from mess_env.case.loading.readers.source import Source, tidy
from mess_env.case.loading.readers.tables.headings import Column
from mess_env.case.loading.readers.tables.items import read_items
from mess_env.case.schema import Outage

_LOAD_COLUMNS = {
    "profile": Column("profile", "name"),
    "factor": Column("factor", "number"),
    "repeat": Column("repeat", "truth"),
}


def read_disaster_table(source: Source) -> Fields:
    """A row for each outage, and one for each step of each realised profile."""
    outages, steps = [], defaultdict(list)
    for row in read_items(Outage, source, extra=_LOAD_COLUMNS):
        if row.keys() & _LOAD_COLUMNS.keys():
            steps[row.get("profile")].append(row)
        elif row.keys() & {"road", "branch"}:
            outages.append(_outage(row))
        else:
            raise CaseError(f"{row.origin}: the row names no road, branch or profile")
    loads = [_realised(rows) for rows in steps.values()]
    return Fields({"name": source.path.stem, "outages": outages, "loads": loads}, str(source))


def _outage(row: Fields) -> Fields:
    if row.get("until_h") == float("inf"):
        del row["until_h"]
    return row


def _realised(rows: list[Fields]) -> dict[str, Any]:
    for row in rows:
        if missing := [key for key in ("profile", "from_h", "until_h", "factor") if key not in row]:
            raise CaseError(f"{row.origin}: a row of realised load needs {listing(missing)}")
        if row.keys() & {"road", "feeder", "branch"}:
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
