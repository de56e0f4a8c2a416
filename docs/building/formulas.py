"""LaTeX as MathML, which browsers draw without any script.

They never break a line inside MathML, so a displayed formula becomes a row of terms that wraps like text.
"""

import re

from latex2mathml.converter import convert

_OPENS = r"(?<!\\)\{|\\left\b|\\begin\b|(?<!\\Big)(?<!\\left)\("
_CLOSES = r"(?<!\\)\}|\\right\b|\\end\b|(?<!\\Big)(?<!\\right)\)"
_OPERATOR = r"(?=[=+\-]|\\[lg]eq?\b|\\quad\b)"
_LONGEST_TERM = 70  # characters of LaTeX; a longer term may break between its brackets too


def inline(latex: str) -> str:
    """A formula within a sentence."""
    return convert(latex)


def displayed(latex: str) -> str:
    """A formula on lines of its own, which break between its statements, or else before an operator."""
    latex = re.sub(r"\\(begin|end)\{(aligned|gathered)\}", "", latex)
    latex = re.sub(r"\\tag\{(.*?)\}", r"\\qquad \\text{(\1)}", latex)
    rows = ("".join(map(_statement, _split(row, r"\\qquad\b|(?<=,)\s*&"))) for row in _split(latex, r"\\\\"))
    return "".join(f'<div class="formula">{row}</div>' for row in rows)


def _statement(latex: str) -> str:
    terms = []
    for term in _split(" ".join(_split(latex, "&")), _OPERATOR):
        terms += _split(_with_fixed_brackets(term), _OPERATOR) if len(term) > _LONGEST_TERM else [term]
    first, *rest = (convert(term, display="block") for term in terms)
    # An empty symbol before an operator gives it the spacing that it has between two terms.
    line = "<wbr>".join([first, *(term.replace("<mrow>", "<mrow><mi></mi>", 1) for term in rest)])
    return "<span>" + line.replace('display="block"', 'displaystyle="true"') + "</span>"


def _with_fixed_brackets(latex: str) -> str:
    """Brackets that stretch must stand in one formula, and those of a fixed size need not."""
    return re.sub(r"\\(left|right)\b", r"\\Big", latex)


def _split(latex: str, separator: str) -> list[str]:
    """The parts between those separators that lie in no braces, environment or brackets, big ones aside."""
    parts, start = [], 0
    for match in re.finditer(separator, latex):
        before = latex[: match.start()]
        if len(re.findall(_OPENS, before)) == len(re.findall(_CLOSES, before)):
            parts.append(latex[start : match.start()])
            start = match.end()
    return [part.strip() for part in [*parts, latex[start:]] if part.strip()]
