"""How a kernel gets its arguments from Python.

They are written straight into one tuple in memory, into which the kernel's references then point. Numba would
build each nested tuple, take it apart again for the call, and copy it for each reference.
"""

from collections.abc import Iterator
from typing import Any

from numba.core import cgutils, types
from numba.core.datamodel.models import OpaqueModel
from numba.extending import NativeValue, lower_builtin, register_model, type_callable, unbox

from mess_env.jit.references import as_passed, field_address, read_field


class Arguments(types.Type):
    """A pointer to the tuple of a kernel's arguments."""

    def __init__(self, target: types.BaseTuple) -> None:
        self.target = target
        super().__init__(f"Arguments({target})")

    @property
    def key(self) -> Any:
        return self.target


register_model(Arguments)(OpaqueModel)


def unpack(arguments: Any) -> tuple[Any, ...]:
    """The arguments as a called kernel sees them."""
    return arguments


@type_callable(unpack)
def _type_unpack(context: Any) -> Any:
    return lambda arguments: types.Tuple([as_passed(part) for part in arguments.target.types])


@lower_builtin(unpack, Arguments)
def _lower_unpack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0].target
    fields = [read_field(context, builder, kind, values[0], index) for index in range(len(kind))]
    return context.make_tuple(builder, signature.return_type, fields)


@unbox(Arguments)
def _unbox_arguments(kind: Arguments, source: Any, unboxer: Any) -> NativeValue:
    builder = unboxer.builder
    memory = cgutils.alloca_once(builder, unboxer.context.get_value_type(kind.target))
    address = builder.bitcast(memory, cgutils.voidptr_t)
    failed, cleanups = cgutils.false_bit, []
    for part in _write(unboxer, kind.target, source, address):
        failed = builder.or_(failed, part.is_error)
        cleanups += [part.cleanup] if part.cleanup else []
    return NativeValue(address, is_error=failed, cleanup=lambda: [cleanup() for cleanup in cleanups])


def _write(unboxer: Any, kind: types.Type, source: Any, address: Any) -> Iterator[NativeValue]:
    """Convert a Python object into the memory at `address`, and yield the outcome for each of its leaves."""
    builder = unboxer.builder
    if isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind.types):
            field = field_address(unboxer.context, builder, kind, address, index)
            yield from _write(unboxer, part, unboxer.pyapi.tuple_getitem(source, index), field)
    elif isinstance(kind, types.Array):
        failed = cgutils.is_not_null(builder, unboxer.pyapi.numba_array_adaptor(source, address))
        yield NativeValue(None, is_error=failed)
    else:
        native = unboxer.unbox(kind, source)
        builder.store(native.value, builder.bitcast(address, native.value.type.as_pointer()))
        yield native
