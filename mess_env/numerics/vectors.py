"""What a kernel cannot leave to NumPy, because NumPy might allocate."""

import numpy as np

from mess_env.jit import inlined


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, for vectors."""
    for i in range(len(target)):
        target[i] = source[i]
