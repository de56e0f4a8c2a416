"""Reading and writing arrays, in few instructions.

Numba copies an array's description to the stack for each access, and leaves it to LLVM to undo that. These
functions give the same results from the description as it is.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types


def is_simple(array: types.Type, index: types.Type) -> bool:
    """Whether the array is contiguous, and the index is integers or one slice without a step."""
    if type(array) is not types.Array or array.layout != "C" or not array.aligned:
        return False
    parts = index.types if isinstance(index, types.BaseTuple) else (index,)
    integers = 0 < len(parts) <= array.ndim and all(isinstance(part, types.Integer) for part in parts)
    return integers or (types.unliteral(index) == types.slice2_type and array.ndim > 0)


class ArrayAccess:
    """Emits the instructions for one access to an array, with an index that `is_simple`."""

    def __init__(self, context: Any, builder: Any, kind: types.Array, array: Any) -> None:
        self._context, self._builder, self._kind, self._array = context, builder, kind, array

    def length(self, axis: int = 0) -> Any:
        """The array's length along an axis."""
        return self._field("shape", axis)

    def read(self, index_kind: types.Type, index: Any, result: types.Type) -> Any:
        """`array[index]`, which is an element or a view."""
        if isinstance(index_kind, types.SliceType):
            return self._slice(index, result)
        indices = self._indices(index_kind, index)
        if len(indices) == self._kind.ndim:
            return self._context.unpack_value(self._builder, self._kind.dtype, self._address(indices))
        shape = [self.length(axis) for axis in range(len(indices), self._kind.ndim)]
        return self._view(result, self._address(indices), shape)

    def write(self, index_kind: types.Type, index: Any, value: Any) -> None:
        """`array[index] = value`, for one element."""
        address = self._address(self._indices(index_kind, index))
        self._context.pack_value(self._builder, self._kind.dtype, value, address)

    def _field(self, name: str, *axis: int) -> Any:
        position = self._context.data_model_manager[self._kind].get_field_position(name)
        return self._builder.extract_value(self._array, [position, *axis])

    def _indices(self, kind: types.Type, index: Any) -> list[Any]:
        builder, indices = self._builder, []
        is_tuple = isinstance(kind, types.BaseTuple)
        for axis, part in enumerate(kind.types if is_tuple else (kind,)):
            value = builder.extract_value(index, axis) if is_tuple else index
            value = self._context.cast(builder, value, part, types.intp if part.signed else types.uintp)
            indices.append(self._from_start(value, axis) if part.signed else value)
        return indices

    def _from_start(self, index: Any, axis: int) -> Any:
        """A negative index counts from the end."""
        builder = self._builder
        if isinstance(index, ir.Constant) and isinstance(index.constant, int) and index.constant >= 0:
            return index
        negative = builder.icmp_signed("<", index, index.type(0))
        return builder.select(negative, builder.add(index, self.length(axis)), index)

    def _address(self, indices: list[Any]) -> Any:
        builder, offset = self._builder, indices[0]
        for axis in range(1, self._kind.ndim):
            offset = builder.mul(offset, self.length(axis))
            if axis < len(indices):
                offset = builder.add(offset, indices[axis])
        return builder.gep(self._field("data"), [offset])

    def _slice(self, bounds: Any, result: types.Type) -> Any:
        builder, length = self._builder, self.length()
        start, stop = (self._from_start(builder.extract_value(bounds, end), 0) for end in range(2))
        start = self._clamped(start, length.type(0), length)
        rows = builder.sub(self._clamped(stop, start, length), start)
        shape = [rows, *map(self.length, range(1, self._kind.ndim))]
        return self._view(result, self._address([start]), shape)

    def _clamped(self, value: Any, least: Any, most: Any) -> Any:
        builder = self._builder
        value = builder.select(builder.icmp_signed("<", value, least), least, value)
        return builder.select(builder.icmp_signed(">", value, most), most, value)

    def _view(self, kind: types.Type, data: Any, shape: list[Any]) -> Any:
        """It has no owner, since kernels count no references."""
        builder, model = self._builder, self._context.data_model_manager[kind]
        itemsize = self._context.get_constant(types.intp, self._context.get_abi_sizeof(data.type.pointee))
        fields: dict[tuple[Any, ...], Any] = {("data",): data, ("itemsize",): itemsize}
        items = None
        for axis in reversed(range(len(shape))):
            fields["shape", axis] = shape[axis]
            fields["strides", axis] = builder.mul(items, itemsize) if items else itemsize
            items = builder.mul(items, shape[axis]) if items else shape[axis]
        fields["nitems",] = items
        view = cgutils.get_null_value(model.get_value_type())
        for (name, *axes), value in fields.items():
            view = builder.insert_value(view, value, [model.get_field_position(name), *axes])
        return view
