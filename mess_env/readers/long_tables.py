"""Counting a CSV table's rows before any is kept, so that one far beyond a limit costs little to refuse."""

from itertools import islice

from mess_env.case import limits
from mess_env.case.errors import CaseError
from mess_env.case.schema import (
    Branch,
    Bus,
    Disaster,
    Junction,
    Network,
    Outage,
    Part,
    Profile,
    Road,
    RoadMap,
    Solar,
)
from mess_env.readers.source import Source
from mess_env.readers.table_options import TABLE_SUFFIXES, WORKBOOK_SUFFIXES
from mess_env.readers.tables.kinds import NAMES, sheet_of
from mess_env.readers.tables.table import HEADER_WITHIN_ROWS

# The tables of a part. A single file holds the first, and a folder may hold all.
_TABLES: dict[type[Part], tuple[type[Part], ...]] = {
    Network: (Branch, Bus),
    RoadMap: (Road, Junction),
    Disaster: (Outage,),
    Profile: (),
    Solar: (),
}


def refuse_long_tables(model: type[Part], source: Source) -> None:
    """Raise if a table from which `model` is to be read has rows for over twice the items allowed.

    Roads may be listed in both directions, so the exact limit is applied once the rows are read.
    """
    suffix, tables = source.path.suffix.lower(), _TABLES.get(model, (model,))
    if not source.is_folder:
        tables = tables[:1] if suffix in TABLE_SUFFIXES and suffix not in WORKBOOK_SUFFIXES else ()
    for table in tables:
        kind = NAMES[table][0]
        limit = limits.ITEMS[kind]
        most_rows = 2 * limit + HEADER_WITHIN_ROWS
        try:
            sheet = sheet_of(table, source)
            is_too_long = any(islice(sheet.rows(), most_rows, None))
        except CaseError:
            continue  # the table is absent or malformed, which is for its reader to say
        if is_too_long:
            raise CaseError(
                f"{sheet}: over {most_rows:,} rows of {kind} are more than the limit of {limit:,}"
            )
