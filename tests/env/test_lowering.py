"""Each short cut in the translation of kernels gives what Python gives."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from mess_env.jit import inlined, kernel, record
from mess_env.jit.intrinsics import prefetch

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
