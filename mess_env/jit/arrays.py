"""The arrays that kernels work in."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any  # one row of a structured array; kernels read its fields as attributes
Records: TypeAlias = Any  # a structured array
as_index: Any = np.int64  # from a table's narrower or unsigned integers


def record(**fields: str) -> np.dtype:
    """The row type of a table that kernels use. Its rows have their fields as attributes in Python too."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
