"""YAML and JSON as plain data, within limits.

YAML is built from the parser's events, not by its loader. That bounds nesting and aliases before they cost
anything, keeps line numbers, finds repeated keys, and leaves identifiers such as `010`, `1.10` and `no` as
they were typed: the schema decides what is a number. Settings have no such schema, so `read_settings` and
`parse_value` take every number of YAML 1.2 for one.
"""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief
from mess_env.case.fields import Fields, origin_of
from mess_env.readers.text import read_text

FORMAT_VERSION = 1
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MEANINGS: dict[str, Any] = {"": None, "~": None, "null": None, "true": True, "false": False}
_MEANINGS |= {".inf": math.inf, "+.inf": math.inf}
_WORDS = {form: value for word, value in _MEANINGS.items() for form in (word, word.title(), word.upper())}
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,18}(\.[0-9]+)?")
_ANY_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_ANY_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_TRAILING_COMMA = re.compile(r",\s*[\]}]")
_DATA_KINDS = ("str", "int", "float", "bool", "null", "seq", "map")
_DATA_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in _DATA_KINDS)}


def read_document(path: Path, encoding: str | None = None, any_number: bool = False) -> Fields:
    """The mapping that a YAML or JSON file holds. See `_scalar` for `any_number`."""
    text, is_json = read_text(path, encoding), path.suffix.lower() == ".json"
    content = parse_json(text, str(path)) if is_json else _parse_yaml(text, str(path), any_number)
    if not isinstance(content, dict):
        raise CaseError(f"{path}: found {brief(content)}; it must hold keys and values, as in `name: city`")
    document = Fields(content)
    document.origin = str(path)
    return document


def read_settings(path: Path) -> dict[str, Any]:
    """The same for a file that names no buses or junctions, so that `0.50` and `1e-3` are numbers."""
    return plain_numbers(read_document(path, any_number=True))


def parse_value(text: str, source: str) -> Any:
    """The YAML value of a `KEY=VALUE`, which may be meant for a case or as a setting.

    So `1.10` is a number whose `str` is still `1.10`. Errors name `source`.
    """
    return _parse_yaml(text, source, any_number=True, with_lines=False)


def plain_numbers(value: Any) -> Any:
    """`value`, with built-in numbers in place of those that `parse_value` made."""
    if isinstance(value, _Spelled):
        return value.real  # type: ignore[attr-defined]
    if type(value) in (dict, Fields):
        return {key: plain_numbers(item) for key, item in value.items()}
    return [plain_numbers(item) for item in value] if type(value) is list else value


def read_versioned(path: Path, encoding: str | None = None) -> Fields:
    """A case or disaster document in a format that this release knows."""
    document = read_document(path, encoding)
    version = document.pop("format_version", FORMAT_VERSION)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        is_newer = isinstance(version, int | float) and version > FORMAT_VERSION
        advice = "upgrade mess-restore to read this file" if is_newer else f"write {FORMAT_VERSION}"
        raise CaseError(
            f"{origin_of(document, 'format_version')}: format_version is {brief(version)}, "
            f"and this release reads version {FORMAT_VERSION}; {advice}"
        )
    return document


def parse_json(text: str, source: str) -> Any:
    """The value in a JSON text. Errors name `source`."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if key in fields:
                raise CaseError(f"{source}: the key {brief(key)} appears twice in one object; keep one")
            fields[key] = value
        return fields

    def integer(digits: str) -> int | str:
        return int(digits) if len(digits) <= 20 else digits

    too_deep = CaseError(f"{source}: nested more than {limits.NESTING} levels deep")
    try:
        content = json.loads(text, object_pairs_hook=without_repeats, parse_int=integer)
    except json.JSONDecodeError as error:
        before, after = text[: error.pos].rstrip()[-1:], text[error.pos :]
        # Python 3.13 points at a trailing comma, and earlier versions at the bracket after it.
        is_lax = after.startswith(("/", "#")) or any(map(_TRAILING_COMMA.match, (after, before + after)))
        hint = "; JSON allows no comments and no trailing commas" if is_lax else ""
        place = f"{source}, line {error.lineno}, column {error.colno}"
        raise CaseError(f"{place}: not JSON: {error.msg}{hint}") from None
    except RecursionError:
        raise too_deep from None
    level = [content] if isinstance(content, dict | list) else []
    for _ in range(limits.NESTING):
        groups = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in groups for child in group if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return content


def _parse_yaml(text: str, source: str, any_number: bool, with_lines: bool = True) -> Any:
    try:
        return _Builder(yaml.parse(text, _LOADER), source, any_number, with_lines).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        written = "".join(text.split("\n", line + 1)[line : line + 1])
        place = f"{source}, line {line + 1}" if with_lines else source
        hint = ""
        if "\t" in written:
            hint = "; indent with spaces, not tabs"
        elif "\u00a0" in text:
            number = text.count("\n", 0, text.index("\u00a0")) + 1
            hint = f"; line {number} holds a no-break space, which YAML does not take for a space"
        elif written.lstrip().startswith("*"):
            hint = '; write the wildcard in quotes: "*"'
        raise CaseError(f"{place}: not YAML: {error.problem} in {brief(written.strip())}{hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise CaseError(f"{source}: not YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    def __init__(self, events: Iterator[Any], source: str, any_number: bool, with_lines: bool) -> None:
        self._any_number = any_number
        self._events = events
        self._source = source
        self._with_lines = with_lines
        self._anchors: dict[str, tuple[Any, int]] = {}  # value, and how many values it expands to
        self._count = 0

    def document(self) -> Any:
        content = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, depth=1)
                if content is not None and value is not None:
                    raise CaseError(f"{self._place(event)}: a second YAML document starts; keep only one")
                content = content if value is None else value
        return content

    def _place(self, event: Any) -> str:
        return f"{self._source}, line {event.start_mark.line + 1}" if self._with_lines else self._source

    def _value(self, event: Any, depth: int) -> Any:
        before, place = self._count, self._place(event)
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise CaseError(f"{place}: *{event.anchor} needs a finished &{event.anchor} above it")
            value, size = self._anchors[event.anchor]
            self._count += size
        elif event.tag not in _DATA_TAGS:
            raise CaseError(f"{place}: the tag {event.tag} is not plain data; remove it")
        elif isinstance(event, yaml.ScalarEvent):
            is_text = event.style or (event.tag or "").endswith("str")
            value = event.value if is_text else _scalar(event.value, self._any_number)
        elif depth > limits.NESTING:
            raise CaseError(f"{place}: nested more than {limits.NESTING} levels deep")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(event, depth)
        if self._count > limits.VALUES:
            problem = f"the file holds more than the limit of {limits.VALUES:,} values"
            raise CaseError(f"{place}: with its aliases expanded, {problem}")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, start: Any, depth: int) -> Fields:
        fields, written = Fields(origin=self._place(start)), set()
        for event in self._children():
            place = self._place(event)
            if not isinstance(event, yaml.ScalarEvent):
                raise CaseError(f"{place}: a key must be plain text")
            key, value = event.value, self._value(next(self._events), depth + 1)
            if key in written:
                raise CaseError(f"{place}: the key {brief(key)} appears twice in one mapping; keep one")
            written.add(key)
            if key != "<<" or event.style:
                fields.put(key, value, place)
                continue
            for inherited in value if isinstance(value, list) else [value]:
                if not isinstance(inherited, dict):
                    raise CaseError(f"{place}: `<<` takes a mapping, not {brief(inherited)}")
                fields.update({name: item for name, item in inherited.items() if name not in fields})
        return fields


def _scalar(text: str, any_number: bool) -> Any:
    """An unquoted value. Without `any_number`, it is a number only if that loses nothing of its spelling."""
    if match := _PLAIN_NUMBER.fullmatch(text):
        number = float(text) if match[1] else int(text)
        if repr(number) == text:
            return number
    if any_number and _ANY_INTEGER.fullmatch(text):
        return _SpelledInt(text)
    if any_number and _ANY_FLOAT.fullmatch(text):
        return _SpelledFloat(text)
    return -math.inf if any_number and text in ("-.inf", "-.Inf", "-.INF") else _WORDS.get(text, text)


class _Spelled:
    """A number whose `str` is the text that it was read from, for a schema that wants a name."""

    def __init__(self, text: Any) -> None:
        self._text = str(text)

    def __str__(self) -> str:
        return self._text


class _SpelledInt(_Spelled, int):
    pass


class _SpelledFloat(_Spelled, float):
    pass
