"""What a kernel cannot leave to NumPy, because NumPy might allocate."""

import numpy as np

from mess_env.jit import inlined


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, for vectors."""
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def count_true(flags: np.ndarray) -> int:
    """`flags.sum()`, for a vector."""
    count = 0
    for i in range(len(flags)):
        count += flags[i]
    return count


@inlined
def share(part: float, rest: float) -> float:
    """`part / (part + rest)`, which brings any amount into [0, 1]; 0 unless `part` is above 0."""
    return part / (part + rest) if part > 0.0 else 0.0


@inlined
def list_true(flags: np.ndarray, room: np.ndarray) -> np.ndarray:
    """`np.flatnonzero(flags)`, in the start of `room`. It is quicker than testing each flag in turn."""
    count = 0
    for i in range(len(flags)):
        room[count] = i
        count += flags[i]
    return room[:count]
