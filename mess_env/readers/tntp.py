"""Road maps from TNTP files, the format of the Transportation Networks for Research collection."""

import re
from collections.abc import Iterator
from pathlib import Path

from mess_env.case.errors import CaseError, brief, warn
from mess_env.case.fields import Fields
from mess_env.readers.assumptions import note
from mess_env.readers.links import distinct, two_way_roads, within_limit
from mess_env.readers.source import KM_PER_UNIT, UNIT_SPELLINGS, Source, finite, tidy
from mess_env.readers.text import find_in

_METADATA = re.compile(r"\s*<([^<>]*)>(.*)")
_NODE = re.compile(r"[0-9]{1,18}(\.0*)?")
_NODE_HEADER = re.compile(r"[~\s]*node\w*\s+x", re.IGNORECASE)
_STATED_UNIT = re.compile(r"length[\s_]{0,3}[(\[]?\s{0,3}([a-z]+)")


def read_tntp(source: Source) -> Fields:
    """The fields of the `RoadMap` in a network file, with coordinates from the node file beside it."""
    lines = source.text_of_few_lines().split("\n")
    matches = filter(None, map(_METADATA.match, lines))
    metadata = {" ".join(match[1].upper().split()): match[2].strip() for match in matches}
    if not metadata and _NODE_HEADER.match(next(filter(str.strip, lines))):
        warn(f"{source}: a node file holds no roads; it is read along with NAME_net.tntp, if that is named")
        junctions = [{"name": str(node), **at} for node, at in _positions(source.path, source).items()]
        return Fields({"junctions": junctions}, str(source))
    if "TOTAL OD FLOW" in metadata or not metadata:
        raise CaseError(f"{source}: there is no <NUMBER OF LINKS> line; name the network file, NAME_net.tntp")
    node_count, link_count = (_count(metadata, f"NUMBER OF {what}", source) for what in ("NODES", "LINKS"))
    first_through = _count(metadata, "FIRST THRU NODE", source)
    within_limit(node_count, "junctions", source)
    within_limit(max(link_count, sum(line.lstrip()[:1].isdigit() for line in lines)) // 2, "roads", source)
    note(source, length_unit=(unit := _length_unit(lines, source)))
    km_per_unit = KM_PER_UNIT[unit] * source.option("length_scale")
    links = list(_links(lines, km_per_unit, source))
    announced = f"{source}: <NUMBER OF LINKS> is {link_count}, and the file holds {len(links)}"
    if len(links) < link_count:
        raise CaseError(f"{announced}; it may be cut short, else correct the number")
    if len(links) > link_count > 0:
        warn(f"{announced}; all were read")

    nodes = {int(link[end]) for link in links for end in ("from_junction", "to_junction")}
    if nodes <= (numbered := set(range(1, node_count + 1))):
        nodes = numbered
    elif len(nodes) != node_count > 0:
        warn(f"{source}: <NUMBER OF NODES> is {node_count}, and the links name {len(nodes)}")
    positions = _positions_beside(source)
    junctions = [
        {"name": str(node), "through": node >= first_through or first_through <= 1, **positions.get(node, {})}
        for node in sorted(nodes)
    ]
    roads = distinct(two_way_roads(links, source, same_length=False), source)
    return Fields({"junctions": junctions, "roads": roads}, str(source))


def _count(metadata: dict[str, str], key: str, source: Source) -> int:
    value = metadata.get(key, "0").partition("~")[0].strip("; \t")
    if not _NODE.fullmatch(value):
        raise CaseError(f"{source}: found {brief(value)} as <{key}>; it must be a whole number")
    return int(value.partition(".")[0])


def _length_unit(lines: list[str], source: Source) -> str:
    """The format has no unit of length, but a file's column headings may name one."""
    if unit := source.option("length_unit"):
        return str(unit)
    stated = {word for line in lines if "~" in line for word in _STATED_UNIT.findall(line.lower())}
    for unit, spellings in UNIT_SPELLINGS.items():
        if stated.intersection(spellings):
            return unit
    warn(f"{source}: the file names no unit of length, so km are assumed; set `length_unit` (km, m, mi, ft)")
    return "km"


def _cells(line: str) -> list[str]:
    return line.partition("~")[0].replace(";", " ").split()


def _links(lines: list[str], km_per_unit: float, source: Source) -> Iterator[Fields]:
    width = 0
    for number, line in enumerate(lines, 1):
        cells, place = _cells(line), f"{source}, line {number}"
        if not cells or _METADATA.match(line) or (not width and "node" in line.lower()):
            continue
        if len(cells) < 4 or not (_NODE.fullmatch(cells[0]) and _NODE.fullmatch(cells[1])):
            raise CaseError(f"{place}: found {brief(line.strip())}; give two nodes, a capacity and a length")
        width = width or len(cells)
        if len(cells) < width and ";" not in line:
            raise CaseError(f"{place}: found {len(cells)} values, and {width} in the first link; cut short?")
        if (length := finite(cells[3])) is None or length < 0:
            raise CaseError(f"{place}: found {brief(cells[3])} as the length; give a number such as 2.5")
        start, end = (str(int(cell.partition(".")[0])) for cell in cells[:2])
        length_km = tidy(length * km_per_unit)
        yield Fields({"from_junction": start, "to_junction": end, "length_km": length_km}, place)


def _positions(path: Path, source: Source) -> dict[int, dict[str, float]]:
    """The coordinates in a node file."""
    positions = {}
    for number, line in enumerate(source.text_of_few_lines(path).split("\n"), 1):
        cells = _cells(line)
        if not cells or not _NODE.fullmatch(cells[0]):
            continue
        if len(cells) < 3 or None in map(finite, cells[1:3]):
            raise CaseError(f"{path}, line {number}: found {brief(line.strip())}; give a node, its x and y")
        positions[int(cells[0].partition(".")[0])] = {"x": float(cells[1]), "y": float(cells[2])}
    return positions


def _positions_beside(source: Source) -> dict[int, dict[str, float]]:
    """Those in NAME_node.tntp, if it lies beside NAME_net.tntp. The map does without them otherwise."""
    name = source.path.name.lower()
    stem = name.removesuffix("net.tntp")
    path = find_in(source.path.parent, f"{stem}node.tntp", f"{stem}nodes.tntp") if stem != name else None
    try:
        return _positions(path, source) if path else {}
    except CaseError as error:
        warn(f"{error}; the map has no coordinates")
        return {}
