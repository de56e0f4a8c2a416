"""Road maps from tables."""

from mess_env.case.fields import Fields
from mess_env.case.schema import Junction, Road
from mess_env.readers.source import Source
from mess_env.readers.tables.items import ends, items_in
from mess_env.readers.tables.kinds import file_in, pick, sheet_of, sheets_in


def read_road_tables(source: Source) -> Fields:
    """A table of roads, whose ends are the junctions, or a folder or workbook with a table of each."""
    main = sheet_of(Road, source)
    roads = items_in(main, Road, source)
    other = source.named_table("junctions")
    if not other and source.is_folder:
        other = source.implied_table("junctions", file_in(source.path, Junction))
    elif not other and main.title and "junctions" not in source.keys:
        sheet = pick(Junction, sheets_in(source), "name one with `junctions: {file: ..., sheet: ...}`")
        other = sheet and source.implied_table("junctions", sheet.path, sheet.title)
    named = ends(roads, "junction")
    junctions = list(named.values())
    if other:
        junctions = items_in(sheet_of(Junction, other), Junction, other, names=named)
        other.refuse_unused_options()
    return Fields({"junctions": junctions, "roads": roads}, str(source))
