"""Compiling kernels with Numba. Nothing here knows any physics.

Kernels cannot allocate: they work in arrays that the caller owns. That spares them reference counting, which
costs more than their arithmetic and keeps threads from scaling. Their numbers behave like NumPy's scalars, so
integers wrap round and a division by zero raises nothing. With `NUMBA_DISABLE_JIT=1` they run as Python.
"""

from mess_env.jit.arrays import BoolArray, FloatArray, IntArray, Record, Records, as_index, record
from mess_env.jit.decorators import inlined, kernel, specialised, view
from mess_env.jit.entry import compile_seconds

__all__ = [
    "BoolArray",
    "FloatArray",
    "IntArray",
    "Record",
    "Records",
    "as_index",
    "compile_seconds",
    "inlined",
    "kernel",
    "record",
    "specialised",
    "view",
]
