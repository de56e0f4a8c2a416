"""What a user may fix about a city, and how it is drawn otherwise."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from pydantic import Field, TypeAdapter, ValidationError

from mess_env.case.errors import CaseError, brief, choices
from mess_env.case.parts import Part, Positive
from mess_env.cities.draws import Draws, rounded

# Weights in percent. Small and middling cities are common, and the extremes rare.
_MICROGRIDS = {2: 14, 3: 22, 4: 22, 5: 14, 6: 10, 7: 6, 8: 4, 9: 3, 10: 2, 11: 1, 12: 2}
_BUSES = {(10, 20): 28, (21, 40): 42, (41, 70): 19, (71, 120): 8, (121, 150): 3}
_JUNCTIONS = {(10, 25): 30, (26, 60): 40, (61, 150): 22, (151, 300): 8}
_INTERVAL_H = {0.25: 7, 0.5: 15, 1.0: 60, 2.0: 18}
_HORIZON_H = {12.0: 14, 18.0: 12, 24.0: 40, 36.0: 14, 48.0: 11, 72.0: 9}
_STORM_HORIZON_H = {24.0: 15, 36.0: 20, 48.0: 35, 72.0: 30}
_STORM_SETTINGS = ("crews", "connection_points", "repairs", "faults_only")
_FEATURE_CHANCE = {0.0: 35, 0.5: 45, 1.0: 20}  # so that cities with none and with all are both common
_MOST_BUSES = 600  # in all feeders together, unless the user asks for more


class Settings(Part):
    """The outline of a city. `generate_city` documents the fields."""

    microgrids: int = Field(ge=1, le=100)
    feeders: int = Field(ge=1, le=100)
    trucks: int = Field(ge=0, le=100)
    buses: int = Field(ge=5, le=1000)
    junctions: int = Field(ge=4, le=1000)
    start_h: int = Field(ge=0, le=23)
    interval_h: Positive
    horizon_h: Positive
    fuel: float = Field(ge=0, le=100)
    damage: float = Field(ge=0, le=0.5)
    grid_return: bool
    trips: bool
    solar: bool
    persistent_errors: bool
    storm: bool = False
    crews: int = Field(default=0, ge=1, le=100)  # the defaults are those of a city without a storm
    connection_points: int = Field(default=0, ge=0, le=1000)
    repairs: float = Field(default=0.0, gt=0, le=100)
    faults_only: bool = False


def draw_settings(number: int, given: Mapping[str, Any]) -> Settings:
    """The settings of city `number`. Those that are not `given` are drawn to suit those that are."""
    found = _checked(given)
    is_storm = found.get("storm", False)
    if not is_storm and (of_storm := [name for name in _STORM_SETTINGS if name in found]):
        raise CaseError(f"city setting {of_storm[0]}: only a storm has it; give storm=True as well")

    def draw(name: str, how: Callable[[Draws], Any]) -> Any:
        return found.setdefault(name, how(Draws(number, f"setting {name}")))

    microgrids = draw("microgrids", lambda d: max(d.weighted(_MICROGRIDS), found.get("feeders", 1)))
    feeders = draw(
        "feeders", lambda d: microgrids - d.chance(0.3) * d.integer(1, max(microgrids // 3, 1)) or 1
    )
    sharing = -(-microgrids // feeders)  # the most microgrids on one feeder
    buses = draw(
        "buses", lambda d: max(min(d.integer(*d.weighted(_BUSES)), _MOST_BUSES // feeders), 5 * sharing, 10)
    )
    if feeders > microgrids:
        raise CaseError(f"{feeders} feeders need as many microgrids, and there are {microgrids}")
    if sharing > buses:
        raise CaseError(f"{sharing} microgrids on one feeder need as many buses, and it has {buses}")
    trucks = draw("trucks", lambda d: min(max(round(microgrids * d.log_uniform(0.35, 1.3)), 1), 10))
    draw("junctions", lambda d: max(d.integer(*d.weighted(_JUNCTIONS)), 2 * microgrids + 2))
    draw("start_h", lambda d: d.integer(0, 23))
    is_large = microgrids + trucks > 12 or feeders * buses > 300
    draw("interval_h", lambda d: _interval_h(d, found.get("horizon_h"), is_large))
    draw("horizon_h", lambda d: _horizon_h(d, found["interval_h"], is_storm))
    draw("fuel", lambda d: rounded(d.log_uniform(0.7, 4.0), 2))
    draw("damage", lambda d: 0.0 if d.chance(0.05) else rounded(d.log_uniform(0.02, 0.25), 2))
    if is_storm:
        draw("crews", lambda d: min(max(round(feeders * buses / d.log_uniform(15, 60)), 1), 8))
        free_buses = max(feeders * (buses // 2 - 1) - microgrids, 0)  # at least so many have no source
        most_points = min(4 * feeders, feeders * buses // 6, free_buses, 16)
        draw(
            "connection_points",
            lambda d: 0 if d.chance(0.1) else d.integer(min(feeders, most_points), most_points),
        )
        draw("repairs", lambda d: round(d.uniform(0.3, 0.75), 2))
        draw("faults_only", lambda d: d.chance(0.6))
        draw("grid_return", lambda d: d.chance(0.92))
    chance = Draws(number, "features").weighted(_FEATURE_CHANCE)
    for feature in ("grid_return", "trips", "solar", "persistent_errors"):
        draw(feature, lambda d: d.chance(chance))
    return Settings(**found)


def _interval_h(draws: Draws, horizon_h: float | None, is_large: bool) -> float:
    """A large city gets the longer of two draws. The interval divides a horizon that the user gave."""
    fitting = {h: weight for h, weight in _INTERVAL_H.items() if horizon_h is None or horizon_h % h == 0}
    first, second = (draws.weighted(fitting or _INTERVAL_H) for _ in range(2))
    return max(first, min(second, 1.0)) if is_large else first


def _horizon_h(draws: Draws, interval_h: float, is_storm: bool) -> float:
    return (
        max(round(draws.weighted(_STORM_HORIZON_H if is_storm else _HORIZON_H) / interval_h), 1) * interval_h
    )


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, without the None values, in the fields' own types."""
    for name in given:
        if name not in Settings.model_fields:
            raise CaseError(f"a city has no setting {name}; {choices(name, Settings.model_fields)}")
    return {name: _value(name, value) for name, value in given.items() if value is not None}


def _value(name: str, value: Any) -> Any:
    try:
        return _adapter(name).validate_python(value)
    except ValidationError as error:
        rule = error.errors()[0]["msg"].lower()
        raise CaseError(f"city setting {name}: found {brief(value)}; {rule}") from None


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    annotation: Any = Settings.model_fields[name].rebuild_annotation()
    return TypeAdapter(annotation, config={"allow_inf_nan": False})
