"""A column's numbers as load factors: as they stand, or divided by their peak."""

import math
import re

from mess_env.case.errors import CaseError, warn
from mess_env.case.fields import compact
from mess_env.readers.series.layout import power_unit
from mess_env.readers.series.time_columns import MOST_FACTOR
from mess_env.readers.source import tidy
from mess_env.readers.tables.sheet import Row, looks_numeric
from mess_env.readers.tables.table import Table

_PERCENT = re.compile(r"%|(?<![a-z])(percent|pct)(?![a-z])", re.IGNORECASE)
_MEASURED = re.compile(r"[(\[]|h$|^p?[\W_]*[kmg]w$|load|demand|power|consumption|usage|total", re.IGNORECASE)
_MOST_STANDBY = 0.05  # how far below 0, as a share of its peak, a meter may read at night
_NOT_NEGATIVE = "at least 0, give or take 5% of the peak; if it is no profile, leave it out of `columns`"
_USUAL_PEAK = 1.5  # of factors


def factors_of(
    table: Table, column: int, rows: list[Row], name: str, unit: str, scale: str | None
) -> tuple[list[float], str]:
    """The profile's factors in `rows`, and how they were read. `unit` is stated outside the heading."""
    heading, place = table.written[column], f"{table.header_place}: {table.label(column)}"
    values = [table.number(row, column) for row in rows]
    stated = power_unit(f"{heading} ({unit})") or power_unit(table.header[column])
    peak = max(values)
    if len(rows) < len(table.rows) and (min(values) < 0 or scale == "peak" or (stated and not scale)):
        peak = max(table.number(row, column) for row in table.rows if looks_numeric(row.cells[column]))
    for row, value in zip(rows, values, strict=True):
        if not -_MOST_STANDBY * max(peak, 0) <= value < math.inf:
            raise table.error(row, column, "finite" if value > 0 else _NOT_NEGATIVE)
    if min(values) < 0:
        warn(f"{place} has slightly negative values, down to {min(values):g}; they are read as 0")
        values = [max(value, 0.0) for value in values]
    is_percent = _PERCENT.search(heading + unit) and not any(row.cells[column].endswith("%") for row in rows)
    divisor = {"peak": peak, "window_peak": max(values), "none": None}.get(scale or "")
    if not scale and stated and not (peak <= _USUAL_PEAK and not unit and _is_in_name(stated, heading, name)):
        divisor = peak
        warn(
            f"{place} is in {stated}, so it is divided by its peak of {peak:g}; "
            "say so with `scale: peak`, or keep the numbers as factors with `scale: none`"
        )
    elif not scale and is_percent and peak > 2:  # else the heading tells of something else: `20% EVs`
        divisor = 100
        warn(f"{place} is read as percent; else give `scale: none`")
    elif not scale and (stated or peak > MOST_FACTOR):
        warn(f"{place} reaches {peak:g}, and is read as factors; if it is a load, give `scale: peak`")
    if divisor == 0:
        raise CaseError(f"{place} is all 0, so it has no peak to scale to")
    how = f"in {stated}, " * bool(stated) + (f"divided by {divisor:g}" if divisor else "as factors")
    return [tidy(value / divisor) for value in values] if divisor else values, f"{table.label(column)}, {how}"


def _is_in_name(unit: str, heading: str, name: str) -> bool:
    """Whether the unit is a rating, as in `pv_5kw`, or a power in the profile's name, as in `homes_mw`."""
    is_name = compact(heading) == compact(name) and not _MEASURED.search(heading.replace(unit, "") + unit)
    return is_name or bool(re.search(rf"\d ?{unit}", heading))
