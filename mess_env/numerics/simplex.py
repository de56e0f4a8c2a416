"""A dual simplex method for small linear programs that are solved millions of times.

It maximises `gain @ x` subject to `0 <= x <= upper` and `lower <= row @ x <= upper`. Every variable is
boxed, so the start that puts each at its better bound is dual feasible, and rows can be added to a solved
program. The tableau is dense: it expresses each basic variable (a row) in the non-basic ones (the columns).
HiGHS, which the tests hold it against, takes about fifty times as long per call at this size.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, IntArray, Records, inlined, kernel, record

FEASIBILITY = 1e-9
_SMALLEST_PIVOT = 1e-9
_VARIABLE = record(
    index="i8",  # variables first, then rows, each in the order added
    value="f8",
    lower="f8",
    upper="f8",
    free_to="f8",  # a non-basic one can move up (+1), down (-1) or not at all (0)
)


class Program(NamedTuple):
    size: IntArray  # (2,) rows and columns in use
    tableau: FloatArray  # (rows, columns)
    gain: FloatArray  # (columns,) reduced gains
    basic: Records  # (rows,)
    nonbasic: Records  # (columns,)
    candidates: IntArray  # (columns,) scratch of the ratio test
    ratios: FloatArray  # (columns,) the same


def new_program(rows: int, columns: int) -> Program:
    """Room for programs of up to this size."""
    return Program(
        np.zeros(2, np.int64),
        np.zeros((rows, columns)),
        np.zeros(columns),
        np.zeros(rows, _VARIABLE),
        np.zeros(columns, _VARIABLE),
        np.zeros(columns, np.int64),
        np.zeros(columns),
    )


@kernel
def clear(program: Program) -> None:
    program.size[0] = program.size[1] = 0


@kernel
def add_variable(program: Program, gain: float, upper: float) -> int:
    """Add a variable, before any row."""
    j = program.size[1]
    program.size[1] += 1
    # Loads share a few prices. Parts in a billion break their ties, which would let the method cycle.
    program.gain[j] = gain * (1.0 + 1e-8 / 4096 * (j * 2531 & 4095))
    variable = program.nonbasic[j]
    variable.index, variable.lower, variable.upper = j, 0.0, upper
    variable.value = upper if gain > 0.0 else 0.0
    variable.free_to = 0.0 if upper <= 0.0 else (-1.0 if gain > 0.0 else 1.0)
    return j


@kernel
def add_empty_row(program: Program, lower: float, upper: float) -> int:
    """Add a row that `put` will fill."""
    i, columns = program.size[0], program.size[1]
    program.size[0] += 1
    for j in range(columns):
        program.tableau[i, j] = 0.0
    row = program.basic[i]
    row.index, row.value, row.lower, row.upper = columns + i, 0.0, lower, upper
    return i


@kernel
def put(program: Program, row: int, column: int, coefficient: float) -> None:
    """Set one coefficient of a program that has not been solved yet."""
    program.tableau[row, column] = coefficient
    program.basic[row].value += coefficient * program.nonbasic[column].value


@kernel
def add_row(program: Program, coefficients: FloatArray, lower: float, upper: float) -> None:
    """Add a row at any time, by rewriting it in today's non-basic variables."""
    new, columns = add_empty_row(program, lower, upper), program.size[1]
    row, value = program.tableau[new], 0.0
    for j in range(columns):
        variable = program.nonbasic[j]
        if variable.index < columns:
            row[j] = coefficients[variable.index]
            value += row[j] * variable.value
    for i in range(new):
        variable = program.basic[i]
        if variable.index < columns and coefficients[variable.index] != 0.0:
            _add_multiple(row, program.tableau[i], coefficients[variable.index], columns)
            value += coefficients[variable.index] * variable.value
    program.basic[new].value = value


@kernel
def solve(program: Program) -> None:
    """Pivot until no bound is broken. The program must be feasible; all of ours admit zero."""
    for _ in range(100 + 20 * (program.size[0] + program.size[1])):
        worst, excess = -1, FEASIBILITY
        for i in range(program.size[0]):
            row = program.basic[i]
            broken_by = max(row.lower - row.value, row.value - row.upper)
            if broken_by > excess:
                worst, excess = i, broken_by
        if worst < 0:
            return
        row = program.basic[worst]
        direction = 1.0 if row.value < row.lower else -1.0
        entering = _ratio_test(program, worst, direction, excess)
        if entering < 0:
            break
        _pivot(program, worst, entering, direction)
    raise ArithmeticError("the simplex method did not converge; please report this case")


@kernel
def read_solution(program: Program, solution: FloatArray) -> None:
    columns = program.size[1]
    for j in range(columns):
        variable = program.nonbasic[j]
        if variable.index < columns:
            solution[variable.index] = variable.value
    for i in range(program.size[0]):
        variable = program.basic[i]
        if variable.index < columns:
            solution[variable.index] = min(max(variable.value, 0.0), variable.upper)


@inlined
def _ratio_test(program: Program, row: int, direction: float, excess: float) -> int:
    """Repair a row with the cheapest columns first; those that are used up flip to their other bound."""
    coefficients, count = program.tableau[row], 0
    for j in range(program.size[1]):
        effect = direction * coefficients[j] * program.nonbasic[j].free_to
        program.candidates[count], program.ratios[count] = j, (abs(program.gain[j]) + 1e-10) / effect
        count += effect > _SMALLEST_PIVOT  # without a jump, which the processor could not predict
    while count > 0:
        cheapest, least = 0, program.ratios[0]
        for c in range(count):
            if program.ratios[c] < least:
                cheapest, least = c, program.ratios[c]
        j = program.candidates[cheapest]
        variable = program.nonbasic[j]
        span = variable.upper - variable.lower
        excess -= abs(coefficients[j]) * span
        if excess <= FEASIBILITY or count == 1:
            return j
        _move(program, j, variable.free_to * span)
        variable.value = variable.upper if variable.free_to > 0.0 else variable.lower
        variable.free_to = -variable.free_to
        count -= 1
        program.candidates[cheapest], program.ratios[cheapest] = (
            program.candidates[count],
            program.ratios[count],
        )
    return -1


@inlined
def _move(program: Program, column: int, step: float) -> None:
    for i in range(program.size[0]):
        program.basic[i].value += program.tableau[i, column] * step


@inlined
def _pivot(program: Program, row: int, column: int, direction: float) -> None:
    tableau, columns = program.tableau, program.size[1]
    leaving, entering = program.basic[row], program.nonbasic[column]
    bound = leaving.lower if direction > 0.0 else leaving.upper
    inverse = 1.0 / tableau[row, column]
    step = (bound - leaving.value) * inverse
    _move(program, column, step)

    pivot_row = tableau[row]
    for j in range(columns):
        pivot_row[j] *= -inverse
    pivot_row[column] = inverse
    for i in range(program.size[0]):
        factor = tableau[i, column]
        if i != row and factor != 0.0:
            tableau[i, column] = 0.0
            _add_multiple(tableau[i], pivot_row, factor, columns)
    factor, program.gain[column] = program.gain[column], 0.0
    _add_multiple(program.gain, pivot_row, factor, columns)

    leaving.index, entering.index = entering.index, leaving.index
    leaving.lower, entering.lower = entering.lower, leaving.lower
    leaving.upper, entering.upper = entering.upper, leaving.upper
    leaving.value, entering.value = entering.value + step, bound
    entering.free_to = direction if entering.upper > entering.lower else 0.0


@inlined
def _add_multiple(target: FloatArray, source: FloatArray, factor: float, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]
