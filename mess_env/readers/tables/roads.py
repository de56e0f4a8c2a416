"""Road maps from tables."""

from mess_env.case.fields import Fields
from mess_env.case.schema import Junction, Road
from mess_env.readers.source import Source
from mess_env.readers.tables.items import ends, items_in
from mess_env.readers.tables.kinds import grid_of, grids, pick


def read_road_tables(source: Source) -> Fields:
    """A table of roads, whose ends are the junctions, or a folder or workbook with a table of each."""
    road_grid = grid_of(Road, source)
    roads = items_in(road_grid, Road, source)
    junction_grid = grid_of(Junction, source) if source.is_folder else None
    if road_grid.title and not source.is_folder and "junctions" not in source.keys:
        junction_grid = pick(Junction, grids(source), "name one with `junctions: {file: ..., sheet: ...}`")
    if junction_grid:
        junctions = items_in(junction_grid, Junction, source)
    else:
        junctions = [Fields({"name": name}) for name in ends(roads, "junction")]
    return Fields({"junctions": junctions, "roads": roads}, str(source))
