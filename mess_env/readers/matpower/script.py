"""The little of MATLAB that MATPOWER's case files use: tables, and arithmetic on their columns.

Any other statement is skipped if it cannot change the case's data, and refused if it might. A variable that a
skipped statement sets has no value, so a later statement that takes the case's data from it is refused too.
"""

import re
from collections.abc import Iterator

import numpy as np

from mess_env.case.errors import CaseError, brief
from mess_env.readers.matpower.expressions import BadTable, NotUnderstood, Workspace, number
from mess_env.readers.matpower.syntax import Token, statements, tokens, without_comments

# What MATPOWER's idx_bus, idx_brch and idx_gen return, in their order.
_OUTPUTS = {
    "idx_bus": "PQ=1 PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "idx_brch": "F_BUS=1 T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
    "PF=14 QF PT QT MU_SF MU_ST ANGMIN=12 ANGMAX MU_ANGMIN=20 MU_ANGMAX",
    "idx_gen": "GEN_BUS=1 PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX=22 MU_PMIN MU_QMAX MU_QMIN "
    "PC1=11 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
}
_DATA = ("bus", "branch", "baseMVA")
_BLOCK_STARTS = {"if", "for", "while", "switch", "try"}
_BLOCK_WORDS = _BLOCK_STARTS | {"else", "elseif", "case", "otherwise", "catch", "break", "continue"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch"}
# Commands that set no variable. Any other might be a script, which could set them all.
_OUTPUT = {"disp", "display", "fprintf", "warning", "error", "assert", "clc", "close", "format", "tic", "toc"}
_OUTPUT |= {"figure", "plot", "hold", "grid", "title", "xlabel", "ylabel", "legend", "save", "savecase"}
_UNPREDICTABLE = re.compile(r"(?<![\w.])(eval|evalc|evalin|assignin|return)\b")
_ASSIGNMENT = re.compile(r"(?<![=<>~!])=(?!=)")


def _constants(function: str) -> dict[str, int]:
    constants, value = {}, 0
    for word in _OUTPUTS[function].split():
        name, _, restart = word.partition("=")
        constants[name] = value = int(restart or value + 1)
    return constants


COLUMNS = {name: value for function in _OUTPUTS for name, value in _constants(function).items()}


class Script(Workspace):
    """The variables that the script in `text` leaves. `source` is what messages name.

    Attributes:
        row_lines: Where the rows of each table were written.
    """

    def __init__(self, text: str, source: str) -> None:
        self._code = without_comments(text)
        super().__init__(self._code, source)
        self.row_lines: dict[str, list[int]] = {}
        self._result = "mpc"
        self._open_blocks = 0
        for position, statement in enumerate(statements(self._counted_tokens())):
            words = [token.text for token in statement]
            if words[0] == "function" and position == 0:
                self._result = words[1] if len(words) > 1 and words[1].isidentifier() else ""
            elif not self._open_blocks and words[0] in ("end", "return", "endfunction", "function"):
                break
            else:
                self._run_or_refuse(statement, words)
        if self._open_blocks:
            raise CaseError(f"{source}: an `if` or a loop has no `end`")

    def name_of(self, field: str) -> str:
        """The variable that holds a field of the case, such as `mpc.bus` for `bus`."""
        return f"{self._result}.{field}" if self._result else field

    def _counted_tokens(self) -> Iterator[Token]:
        for token in tokens(self._code):
            self.spend(100 * (token.text != "\n"))
            yield token

    def _run_or_refuse(self, statement: list[Token], words: list[str]) -> None:
        start = statement[0].offset
        try:
            with np.errstate(all="ignore"):
                self._run(statement, words)
        except NotUnderstood as reason:
            written = self._code[start : start + 200].partition("\n")[0].strip()
            raise CaseError(
                f"{self._source}, line {self.line(start)}: cannot read {brief(written)}: {reason}. "
                "The file is read, not run: keep to tables and arithmetic on them, "
                "or write it out with MATPOWER's savecase"
            ) from None

    def _run(self, statement: list[Token], words: list[str]) -> None:
        if words.count("[") + words.count("{") > words.count("]") + words.count("}"):
            raise NotUnderstood("a bracket is not closed")
        if any(map(_UNPREDICTABLE.search, words)):
            raise NotUnderstood("it might change the case's data")
        is_variable = words[0] in self.variables or words[0] in self.unknown
        if words[0] in _BLOCK_WORDS | _BLOCK_ENDS:
            self._pass_block_word(statement)
        elif words == ["define_constants"]:
            self.variables.update({name: number(value) for name, value in COLUMNS.items()})
        elif len(words) == 3 and words[0].startswith("[") and words[1] == "=" and words[2] in _OUTPUTS:
            names = words[0][1:-1].replace(",", " ").split()
            self.variables.update(zip(names, map(number, _constants(words[2]).values()), strict=False))
        elif words[0] in _OUTPUT and words[1:2] != ["="] and not is_variable:
            return
        elif "=" in words and (words[0][0].isalpha() or words[0][0] == "["):
            equals = words.index("=")
            self._assign_or_skip(statement[:equals], statement[equals + 1 :])
        elif words[0] == "clear" and not self.variables:
            return
        elif len(words) > 1 or not is_variable:
            raise NotUnderstood("it is not an assignment")

    def _pass_block_word(self, statement: list[Token]) -> None:
        """Conditions are not evaluated, so whatever a block assigns is unknown."""
        word, code = statement[0].text, self._code[statement[0].offset : statement[-1].offset + 1]
        self._open_blocks += (word in _BLOCK_STARTS) - (word in _BLOCK_ENDS)
        if len(_ASSIGNMENT.findall(code)) > (word == "for") or self._open_blocks < 0:
            raise NotUnderstood("conditions and loops are not followed")
        if word == "for":
            self._skip([token for token in statement[1:3] if token.text != "("][:1], "it counts a loop")

    def _assign_or_skip(self, target: list[Token], expression: list[Token]) -> None:
        try:
            if self._open_blocks:
                raise NotUnderstood("conditions and loops are not followed")
            self._assign(target, expression)
        except (BadTable, NotUnderstood) as reason:
            if isinstance(reason, BadTable) and any(map(self._holds_data, _assigned(target))):
                raise
            self._skip(target, str(reason))

    def _assign(self, target: list[Token], expression: list[Token]) -> None:
        name, first = target[0].text, expression[0].text if expression else ""
        if name == self._result:
            raise NotUnderstood(f"{name} must be given field by field")
        if name.startswith("["):
            raise NotUnderstood("it sets several variables at once")
        if len(target) > 1:
            self.assign_cells(target, self.evaluate(expression))
        elif len(expression) == 1 and first.startswith(("{", "''")):
            self.variables[name] = None
        else:
            self.variables[name] = self.evaluate(expression)
            self.row_lines[name] = self.latest_rows if len(expression) == 1 and first[0] == "[" else []

    def _skip(self, target: list[Token], reason: str) -> None:
        """Forget the target's variables, unless they hold the case's data."""
        for name in _assigned(target):
            if self._holds_data(name):
                raise NotUnderstood(reason)
            self.spend(len(self.variables))
            for each in [name, *(known for known in self.variables if known.startswith(f"{name}."))]:
                self.variables.pop(each, None)
                self.unknown[each] = f"line {self.line(target[0].offset)} was not read ({reason[:200]})"

    def _holds_data(self, name: str) -> bool:
        fields = [f"{self.name_of(field)}." for field in _DATA]
        return any(field.startswith(f"{name}.") or name.startswith(field) for field in fields)


def _assigned(target: list[Token]) -> list[str]:
    """The variables on the left of an assignment."""
    if target and target[0].text.startswith("["):
        return re.findall(r"[A-Za-z]\w*(?:\.\w+)*", " ".join(token.text for token in target))
    return [token.text for token in target[:1]]
