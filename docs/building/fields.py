"""A Griffe extension that puts fields, with their shapes and units, into the API reference."""

import ast
from typing import Any

import griffe


class DescribeFields(griffe.Extension):
    """A field's docstring is its Pydantic description, or else the comment on its line."""

    def on_attribute_instance(self, *, node: Any, attr: griffe.Attribute, **_: Any) -> None:
        if attr.docstring is None and (text := _description(node) or _comment(attr)):
            attr.docstring = griffe.Docstring(text, parent=attr)


def _description(node: Any) -> str:
    keywords = getattr(getattr(node, "value", None), "keywords", ())
    found = (keyword.value for keyword in keywords if keyword.arg == "description")
    return next((str(value.value) for value in found if isinstance(value, ast.Constant)), "")


def _comment(attribute: griffe.Attribute) -> str:
    comment = attribute.lines[0].partition("  # ")[2] if attribute.lines else ""
    return "" if comment.startswith(("type:", "noqa")) else comment
