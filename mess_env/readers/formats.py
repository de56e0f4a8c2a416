"""Readers of other programs' files. Each returns the plain fields that a case file would hold."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mess_env.case.errors import CaseError, brief
from mess_env.case.fields import Fields, Shape, Unmerged
from mess_env.case.schema import Disaster, Feeder, Network, Part, Profile, Road, RoadMap, Solar
from mess_env.readers.assumptions import begin
from mess_env.readers.documents import parse_json, read_document, read_versioned
from mess_env.readers.links import warn_of_long_roads
from mess_env.readers.matpower import read_matpower
from mess_env.readers.opendss import read_opendss
from mess_env.readers.pandapower.network import is_pandapower, read_pandapower
from mess_env.readers.pandapower.solar import read_solar
from mess_env.readers.series.disasters import read_disaster_table
from mess_env.readers.series.profiles import read_profile, read_profiles
from mess_env.readers.source import Source
from mess_env.readers.table_options import TABLE_SUFFIXES
from mess_env.readers.tables.feeders import read_feeder_tables
from mess_env.readers.tables.items import read_items
from mess_env.readers.tables.roads import read_road_tables
from mess_env.readers.tntp import read_tntp

Reader = Callable[[Source], Any]


def read_source(shape: Shape, keys: Fields, folder: Path, place: str, key: str, item: str) -> Any:
    """The content of `keys["file"]`, for the case's `key`, which ends in `item`. Options leave `keys`."""
    source = Source(keys, folder, place, item)
    begin(source, key)
    content = _reader(shape, source)(source)
    source.refuse_unused_options()
    if shape.model in (RoadMap, Road):
        warn_of_long_roads(content if shape.many else content.get("roads"), source)
    return content


def _reader(shape: Shape, source: Source) -> Reader:
    model = shape.model
    if not source.is_file:
        if model in (Network, Solar) and is_pandapower(source.content):
            return partial(read_pandapower if model is Network else read_solar, source.content)
        if model is RoadMap:
            return _read_graph
        raise CaseError(f"{source}: found {brief(type(source.content).__name__)} as `file`; give a file name")
    if shape.many and model in (Disaster, Feeder):
        raise CaseError(f"{source}: one file cannot hold this list; write a list, with a file for each item")
    if shape.many:
        readers = _by_suffix(read_profiles if model is Profile else partial(read_items, model))
    else:
        readers = READERS[model]
    if model in (Network, RoadMap) and source.is_folder:
        return readers[".csv"]
    if (suffix := source.path.suffix.lower()) not in readers:
        source.text()  # a missing or binary file has a better message
        raise CaseError(f"{source}: cannot tell the format from the name; end it in {', '.join(readers)}")
    return readers[suffix]


def _read_graph(source: Source) -> Fields:
    from mess_env.readers import graphs  # late: NetworkX is slow to import

    return graphs.read_graphml(source) if source.is_file else graphs.read_graph(source.content, source)


def _read_own_format(source: Source) -> Fields:
    return read_document(source.path, source.option("encoding"))


def _read_network(source: Source) -> Fields:
    content = source.path.suffix.lower() == ".json" and parse_json(source.text(), str(source))
    return read_pandapower(content, source) if is_pandapower(content) else _read_own_format(source)


def _read_disaster(source: Source) -> Unmerged:
    """A disaster's document may name tables beside it."""
    document = read_versioned(source.path, source.option("encoding"))
    if "file" in document:
        raise CaseError(f"{source}: file: unknown key; name tables under `outages`, `faults` and `loads`")
    return Unmerged(source.path, document)


def _by_suffix(table: Reader, document: Reader | None = None) -> dict[str, Reader]:
    documents = dict.fromkeys((".yaml", ".yml", ".json"), document) if document else {}
    return dict.fromkeys(TABLE_SUFFIXES, table) | documents


_MAPS = {".tntp": read_tntp, ".graphml": _read_graph, ".xml": _read_graph}
READERS: dict[type[Part], dict[str, Reader]] = {
    Network: {".m": read_matpower, ".dss": read_opendss} | _by_suffix(read_feeder_tables, _read_network),
    RoadMap: _MAPS | _by_suffix(read_road_tables, _read_own_format),
    Profile: _by_suffix(read_profile),
    Solar: {".json": lambda source: read_solar(parse_json(source.text(), str(source)), source)},
    Disaster: _by_suffix(read_disaster_table, _read_disaster),
}
