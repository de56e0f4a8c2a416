"""A column's numbers as load factors: as they stand, or divided by their peak."""

import math
import re

from mess_env.case.errors import CaseError, warn
from mess_env.readers.series.layout import power_unit
from mess_env.readers.series.time_columns import MOST_FACTOR
from mess_env.readers.source import tidy
from mess_env.readers.tables.sheet import Row, looks_numeric
from mess_env.readers.tables.table import Table

_PERCENT = re.compile(r"%|(?<![a-z])(percent|pct)(?![a-z])", re.IGNORECASE)


def factors_of(table: Table, column: int, rows: list[Row], unit: str, scale: str | None) -> list[float]:
    """The factors in `rows`. `unit` is what the table states outside the heading; `scale` is the option."""
    values = [table.number(row, column) for row in rows]
    for row, value in zip(rows, values, strict=True):
        if not 0 <= value < math.inf:
            raise table.error(row, column, "at least 0" if value < 0 else "finite")
    described = f"{table.written[column]} ({unit})"
    stated = power_unit(described)
    if scale in ("peak", "window_peak") or (stated and not scale):
        is_part = scale != "window_peak" and len(rows) < len(table.rows)
        peak = _peak_of_column(table, column) if is_part else max(values)
        if not peak:
            raise CaseError(
                f"{table.header_place}: {table.label(column)} is all 0, so it has no peak to scale to"
            )
        if not scale:
            warn(
                f"{table.header_place}: {table.label(column)} is in {stated}, so it is divided by its peak "
                f"of {peak:g}; say so with `scale: peak`, or keep the numbers as factors with `scale: none`"
            )
        return [tidy(value / peak) for value in values]
    is_percent = _PERCENT.search(described) and not any(row.cells[column].endswith("%") for row in rows)
    if is_percent and not scale and max(values) > 2:  # else the heading tells of something else: `20% EVs`
        warn(f"{table.header_place}: {table.label(column)} is read as percent; else give `scale: none`")
        return [tidy(value / 100) for value in values]
    if not scale and max(values) > MOST_FACTOR:
        warn(
            f"{table.header_place}: {table.label(column)} reaches {max(values):g}, and multiplies the loads; "
            "if it is a load and not a factor, give `scale: peak`"
        )
    return values


def _peak_of_column(table: Table, column: int) -> float:
    return max(table.number(row, column) for row in table.rows if looks_numeric(row.cells[column]))
