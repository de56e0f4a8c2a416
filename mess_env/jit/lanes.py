"""Vectors of `LANES` float32 values that a kernel keeps in registers. In Python they are NumPy arrays."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.datamodel.models import PrimitiveModel
from numba.extending import lower_builtin, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def load(values: np.ndarray, at: int) -> Any:
    """The vector that begins at an index."""
    return values[at : at + LANES].copy()


def store(values: np.ndarray, at: int, vector: Any) -> None:
    """Write a vector from an index on."""
    values[at : at + LANES] = vector


def raised(vector: Any, other: Any, gain: np.float32) -> Any:
    """In each lane, the larger of `vector` and `other + gain`."""
    return np.maximum(vector, other + gain)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("lanes")
type_callable(load)(lambda context: lambda values, at: _LANES)
type_callable(store)(lambda context: lambda values, at, vector: types.none)
type_callable(raised)(lambda context: lambda vector, other, gain: _LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
    return context.get_dummy_value()


@lower_builtin(raised, _Lanes, _Lanes, types.float32)
def _raised(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, other, gain = arguments
    first = builder.insert_element(_VECTOR(None), gain, ir.IntType(32)(0))
    other = builder.fadd(
        other, builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
    )
    return builder.select(builder.fcmp_ordered(">", other, vector), other, vector)
