"""A microgrid's solar panels, from the static generators of a pandapower network."""

import re
from typing import Any

from mess_env.case.errors import CaseError, choices, listing, warn
from mess_env.case.fields import Fields
from mess_env.readers.links import warn_left_out
from mess_env.readers.pandapower.tables import Element, read_table, tables_of
from mess_env.readers.source import Source, tidy

_SOLAR = re.compile(r"pv|solar|photovolt", re.IGNORECASE)
_UNTYPED = {"", "none", "nan", "<na>", "wye", "delta"}  # `wye` is pandapower's default, and says nothing


def read_solar(net: Any, source: Source) -> Fields:
    """The `peak_mw` of the solar `sgen` elements in a network object, or in the content of its JSON file.

    Their `scaling` is not applied: it describes one moment, and the profile takes its place.
    """
    net = tables_of(net, source)
    generators = [each for each in read_table(net, "sgen", source) if each.in_service]
    if chosen := source.option("at_buses"):
        known = [str(bus.key) for bus in read_table(net, "bus", source)]
        if unknown := next((bus for bus in chosen if bus not in known), None):
            raise CaseError(f"{source}: at_buses: no bus has the index {unknown}; {choices(unknown, known)}")
        generators = [each for each in generators if str(each.reference("bus")) in chosen]
    solar = list(filter(_is_solar, generators))
    if not solar:
        raise CaseError(f"{source}: found no solar `sgen` in service; give `peak_mw` in place of `file`")
    if untyped := [each.key for each in solar if _type(each) in _UNTYPED]:
        warn(f"{source}: `sgen` elements without a `type` are taken to be solar: {listing(untyped)}")
    others = [f"{each.key} ({_type(each)})" for each in generators if not _is_solar(each)]
    warn_left_out(source, {"`sgen` elements that are not solar": others})
    return Fields({"peak_mw": tidy(sum(each.number("p_mw") for each in solar))}, str(source))


def _is_solar(generator: Element) -> bool:
    return bool(_SOLAR.search(_type(generator))) or _type(generator) in _UNTYPED


def _type(generator: Element) -> str:
    return str(generator.columns.get("type")).strip().lower()
