"""The little of MATLAB that MATPOWER's case files use: tables, and arithmetic on their columns.

The text is interpreted here and never executed. There are no loops, conditions or calls to anything but the
functions below, and any other statement is refused, because it might have changed the data.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief

Matrix = NDArray[np.float64]  # (rows, columns); a number is 1 x 1

# What MATPOWER's idx_bus, idx_brch and idx_gen return, in their order.
_OUTPUTS = {
    "idx_bus": "PQ=1 PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "idx_brch": "F_BUS=1 T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
    "PF=14 QF PT QT MU_SF MU_ST ANGMIN=12 ANGMAX MU_ANGMIN=20 MU_ANGMAX",
    "idx_gen": "GEN_BUS=1 PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX=22 MU_PMIN MU_QMAX MU_QMIN "
    "PC1=11 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMMENT_OR_TEXT = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+"|[%#].*|\.\.\..*\n?""")
_TOKEN = re.compile(
    r"\[[^\[\]]*+\]|\{[^{}]*+\}|''|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
    r"|(?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?|\.[*/^]|\n|\S",
    re.ASCII,
)
_CONTINUED = "\v"  # stands for the line break after `...`: white space that still counts as a line


def _constants(function: str) -> dict[str, int]:
    constants, value = {}, 0
    for word in _OUTPUTS[function].split():
        name, _, restart = word.partition("=")
        constants[name] = value = int(restart or value + 1)
    return constants


COLUMNS = {name: value for function in _OUTPUTS for name, value in _constants(function).items()}


class Token(NamedTuple):
    text: str
    offset: int


class _NotUnderstood(Exception):
    pass


class Script:
    """The variables that a script leaves. A struct's field is a variable with a dotted name."""

    def __init__(self, text: str, source: str) -> None:
        self.variables: dict[str, Matrix | None] = {}  # None for text and cell arrays
        self.row_lines: dict[str, list[int]] = {}  # where the rows of each table were written
        self.result = "mpc"
        self._source = source
        self._code = _without_comments(text)
        self._breaks = [match.start() for match in re.finditer(f"[\n{_CONTINUED}]", self._code)]
        self._tokens: list[Token] = []  # the rest of the current expression, last first
        self._latest_rows: list[int] = []
        self._work = 0
        self._depth = 0
        for number, statement in enumerate(self._statements()):
            words = [token.text for token in statement]
            if words in (["end"], ["return"], ["endfunction"]):
                break
            try:
                with np.errstate(all="ignore"):
                    self._run(statement, words, is_first=number == 0)
            except _NotUnderstood as reason:
                line = self._line(statement[0].offset)
                written = self._code[statement[0].offset :].partition("\n")[0].strip()
                raise CaseError(
                    f"{source}, line {line}: cannot read {brief(written)}: {reason}. "
                    "The file is read, not run: keep to tables and arithmetic on them, "
                    "or write it out with MATPOWER's savecase"
                ) from None

    def _line(self, offset: int) -> int:
        return bisect_right(self._breaks, offset - 1) + 1

    def _spend(self, values: int) -> None:
        self._work += values
        if self._work > 4 * limits.VALUES:
            raise CaseError(f"{self._source}: the file computes more than {4 * limits.VALUES:,} values")

    def _statements(self) -> Iterator[list[Token]]:
        statement: list[Token] = []
        depth = 0
        for match in _TOKEN.finditer(self._code):
            self._spend(100 * (match[0] != "\n"))
            depth += (match[0] == "(") - (match[0] == ")")
            if match[0] not in (";", ",", "\n") or (match[0] == "," and depth > 0):
                statement.append(Token(match[0], match.start()))
            elif statement:
                yield statement
                statement, depth = [], 0
        if statement:
            yield statement

    def _run(self, statement: list[Token], words: list[str], is_first: bool) -> None:
        if words[0] == "function" and is_first:
            self.result = words[1] if len(words) > 1 and words[1].isidentifier() else ""
        elif words == ["define_constants"]:
            self.variables.update({name: _number(value) for name, value in COLUMNS.items()})
        elif len(words) == 3 and words[0].startswith("[") and words[1] == "=" and words[2] in _OUTPUTS:
            names = words[0][1:-1].replace(",", " ").split()
            self.variables.update(zip(names, map(_number, _constants(words[2]).values()), strict=False))
        elif "[" in words or "{" in words:
            raise _NotUnderstood("a bracket is not closed, or holds further brackets")
        elif "=" in words and words[0][0].isalpha():
            equals = words.index("=")
            self._assign(statement[:equals], statement[equals + 1 :])
        else:
            raise _NotUnderstood("it is not an assignment")

    def _assign(self, target: list[Token], expression: list[Token]) -> None:
        name, first = target[0].text, expression[0].text if expression else ""
        if len(target) == 1 and len(expression) == 1 and first.startswith(("{", "''")):
            self.variables[name] = None
            return
        if len(target) == 1 and name == self.result:
            raise _NotUnderstood(f"{name} must be given field by field")
        value = self._evaluate(expression)
        if len(target) == 1:
            self.variables[name] = value
            self.row_lines[name] = self._latest_rows if len(expression) == 1 and first[0] == "[" else []
            return
        table = self._variable(name).copy()
        self._spend(table.size)
        self._tokens = target[:0:-1]
        cells = self._cells(table)
        if self._tokens or (value.size != 1 and value.shape != table[cells].shape):
            raise _NotUnderstood("the two sides do not match")
        table[cells] = value
        self.variables[name] = table

    def _evaluate(self, tokens: list[Token]) -> Matrix:
        outer, self._tokens = self._tokens, tokens[::-1]
        value = self._sum()
        if self._tokens:
            raise _NotUnderstood(f"{brief(self._tokens[-1].text)} is not expected here")
        self._tokens = outer
        return value

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop().text if self._tokens and self._tokens[-1].text in wanted else None

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise _NotUnderstood(f"`{wanted}` is expected")

    def _sum(self) -> Matrix:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise _NotUnderstood(f"it is nested more than {limits.NESTING} levels deep")
        value = self._product()
        while operator := self._take("+", "-"):
            value = self._apply(operator, value, self._product())
        self._depth -= 1
        return value

    def _product(self) -> Matrix:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        return -operand() if self._take("+", "-") == "-" else operand()

    def _power(self) -> Matrix:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = self._apply(operator, value, self._signed(self._atom))
        return value

    def _apply(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        by_element = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == 1 and right.size == 1,
        }.get(operator, left.size == 1 or right.size == 1 or left.shape == right.shape)
        if not by_element:
            raise _NotUnderstood(f"`{operator}` is read only element by element")
        self._spend(max(left.size, right.size))
        return _OPERATORS[operator[-1]](left, right)

    def _atom(self) -> Matrix:
        if not self._tokens:
            raise _NotUnderstood("it ends early")
        token = self._tokens.pop()
        if token.text == "(" or (token.text in _FUNCTIONS and self._take("(")):
            value = self._sum()
            self._expect(")")
            self._spend(value.size)
            return value if token.text == "(" else _FUNCTIONS[token.text](value)
        if token.text.startswith("["):
            return self._table(token)
        if re.match(r"\.?[0-9]", token.text):
            return _number(float(token.text.lower().replace("d", "e")))
        value = self._variable(token.text)
        return value[self._cells(value)] if self._tokens and self._tokens[-1].text == "(" else value

    def _variable(self, name: str) -> Matrix:
        if name not in self.variables and name.lower() in ("pi", "inf", "nan"):
            return _number(np.pi if name.lower() == "pi" else float(name))
        if (value := self.variables.get(name)) is None:
            raise _NotUnderstood(f"{brief(name)} is not a known number or table")
        return value

    def _cells(self, table: Matrix) -> Any:
        self._expect("(")
        rows = self._positions(table.shape[0])
        self._expect(",")
        columns = self._positions(table.shape[1])
        self._expect(")")
        self._spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> NDArray[np.intp]:
        if self._take(":"):
            return np.arange(size)

        def bound() -> Matrix:
            values = _number(size) if self._take("end") else self._sum()
            if not np.isin(values, np.arange(1, size + 1)).all():
                raise _NotUnderstood(f"an index lies outside 1 to {size}")
            self._spend(size)
            return values.ravel()

        first = bound()
        if self._take(":"):
            last = bound()
            if first.size != 1 or last.size != 1:
                raise _NotUnderstood("a range needs a number at each end")
            first = np.arange(first[0], last[0] + 1)
        return first.astype(np.intp) - 1

    def _table(self, token: Token) -> Matrix:
        rows: list[list[float]] = []
        lines = []
        for match in re.finditer(r"[^;\n]+", token.text[1:-1]):
            if not (entries := match[0].replace(",", " ").split()):
                continue
            self._spend(4 * len(entries))
            lines.append(self._line(token.offset + 1 + match.start()))
            place = f"{self._source}, line {lines[-1]}"
            if rows and len(entries) != len(rows[0]):
                hint = "; decimals need a point" if re.search(r"\d,\d", match[0]) else ""
                raise CaseError(
                    f"{place}: the row has {len(entries)} values, and the first {len(rows[0])}{hint}"
                )
            rows.append([self._entry(entry, place) for entry in entries])
        self._latest_rows = lines
        return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)

    def _entry(self, text: str, place: str) -> float:
        try:
            return float(text)
        except ValueError:
            self._spend(100 * len(text))
        try:
            value = self._evaluate([Token(match[0], 0) for match in _TOKEN.finditer(text)])
            if value.size == 1:
                return float(value[0, 0])
        except _NotUnderstood:
            pass
        raise CaseError(f"{place}: found {brief(text)} in a table; it must be a number")


def _number(value: float) -> Matrix:
    return np.full((1, 1), value, dtype=float)


def _without_comments(text: str) -> str:
    """The code, line for line, with each quoted text emptied."""
    lines, depth = [], 0
    for line in re.sub("[\v\u00a0]", " ", text).replace("\u2212", "-").split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"

    def replacement(match: re.Match[str]) -> str:
        return {"'": "''", '"': "''", ".": _CONTINUED}.get(match[0][0], "")

    return _COMMENT_OR_TEXT.sub(replacement, "\n".join(lines))
