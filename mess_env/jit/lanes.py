"""Vectors of `LANES` float32 values that a kernel keeps in registers. In Python they are NumPy arrays."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel.models import PrimitiveModel
from numba.extending import lower_builtin, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def load(values: np.ndarray, at: int) -> Any:
    """The vector that begins at an index, which is not negative."""
    return values[at : at + LANES].copy()


def store(values: np.ndarray, at: int, vector: Any) -> None:
    """Write a vector from an index on."""
    values[at : at + LANES] = vector


def raised(vector: Any, other: Any, gain: np.float32) -> Any:
    """In each lane, the larger of `vector` and `other + gain`."""
    return np.where(other + gain > vector, other + gain, vector)


def added(vector: Any, other: Any, factor: np.float32) -> Any:
    """`vector + other * factor`."""
    return vector + other * factor


def blended(vector: Any, other: Any, share: np.float32) -> Any:
    """The point that lies a `share` of the way from `vector` to `other`."""
    return vector + (other - vector) * share


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES, _VALUES = _Lanes("lanes"), types.Array(types.float32, 1, "C")
type_callable(load)(lambda context: lambda values, at: _LANES)
type_callable(store)(lambda context: lambda values, at, vector: types.none)
type_callable(raised)(lambda context: lambda vector, other, gain: _LANES)
type_callable(added)(lambda context: lambda vector, other, factor: _LANES)
type_callable(blended)(lambda context: lambda vector, other, share: _LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, at = context.make_array(signature.args[0])(context, builder, arguments[0]), arguments[1]
    if context.enable_boundscheck:
        for index in (at, builder.add(at, at.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), _VECTOR.as_pointer())


@lower_builtin(load, _VALUES, types.int64)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


@lower_builtin(store, _VALUES, types.int64, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
    return context.get_dummy_value()


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@lower_builtin(raised, _Lanes, _Lanes, types.float32)
def _raised(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, other, gain = arguments
    other = builder.fadd(other, _in_every_lane(builder, gain))
    return builder.select(builder.fcmp_ordered(">", other, vector), other, vector)


@lower_builtin(added, _Lanes, _Lanes, types.float32)
def _added(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, other, factor = arguments
    return builder.fadd(vector, builder.fmul(other, _in_every_lane(builder, factor)))


@lower_builtin(blended, _Lanes, _Lanes, types.float32)
def _blended(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, other, share = arguments
    return builder.fadd(vector, builder.fmul(builder.fsub(other, vector), _in_every_lane(builder, share)))
