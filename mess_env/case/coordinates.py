"""Coordinates come without a projection, so their values must tell whether they are degrees."""

import numpy as np
from numpy.typing import NDArray

_LARGEST_CITY_DEGREES = 3.0


def axis_scales(xy: NDArray[np.float64], in_degrees: bool = False) -> tuple[float, float]:
    """The factors that make a step in x as long as one in y, for points of shape (points, 2).

    They differ for longitudes and latitudes, which points are if `in_degrees`, or if they look like a city's.
    """
    like_a_city = (np.abs(xy) <= (180.0, 85.0)).all() and np.ptp(xy, axis=0).max() < _LARGEST_CITY_DEGREES
    return float(np.cos(np.radians(xy[:, 1].mean()))) if in_degrees or like_a_city else 1.0, 1.0
