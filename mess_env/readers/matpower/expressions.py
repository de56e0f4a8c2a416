"""MATLAB's tables, indexing and element-wise arithmetic. The text is interpreted, and never executed."""

import re
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief
from mess_env.readers.matpower.syntax import CONTINUED, Token, tokens

Matrix = NDArray[np.float64]  # (rows, columns); a number is 1 x 1

_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan")}
_FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(Exception):
    """A statement is beyond what is read here. The message says why."""


class BadTable(CaseError):
    """A table has an entry that is not a number, or rows of different lengths."""


class Workspace:
    """The variables of the script in `code`, and the values of expressions in them.

    Attributes:
        variables: None stands for text or a cell array. A struct's field has a dotted name.
        unknown: Why each variable that was given a value has none here.
        latest_rows: The line of each row of the table that was evaluated last.
    """

    def __init__(self, code: str, source: str) -> None:
        self.variables: dict[str, Matrix | None] = {}
        self.unknown: dict[str, str] = {}
        self.latest_rows: list[int] = []
        self._source = source
        self._breaks = [match.start() for match in re.finditer(f"[\n{CONTINUED}]", code)]
        self._tokens: list[Token] = []  # the rest of the current expression, last first
        self._work = 0
        self._depth = 0

    def line(self, offset: int) -> int:
        """The number of the line that holds a character of the code."""
        return bisect_right(self._breaks, offset - 1) + 1

    def spend(self, values: int) -> None:
        """Count work, and refuse a script that asks for too much."""
        self._work += values
        if self._work > 4 * limits.VALUES:
            raise CaseError(f"{self._source}: the file computes more than {4 * limits.VALUES:,} values")

    def assign_cells(self, target: list[Token], value: Matrix) -> None:
        """Carry out `target = value`, where the target is a variable with indices."""
        table = self._variable(target[0].text).copy()
        self.spend(table.size)
        self._tokens = target[:0:-1]
        cells = self._cells(table)
        if self._tokens or (value.size != 1 and value.shape != table[cells].shape):
            raise NotUnderstood("the two sides do not match")
        table[cells] = value
        self.variables[target[0].text] = table

    def evaluate(self, expression: list[Token]) -> Matrix:
        """The value of an expression."""
        outer, depth, self._tokens = self._tokens, self._depth, expression[::-1]
        try:
            value = self._sum()
            if self._tokens:
                raise NotUnderstood(f"{brief(self._tokens[-1].text)} is not expected here")
            return value
        finally:
            self._tokens, self._depth = outer, depth

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop().text if self._tokens and self._tokens[-1].text in wanted else None

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise NotUnderstood(f"`{wanted}` is expected")

    def _sum(self) -> Matrix:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise CaseError(f"{self._source}: an expression is nested more than {limits.NESTING} levels deep")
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
        by_element = left.size == 1 or right.size == 1 or (left.shape == right.shape and operator != "*")
        if not {"/": right.size == 1, "^": left.size == right.size == 1}.get(operator, by_element):
            raise NotUnderstood(f"`{operator}` is read only element by element")
        self.spend(max(left.size, right.size))
        return _OPERATORS[operator[-1]](left, right)

    def _atom(self) -> Matrix:
        if not self._tokens:
            raise NotUnderstood("it ends early")
        token = self._tokens.pop()
        if token.text == "(" or (token.text in _FUNCTIONS and self._take("(")):
            value = self._sum()
            self._expect(")")
            self.spend(value.size)
            return value if token.text == "(" else _FUNCTIONS[token.text](value)
        if token.text in ("[", "{"):
            raise NotUnderstood("a bracket holds further brackets")
        if token.text.startswith("["):
            return self._table(token)
        if re.match(r"\.?[0-9]", token.text):
            return number(float(token.text.lower().replace("d", "e")))
        value = self._variable(token.text)
        return value[self._cells(value)] if self._tokens and self._tokens[-1].text == "(" else value

    def _variable(self, name: str) -> Matrix:
        if self.variables.get(name) is None and name in self.unknown:
            raise NotUnderstood(f"{name} is not known, since {self.unknown[name]}")
        if name not in self.variables and name.lower() in ("pi", "inf", "nan"):
            return number(np.pi if name.lower() == "pi" else float(name))
        if (value := self.variables.get(name)) is None:
            raise NotUnderstood(f"{brief(name)} is not a known number or table")
        return value

    def _cells(self, table: Matrix) -> Any:
        self._expect("(")
        rows = self._positions(table.shape[0])
        self._expect(",")
        columns = self._positions(table.shape[1])
        self._expect(")")
        self.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> NDArray[np.intp]:
        if self._take(":"):
            return np.arange(size)

        def bound() -> Matrix:
            values = number(size) if self._take("end") else self._sum()
            if not np.isin(values, np.arange(1, size + 1)).all():
                raise NotUnderstood(f"an index lies outside 1 to {size}")
            self.spend(size)
            return values.ravel()

        first = bound()
        if self._take(":"):
            last = bound()
            if first.size != 1 or last.size != 1:
                raise NotUnderstood("a range needs a number at each end")
            first = np.arange(first[0], last[0] + 1)
        return first.astype(np.intp) - 1

    def _table(self, token: Token) -> Matrix:
        rows: list[list[float]] = []
        lines = []
        for match in re.finditer(r"[^;\n]+", token.text[1:-1]):
            if not (entries := match[0].replace(",", " ").split()):
                continue
            self.spend(4 * len(entries))
            lines.append(self.line(token.offset + 1 + match.start()))
            place = f"{self._source}, line {lines[-1]}"
            if rows and len(entries) != len(rows[0]):
                hint = "; decimals need a point" if re.search(r"\d,\d", match[0]) else ""
                raise BadTable(f"{place}: found {len(entries)} values, and {len(rows[0])} above{hint}")
            rows.append([self._entry(entry, place) for entry in entries])
        self.latest_rows = lines
        return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)

    def _entry(self, text: str, place: str) -> float:
        try:
            return float(text)
        except ValueError:
            self.spend(100 * len(text))
        with suppress(NotUnderstood):
            if (value := self.evaluate(list(tokens(text)))).size == 1:
                return float(value[0, 0])
        raise BadTable(f"{place}: found {brief(text)} in a table; it must be a number")


def number(value: float) -> Matrix:
    """A number as MATLAB holds it."""
    return np.full((1, 1), value, dtype=float)
