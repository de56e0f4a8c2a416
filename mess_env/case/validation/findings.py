"""From unvalidated fields to a part, or to all that is wrong with them at once."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Annotated, Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, listing, nearest, warn
from mess_env.case.fields import UNREAD, Location, describe, shapes
from mess_env.case.parts import Part
from mess_env.case.validation.consistency import Findings, Rule, rules
from mess_env.case.validation.warnings import warning_rules

P = TypeVar("P", bound=Part)
FIELDS_ONLY = object()  # the validation context of the loader, which checks the rest itself to name lines

_EXPECTED = {
    "tuple_type": "a list, as in [1, 2]",
    "model_type": "keys and values, as in {{key: value}}",
    "string_type": "a name or text",
    "string_too_short": "a name",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "too_short": "at least one item",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "{expected}",
}


def insist_on_consistency(part: Part) -> None:
    """Raise if a part that was built in Python breaks a rule, and issue its warnings."""
    if problems := [f"{describe(at, part)}: {text}" for rule in rules(part) for at, text in _first(rule)]:
        raise CaseError(*problems)
    _warn(part, part, "")


def examine(model: type[P], fields: Any) -> tuple[P, list[tuple[Location, str]]]:
    """The part and what is wrong with it. If anything is, the part may lack fields."""
    try:
        part = model.model_validate(fields, context=FIELDS_ONLY)
    except ValidationError as error:
        part = _salvage(model, fields)
        return part, [*explain(model, error), *(found for rule in rules(part) for found in _attempt(rule))]
    return part, [found for rule in rules(part) for found in _first(rule)]


def validate(model: type[P], fields: Any, origin: str, problems: list[str]) -> P:
    """The part, unless there are earlier `problems` or it has some of its own."""
    part, findings = examine(model, fields)
    _warn(part, fields, origin)
    problems = problems + [f"{describe(at, fields, origin)}: {text}" for at, text in findings]
    if problems:
        raise CaseError(*dict.fromkeys(problems))
    return part


def _warn(part: Part, fields: Any, origin: str) -> None:
    for category, rule in warning_rules(part, lambda at: describe(at, fields, origin)):
        for at, text in _attempt(rule):
            warn(f"{describe(at, fields, origin)}: {text}", category)


def _first(rule: Rule) -> Findings:
    return islice(rule(), limits.PROBLEMS_OF_A_KIND)


def _attempt(rule: Rule) -> Findings:
    """What a rule finds before it needs a field that `_salvage` had to leave out."""
    with suppress(AttributeError):
        yield from _first(rule)


def _salvage(model: type[P], fields: Any) -> P:
    """A part with only its valid fields, so that one bad value does not hide the other problems."""
    with suppress(ValidationError):
        return model.model_validate(fields, context=FIELDS_ONLY)
    is_mapping = isinstance(fields, Mapping)
    given = {_meant(model, key) or key: value for key, value in fields.items()} | fields if is_mapping else {}
    part = model.model_construct()
    for name in model.model_fields:
        if is_mapping and name not in given:
            continue
        value, shape = given.get(name, UNREAD), shapes(model).get(name)
        vars(part).pop(name, None)
        if shape and shape.many and isinstance(value, list | tuple) and value:
            vars(part)[name] = tuple(_salvage(shape.model, item) for item in value)
        elif shape and not shape.many and isinstance(value, Mapping):
            vars(part)[name] = _salvage(shape.model, value)
        else:
            with suppress(ValidationError):
                vars(part)[name] = _adapter(model, name).validate_python(value)
    return part


@cache
def _adapter(model: type[Part], name: str) -> TypeAdapter[Any]:
    field = model.model_fields[name]
    kind: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    shape = shapes(model).get(name)
    return TypeAdapter(kind, config=None if shape else Part.model_config)


@cache
def _meant(model: type[Part], key: str) -> str | None:
    return nearest(key, model.model_fields)


def explain(top: type[Part], error: ValidationError) -> Iterator[tuple[Location, str]]:
    """Each of pydantic's complaints about a `top` part, as its place and a message for the user."""
    details = error.errors(include_url=False)
    misspelt = {
        (*detail["loc"][:-1], _meant(_owner(top, detail["loc"]), str(detail["loc"][-1])))
        for detail in details
        if detail["type"] == "extra_forbidden"
    }
    for detail in details:
        at, kind, found = detail["loc"], detail["type"], detail["input"]
        # A list whose only item is bad is also called too short.
        if found is UNREAD or (kind == "missing" and at in misspelt) or (kind == "too_short" and found):
            continue
        model = _owner(top, at)
        if kind == "extra_forbidden":
            meant = _meant(model, str(at[-1]))
            hint = f"did you mean {meant}?" if meant else f"known: {listing(model.model_fields, most=20)}"
            if str(at[-1]).isdigit() and found is None:
                hint = "write decimals with a point, not a comma"
            yield at, f"unknown key; {hint}"
        elif kind == "missing":
            yield at, f"missing, and it has no default ({model.model_fields[str(at[-1])].description})"
        else:
            yield at, f"found {brief(found)}; {_expectation(detail)}"


def _expectation(detail: ErrorDetails) -> str:
    if detail["type"] not in _EXPECTED:
        return detail["msg"]
    context, found = detail.get("ctx", {}), detail["input"]
    expected = f"it must be {_EXPECTED[detail['type']].format(**context)}"
    if detail["type"] == "float_parsing" and re.fullmatch(r"-?\d+,\d+", str(found)):
        return f"{expected}, with a decimal point"
    if context.get("le") == 1 and isinstance(found, int | float) and 2 <= found <= 100:
        return f"{expected} ({found:g}% is {found / 100:g})"
    return expected


def _owner(model: type[Part], at: Location) -> type[Part]:
    """The model that has the last key of a location."""
    for step in at[:-1]:
        if isinstance(step, str) and step in shapes(model):
            model = shapes(model)[step].model
    return model
