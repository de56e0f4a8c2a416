"""Random numbers without a state: each is a hash of a key and a counter."""

import math

import numpy as np

from mess_env.jit import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def substream(key: np.uint64, number: int) -> np.uint64:
    """The key of a key's `number`-th stream."""
    return mix(key + np.uint64(number + 1) * _GOLDEN)


@inlined
def uniform(stream: np.uint64, number: int) -> float:
    """The stream's `number`-th draw from [0, 1)."""
    return np.int64(substream(stream, number) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(stream: np.uint64, number: int) -> float:
    """The stream's `number`-th standard normal draw, by the method of Box and Muller."""
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(stream, 2 * number)))
    return radius * math.cos(2.0 * math.pi * uniform(stream, 2 * number + 1))
