"""Random draws that are the same on every platform, and in every version of Python and NumPy.

All come from `random.Random.random`, whose stream Python promises to keep. The whole generator then uses only
operations that IEEE 754 rounds exactly: the four of arithmetic, `sqrt`, `fsum` and `round`. It uses no power,
logarithm or sine, whose last digit depends on the C library, nor `sum` of floats, which Python 3.12 changed.
"""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

_T = TypeVar("_T")


class Draws:
    """The stream of one part of a city. Each part has its own, so that a setting leaves other parts alone."""

    def __init__(self, number: int, part: str) -> None:
        generator = random.Random()
        generator.seed(f"{number} {part}", version=2)
        self._next = generator.random

    def uniform(self, low: float, high: float) -> float:
        """A number between `low` and `high`."""
        return low + (high - low) * self._next()

    def log_uniform(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform. Each coin sets one binary digit of the exponent."""
        value, ratio = low, high / low
        for _ in range(10):
            ratio = math.sqrt(ratio)
            value *= ratio if self.chance(0.5) else 1.0
        return value

    def integer(self, low: int, high: int) -> int:
        """A whole number from `low` to `high`, both included."""
        return low + int((high - low + 1) * self._next())

    def chance(self, probability: float) -> bool:
        """True with this probability."""
        return self._next() < probability

    def choice(self, options: Sequence[_T]) -> _T:
        """One of `options`, each as likely as the next."""
        return options[self.integer(0, len(options) - 1)]

    def weighted(self, weights: Mapping[_T, int]) -> _T:
        """A key, with a chance in proportion to its weight."""
        return self.choice([key for key, weight in weights.items() for _ in range(weight)])

    def shuffled(self, items: Iterable[_T]) -> list[_T]:
        """`items` in a random order."""
        return sorted(items, key=lambda _: self._next())


def rounded(value: float, digits: int = 3) -> float:
    """`value` to so many significant digits, as a person would write it in a case file."""
    return float(f"{value:.{digits}g}")
