"""Type inference that works out each kind of call once.

Numba goes over a function until no type changes, and each time tries every overload of every operator again.
"""

import operator
from collections.abc import Sequence
from typing import Any

from numba.core import types, typing

EXTREMES: dict[Any, Any] = {min: operator.lt, max: operator.gt}  # by which a later argument wins
_signatures: dict[tuple[Any, ...], Any] = {}


def is_extreme(function: Any, arguments: Sequence[types.Type]) -> bool:
    """Whether a call is `min` or `max` of two numbers, for which Numba would compile a function."""
    are_numbers = all(isinstance(argument, types.Integer | types.Float) for argument in arguments)
    return (function is min or function is max) and len(arguments) == 2 and are_numbers


class RememberingContext(typing.Context):
    """A twin of Numba's typing context, which remembers the signatures that it finds."""

    def __init__(self, context: typing.Context) -> None:
        self.__dict__ = vars(context)

    def resolve_function_type(self, func: Any, args: Sequence[types.Type], kws: Any) -> Any:
        """The signature of a call, or None if there is none."""
        if kws or not all(isinstance(argument, types.Type) for argument in args):
            return super().resolve_function_type(func, args, kws)
        call = func, *args
        if _signatures.get(call) is None:
            if is_extreme(getattr(func, "typing_key", None), args):
                numbers = [types.unliteral(argument) for argument in args]
                _signatures[call] = self.unify_types(*numbers)(*numbers)
            else:
                _signatures[call] = super().resolve_function_type(func, args, kws)
        return _signatures[call]
