"""MATLAB text as statements made of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_COMMENT_OR_TEXT = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+"|[%#].*|\.\.\..*\n?""")
_TOKEN = re.compile(
    r"\[[^\[\]]*+\]|\{[^{}]*+\}|''|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
    r"|(?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?|\.[*/^]|\n|\S",
    re.ASCII,
)
CONTINUED = "\v"  # stands for the line break after `...`: white space that still counts as a line


class Token(NamedTuple):
    """A piece of code, and the position of its first character."""

    text: str  # a table or a cell array without brackets inside it is one token
    offset: int


def tokens(code: str) -> Iterator[Token]:
    """The tokens of code without comments. A line break is one."""
    return (Token(match[0], match.start()) for match in _TOKEN.finditer(code))


def statements(stream: Iterator[Token]) -> Iterator[list[Token]]:
    """The tokens between separators. A bracket that is never closed takes all the rest."""
    statement: list[Token] = []
    parentheses = brackets = 0
    for token in stream:
        parentheses += (token.text == "(") - (token.text == ")")
        brackets += (token.text in ("[", "{")) - (token.text in ("]", "}"))
        if token.text not in (";", ",", "\n") or (token.text == "," and parentheses > 0) or brackets > 0:
            statement.append(token)
        elif statement:
            yield statement
            statement, parentheses, brackets = [], 0, 0
    if statement:
        yield statement


def without_comments(text: str) -> str:
    """The code, line for line, with each quoted text emptied."""
    lines, depth = [], 0
    for line in re.sub("[\v\u00a0]", " ", text).replace("\u2212", "-").split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"

    def replacement(match: re.Match[str]) -> str:
        return {"'": "''", '"': "''", ".": CONTINUED}.get(match[0][0], "")

    return _COMMENT_OR_TEXT.sub(replacement, "\n".join(lines))
