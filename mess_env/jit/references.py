"""Kernels pass each other named tuples of arrays by reference.

Numba passes a tuple as all its numbers, seven or more for each array. With the hundreds that a system and its
state have, that is most of what the compiler would work on.
"""

import functools
from typing import Any

from numba.core import cgutils, types
from numba.core.datamodel import default_manager
from numba.core.datamodel.models import PrimitiveModel
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_cast, lower_getattr_generic, register_model


class Reference(types.Type):
    """A pointer to a named tuple, whose fields can be read as usual."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__qualname__}, {target._code})")

    @property
    def key(self) -> Any:
        return self.target


def as_passed(kind: types.Type) -> types.Type:
    """The type that a called kernel sees for an argument of this type."""
    holds_arrays = isinstance(kind, types.BaseNamedTuple) and any(
        isinstance(as_passed(part), types.Array | Reference) for part in kind.types
    )
    return Reference(kind) if holds_arrays else types.unliteral(kind)


@register_model(Reference)
class _Model(PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)  # the tuple's type would fill pages of text

    def from_argument(self, builder: Any, value: Any) -> Any:
        if "alwaysinline" not in builder.function.attributes:
            value.add_attribute("noalias")  # tuples never change, so loops need not read them again
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        target = reference.target
        return as_passed(target.types[target.fields.index(name)]) if name in target.fields else None


@lower_getattr_generic(Reference)
def _read_attribute(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    return read_field(context, builder, reference.target, value, reference.target.fields.index(name))


def read_field(context: Any, builder: Any, kind: types.BaseTuple, address: Any, index: int) -> Any:
    """A field of the tuple at `address`, in the form in which it is passed."""
    field = field_address(context, builder, kind, address, index)
    if isinstance(as_passed(kind.types[index]), Reference):
        return field
    return builder.load(builder.bitcast(field, context.get_value_type(kind.types[index]).as_pointer()))


def field_address(context: Any, builder: Any, kind: types.BaseTuple, address: Any, index: int) -> Any:
    """Where that field is."""
    return builder.gep(address, [cgutils.intp_t(_offsets(context.target_data, kind)[index])], inbounds=True)


@functools.cache
def _offsets(target_data: Any, kind: types.BaseTuple) -> list[int]:
    """Of a tuple's fields, in bytes."""
    offsets, end = [], 0
    for part in kind.types:
        field = default_manager[part].get_value_type()
        offsets.append(end + -end % field.get_abi_alignment(target_data))
        end = offsets[-1] + field.get_abi_size(target_data)
    return offsets


@lower_cast(types.BaseNamedTuple, Reference)
def _refer(context: Any, builder: Any, source: Any, target: Reference, value: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)
