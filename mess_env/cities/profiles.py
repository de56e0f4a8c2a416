"""A day of load or of sunshine, hour by hour from the start of the outage."""

from collections.abc import Sequence

from mess_env.case.parts import ForecastError, Profile
from mess_env.cities.draws import Draws
from mess_env.cities.settings import Settings

SUN = "sun"
# The base load, and each peak's hour of the day, half-width in hours and height.
_LOAD_SHAPES = {
    "residential": (0.35, [(7.5, 3.0, 0.35), (13.0, 5.0, 0.2), (19.5, 4.5, 0.7)]),
    "commercial": (0.3, [(10.5, 5.0, 0.6), (15.5, 5.5, 0.6)]),
    "industrial": (0.6, [(9.0, 5.0, 0.3), (15.0, 5.0, 0.25), (21.0, 4.0, 0.2)]),
}
LOAD_KINDS = tuple(_LOAD_SHAPES)


def draw_load(draws: Draws, kind: str, settings: Settings) -> Profile:
    """The profile of one of `LOAD_KINDS`, with a highest factor of 1."""
    base, usual = _LOAD_SHAPES[kind]
    base *= draws.uniform(0.6, 1.4)
    peaks = [
        (hour + draws.uniform(-1.5, 1.5), width * draws.uniform(0.8, 1.25), height * draws.uniform(0.6, 1.4))
        for hour, width, height in usual
    ]
    day = [_height(hour + 0.5, base, peaks) * draws.uniform(0.97, 1.03) for hour in range(24)]
    error = ForecastError(sd=round(draws.uniform(0.04, 0.15), 2), correlation_h=draws.integer(4, 16))
    return _profile(kind, day, settings, error)


def draw_sun(draws: Draws, settings: Settings) -> Profile:
    """The profile of solar panels, on a day of 10 to 16 hours."""
    noon = [(draws.uniform(12, 13), draws.uniform(5, 8), 1.0)]
    error = ForecastError(sd=round(draws.uniform(0.15, 0.4), 2), correlation_h=draws.integer(4, 16))
    return _profile(SUN, [_height(hour + 0.5, 0.0, noon) for hour in range(24)], settings, error)


def _height(hour: float, base: float, peaks: Sequence[tuple[float, float, float]]) -> float:
    for centre, width, height in peaks:
        away = min(abs(hour - centre), 24 - abs(hour - centre)) / width
        bell = max(1 - away * away, 0.0)
        base += height * bell * bell
    return base


def _profile(name: str, day: list[float], settings: Settings, error: ForecastError) -> Profile:
    from_start = day[settings.start_h :] + day[: settings.start_h]
    factors = tuple(round(factor / max(day), 2) for factor in from_start)
    return Profile(
        name=name, factors=factors, repeat=True, error=error if settings.persistent_errors else None
    )
