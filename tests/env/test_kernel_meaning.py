"""A kernel gives what its Python gives, or else it is refused."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from numba.core.errors import NumbaError

from mess_env.jit import inlined, kernel, lanes, record
from mess_env.jit.intrinsics import count_bits, prefetch, take_next

BOUNDS = list(itertools.product(range(-6, 7), repeat=2))


def assert_same_as_python(function, *arguments):
    """The last argument of `function` is an array that it writes to."""
    found, expected = np.zeros((2, 64))
    np.testing.assert_equal(function(*arguments, found), function.__wrapped__(*arguments, expected))
    np.testing.assert_array_equal(found, expected)


@kernel
def index(cube, i, j, out):
    out[i], out[20], out[21] = cube[i, j, -1], cube[i][j][0], cube[np.uint32(1), j][np.int8(i)]
    return cube[-1, i].sum(), cube[i].size, cube[i].strides


def test_negative_indices_count_from_the_end():
    for i, j in itertools.product(range(-3, 3), range(-4, 4)):
        assert_same_as_python(index, np.arange(60.0).reshape(3, 4, 5), i, j)


@inlined
def rows(table, start, stop):
    return table[start:stop]


@kernel
def slices(table, start, stop, out):
    count = 0
    for part in (rows(table, start, stop), table[start:], table[:stop]):
        for row in part:
            out[count], count = row[1], count + 1
    return len(table[start:stop]), table[start:stop].size


@pytest.mark.parametrize("step", [1, 2])
def test_slices_stay_within_their_array(step):
    for start, stop in BOUNDS:
        assert_same_as_python(slices, np.arange(16.0).reshape(4, 4)[:, ::step], start, stop)


@kernel
def ranges(start, stop, step, out):
    count = last = 0
    for last in range(start, stop):
        for _ in range(last):
            count += 1
    for i in range(start, stop, -1):
        out[i] += 1.0
    for i in range(start, stop, 3):
        out[i] += 2.0
    for i in range(start, stop, step):
        out[i] += 4.0
    for turn, i in enumerate(range(start, stop)):
        out[i] += 8.0 * turn
    for i in range(start) if start > stop else range(stop, 0, -2):
        if i == 3:
            break
    else:
        count += 100
    return count, last


def test_loops_visit_each_value_of_their_range():
    for (start, stop), step in itertools.product(BOUNDS, (-2, 1)):
        assert_same_as_python(ranges, start, stop, step)


@kernel
def extremes(one, other, out):
    out[0], out[1], out[2] = min(one, other), max(one, other), max(1, one)


def test_min_and_max_keep_their_first_argument_unless_it_is_beaten():
    for one, other in itertools.product((-np.inf, 0.5, 2.0, np.nan), repeat=2):
        assert_same_as_python(extremes, one, other)


class Inner(NamedTuple):
    flag: bool
    values: np.ndarray
    small: np.float32


class Outer(NamedTuple):
    flag: bool
    inner: Inner
    small: np.int8
    table: np.ndarray
    number: float


@kernel
def fields(outer, out):
    prefetch(outer.table)
    out[0], out[1], out[2] = outer.inner.values[1], outer.inner.small, outer.table[1].value
    return outer.flag, outer.inner.flag, outer.small, outer.number


def test_fields_of_any_size_are_found_in_a_tuple():
    table = np.array([(True, 1.5), (False, 2.5)], record(flag="?", value="f8"))
    inner = Inner(False, np.arange(3.0), np.float32(0.25))
    assert_same_as_python(fields, Outer(True, inner, np.int8(-3), table, 7.5))


def test_the_fields_of_a_record_are_aligned():
    row = record(flag="?", value="f8", last="?")
    assert (row.fields["value"][1], row.itemsize) == (8, 24)


class Plan(NamedTuple):
    cost: np.ndarray


@pytest.mark.parametrize("part", [inlined, kernel])
def test_a_tuple_that_a_call_returns_outlives_the_next_call(part):
    @part
    def cheaper(one, other):
        return one if one.cost[0] <= other.cost[0] else other

    @kernel
    def cheapest(costs):
        best = cheaper(Plan(costs[0]), Plan(costs[1]))
        for i in range(2, len(costs)):
            best = cheaper(best, Plan(costs[i]))
        return best.cost[0]

    for costs in itertools.permutations([5.0, 4.0, 1.0, 9.0]):
        assert cheapest(np.array(costs)[:, None]) == 1.0


@inlined
def same(value):
    return value


@inlined
def inner_of(outer):
    return outer.inner


@kernel
def lagging(values, table, out):
    """Each name holds what an earlier turn of the loop gave it."""
    plan, part, row = same(Plan(values[0])), same(values[0]), same(table[0])
    inner = Inner(True, values[0], np.float32(0))
    for i in range(1, len(values)):
        earlier = plan, part, inner
        plan, part, earlier_row, row = same(Plan(values[i])), same(values[i]), row, same(table[i])
        inner = inner_of(Outer(True, Inner(True, values[i], np.float32(i)), np.int8(0), table, 0.0))
        out[i], out[10 + i], out[20 + i] = earlier[0].cost[0], earlier[1][1], earlier_row.value
        out[30 + i] = earlier[2].values[0] + earlier[2].small


def test_values_from_earlier_turns_of_a_loop_are_kept():
    table = np.array([(1.5,), (2.5,), (3.5,), (4.5,)], record(value="f8"))
    assert_same_as_python(lagging, np.arange(8.0).reshape(4, 2), table)


def test_a_row_that_a_call_returns_is_the_tables_own():
    table = np.zeros(2, record(value="f8"))

    @kernel
    def mark(table):
        same(table[1]).value = 7.0

    mark(table)
    assert table["value"].tolist() == [0.0, 7.0]


def test_keywords_reach_their_parameters():
    affine = kernel(lambda x, scale, shift: x * scale + shift)
    assert affine(10.0, shift=5.0, scale=3) == 35.0
    assert kernel(lambda x: affine(x, shift=5.0, scale=3))(10.0) == 35.0


def test_defaults_are_refused():
    with pytest.raises(TypeError, match="no defaults"):
        inlined(lambda x, scale=2.0: x * scale)


def test_an_exception_reaches_python_through_calls():
    @inlined
    def checked(x):
        if x < 0:
            raise ValueError("below zero")
        return x

    outer = kernel(lambda x: checked(x) + 1)
    assert outer(1) == 2
    with pytest.raises(ValueError, match="below zero"):
        outer(-1)


def test_part_of_an_array_is_not_returned_to_python():
    with pytest.raises(TypeError, match="only numbers and tuples of them"):
        kernel(lambda values: (1, values[1:]))(np.arange(3.0))


@pytest.mark.parametrize("allocating", [lambda x: (x + x)[0], lambda x: x.copy()[0], lambda x: [x[0]][0]])
def test_allocating_is_refused(allocating):
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        kernel(allocating)(np.arange(3.0))


@kernel
def instructions(values, word, out):
    one, other, factor = lanes.load(values, 1), lanes.load(values, 20), np.float32(0.3)
    lanes.store(out, 0, lanes.raised(one, other, factor))
    lanes.store(out, 16, lanes.added(one, other, factor))
    lanes.store(out, 32, lanes.blended(one, other, factor))
    return count_bits(word[0]), take_next(word), take_next(word)


def test_machine_instructions_mean_what_their_python_says():
    values = np.random.default_rng(0).normal(size=40).astype(np.float32)
    values[[2, 25]] = np.nan
    found, expected = np.zeros((2, 48), np.float32)
    for function, out in ((instructions, found), (instructions.__wrapped__, expected)):
        assert function(values, np.array([0b1011], np.uint64), out) == (3, 11, 12)
    np.testing.assert_array_equal(found, expected)
