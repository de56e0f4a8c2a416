"""How OpenDSS scripts are written: comments, parameters, file names and coordinates."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mess_env.readers.text import exists, find_in, is_folder

# dss-python has a parser, but it crashes the process at a variable such as `@kv`.
_WORD = r""""[^"]*+"?|'[^']*+'?|\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?|(?:[^\s,=!/]|/(?!/))++"""
_PARAMETER = re.compile(rf"[\s,]*+({_WORD})(?:\s*+(=)\s*+({_WORD})?)?")
QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}


class Parameter(NamedTuple):
    """One word of a command."""

    name: str  # in lower case; empty if the value is given by its position
    value: str


def parameters(line: str) -> Iterator[Parameter]:
    """The `name=value` pairs and bare values of a line, without their quotes, up to any comment."""
    position = 0
    while match := _PARAMETER.match(line, position):
        first, second, position = _unquoted(match[1]), _unquoted(match[3] or ""), match.end()
        yield Parameter(first.lower(), second) if match[2] else Parameter("", first)


def _unquoted(word: str) -> str:
    return word[1:].removesuffix(QUOTES[word[0]]).strip() if word[:1] in QUOTES else word


def locate(name: str, folder: Path) -> Path | None:
    """The file or folder that Windows would find from `folder`: in any letter case, with either slash."""
    path = Path(name.replace("\\", "/"))
    found = Path(path.anchor) if path.is_absolute() else folder
    for step in path.parts[path.is_absolute() :]:
        match = found / step if exists(found / step) else is_folder(found) and find_in(found, step)
        if not match:
            return None
        found = match
    return found


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines outside block comments that are not blank, each with its number."""
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        in_comment = in_comment or line.startswith("/*")
        if line and not in_comment:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line
        in_comment = in_comment and "*/" not in line


def coordinates(text: str) -> Iterator[tuple[str, float, float]]:
    """The bus, x and y in each line that has them. Headings and comments have none."""
    for _, line in code_lines(text):
        cells = [parameter.value for parameter in parameters(line)]
        try:
            x, y = map(float, cells[1:3])
        except ValueError:
            continue
        if math.isfinite(x + y):
            yield cells[0].lower(), x, y
