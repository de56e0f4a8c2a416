"""Road maps from tables."""

from mess_env.case.fields import Fields
from mess_env.case.schema import Junction, Road
from mess_env.readers.source import Source
from mess_env.readers.tables.items import ends, items_in
from mess_env.readers.tables.kinds import pick, sheet_of, sheets_in


def read_road_tables(source: Source) -> Fields:
    """A table of roads, whose ends are the junctions, or a folder or workbook with a table of each."""
    road_sheet = sheet_of(Road, source)
    roads = items_in(road_sheet, Road, source)
    junction_sheet = sheet_of(Junction, source) if source.is_folder else None
    if road_sheet.title and not source.is_folder and "junctions" not in source.keys:
        junction_sheet = pick(
            Junction, sheets_in(source), "name one with `junctions: {file: ..., sheet: ...}`"
        )
    if junction_sheet:
        junctions = items_in(junction_sheet, Junction, source)
    else:
        junctions = [Fields({"name": name}) for name in ends(roads, "junction")]
    return Fields({"junctions": junctions, "roads": roads}, str(source))
