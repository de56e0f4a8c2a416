"""The cities that an environment draws from."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from mess_env.case import Case
from mess_env.case.errors import brief
from mess_env.cities import TEST_CITIES, generate_city
from mess_env.cities.city import city_name, city_number
from mess_env.cities.settings import draw_settings
from mess_env.loading import CaseLike, load_case
from mess_env.padded.padding import Padding, read_padding, require_counts, require_room

CitiesLike = Iterable[int | CaseLike] | CaseLike

_CANDIDATES = 200  # how many cities are tried before concluding that none fits


class CityPool:
    """Cases, and numbers of cities to generate with `settings`.

    A case must fit `padding`. A number is passed over if its city does not, or if the settings make none.
    With no `padding`, it takes the default, or that for storms if any of the cities has a storm's parts.
    """

    def __init__(self, cities: CitiesLike, settings: Mapping[str, Any] | None, padding: Any) -> None:
        if not isinstance(settings, Mapping | None):
            raise ValueError(f"settings is {brief(settings)}; give a mapping, such as {{'trucks': 2}}")
        self._cities, self._settings = _read(cities), dict(settings or {})
        listed = () if isinstance(self._cities, range) else self._cities
        cases = [city for city in listed if isinstance(city, Case)]
        if settings and len(cases) == len(self._cities):
            raise ValueError("settings apply to cities that are given as numbers, and there is none")
        if padding is None:
            has_storm = self._settings.get("storm") or any(case.has_places for case in cases)
            padding = Padding.for_storms() if has_storm else Padding()
        self.padding = read_padding(padding)
        for case in cases:
            require_room(self.padding, case)

    def __len__(self) -> int:
        return len(self._cities)

    def case(self, index: int) -> Case | None:
        """The city at `index`, or None if it is to be passed over."""
        try:
            return self._make(index)
        except ValueError:
            return None

    def first(self) -> tuple[int, Case]:
        """The first city that fits, after its index. Raises `ValueError` if none is found."""
        problems = []
        for index in range(min(len(self), _CANDIDATES)):
            try:
                return index, self._make(index)
            except ValueError as error:
                problems.append(error)
        problems[0].add_note(f"None of the first {len(problems)} cities can be played.")
        raise problems[0]

    def has_test_city(self) -> bool:
        """Whether one of the cities is for testing, whatever its settings."""
        if isinstance(self._cities, range):
            return any(number in self._cities for number in TEST_CITIES)
        numbers = (city if isinstance(city, int) else city_number(city.name) for city in self._cities)
        return any(number in TEST_CITIES for number in numbers if number is not None)

    def _make(self, index: int) -> Case:
        if isinstance(city := self._cities[index], Case):
            return city
        outline = draw_settings(city, self._settings)  # far quicker than generating the city
        counts = outline.model_dump(include={"microgrids", "trucks", "connection_points", "crews"})
        require_counts(self.padding, city_name(city, outline.storm), counts)
        case = generate_city(city, **self._settings)
        require_room(self.padding, case)
        return case


def _read(cities: CitiesLike) -> Sequence[int | Case]:
    if isinstance(cities, Case | str | os.PathLike):
        return [load_case(cities)]
    if isinstance(cities, Mapping | set | frozenset) or not isinstance(cities, Iterable):
        raise ValueError(
            f"cities is {brief(cities)}; give a range of numbers, such as range(100), "
            "or a list of numbers or cases"
        )
    found = cities if isinstance(cities, range) else [_city(city) for city in cities]
    if not found:
        raise ValueError("cities is empty; give at least one")
    if isinstance(found, range):
        _city(min(found[0], found[-1]))
    return found


def _city(city: Any) -> int | Case:
    if not isinstance(city, Integral):
        return load_case(city)
    if isinstance(city, bool) or city < 0:
        raise ValueError(f"found {city} as a city's number; give a whole number, 0 or more")
    return int(city)
