"""What a user's callable policy says of itself, or through the object that it belongs to."""

import inspect
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any


def declared(policy: Any, attribute: str, default: Any = None) -> Any:
    """The `attribute` of `policy`, of the function that it wraps, or of the object whose method it is."""
    return next((getattr(one, attribute) for one in _owners(policy) if hasattr(one, attribute)), default)


def reset_policy(policy: Any) -> None:
    """Call the `reset` that goes with `policy`, if there is one, so that it forgets the last episode."""
    reset = declared(policy, "reset")
    if not callable(reset):
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        warnings.warn(
            f"{getattr(reset, '__qualname__', 'reset')} needs arguments, so it is not called; "
            "if the policy has a memory, give it a `reset` that needs none",
            stacklevel=1,
        )
        return
    except ValueError:
        pass  # compiled code may have no signature
    reset()


def _owners(policy: Any) -> Iterator[Any]:
    yield policy
    if isinstance(policy, partial):
        yield from _owners(policy.func)
    elif inspect.ismethod(policy):
        yield policy.__self__
    elif inspect.isfunction(policy) and hasattr(policy, "__wrapped__"):  # as under torch.no_grad()
        yield from _owners(policy.__wrapped__)
