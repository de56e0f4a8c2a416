"""When clocks moved for daylight saving time, and what that does to periods counted through the day."""

from datetime import UTC, timedelta
from functools import lru_cache
from itertools import groupby

from dateutil import tz

from mess_env.readers.series.timestamps import EPOCH, HOUR, SECOND_H, hours

# One zone for each rule of changing the clocks that is, or lately was, in wide use.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Europe/Moscow", "America/New_York"),
    *("America/Mexico_City", "America/Havana", "America/Sao_Paulo", "America/Santiago", "America/Asuncion"),
    *("Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Tehran", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo", "Africa/Casablanca"),
)


def clock_change(from_h: float, until_h: float, shift_h: float) -> float | None:
    """A local time in this span, in hours from 2000, at which some country moved its clocks by `shift_h`."""
    from_h, until_h = from_h - SECOND_H, until_h + SECOND_H
    changes = (change for day in range(int(from_h // 24), int(until_h // 24) + 1) for change in _changes(day))
    return next((at for at, shift in changes if shift == round(shift_h, 3) and from_h < at < until_h), None)


@lru_cache(4096)
def _changes(day: int) -> list[tuple[float, float]]:
    changes = []
    for zone in filter(None, map(tz.gettz, _ZONES)):
        midnight = (EPOCH + timedelta(days=day, hours=-1)).replace(tzinfo=zone).astimezone(UTC) + HOUR
        shifts = ((h, hours((midnight + h * HOUR).astimezone(zone)) - 24 * day - h) for h in range(24))
        if hours((midnight + 23 * HOUR).astimezone(zone)) != 24 * day + 23:
            changes.append(next((24.0 * day + hour, shift_h) for hour, shift_h in shifts if shift_h))
    return changes


def set_to_wall_clock(starts: list[float], midnights: list[float], order: list[int], step_h: float) -> None:
    """On a day of 23 or 25 hours whose periods are just counted on, move those after the change in place."""
    for midnight, day in groupby(sorted(order, key=midnights.__getitem__), midnights.__getitem__):
        rows = list(day)
        end_h = round(max(starts[n] for n in rows) + step_h - midnight, 3)
        starts_late = len(rows) * step_h < 23 and rows[0] == order[0] and rows[-1] != order[-1]
        is_counted = starts_late or round(len(rows) * step_h, 3) == end_h
        if end_h in (23, 25) and is_counted and (at := clock_change(midnight + 1, midnight + 24, 24 - end_h)):
            extra = [n for n in rows if starts[n] > midnight + 24 - SECOND_H]
            before_h = starts[rows[rows.index(extra[0]) - 1]] + step_h if extra else midnight
            repeats = 1 <= before_h - midnight <= 4  # hour 25 stands straight after the hour that it repeats
            for n in extra if repeats else [n for n in rows if starts[n] > at - SECOND_H]:
                starts[n] += before_h - midnight - 25 if repeats else 24 - end_h
