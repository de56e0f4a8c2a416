"""Whether a jump of an hour in local times is the start or end of daylight saving time."""

from datetime import timedelta

from dateutil import tz

from mess_env.readers.series.timestamps import EPOCH, HOUR

# One zone for each rule of changing the clocks that is, or lately was, in wide use.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Europe/Moscow"),
    *("America/New_York", "America/Mexico_City", "America/Havana"),
    *("America/Sao_Paulo", "America/Santiago", "America/Asuncion"),
    *("Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Tehran", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo", "Africa/Casablanca"),
)


def is_clock_change(from_h: float, until_h: float, shift_h: int) -> bool:
    """Whether some country moved its clocks by `shift_h` between two local moments, in hours from 2000."""
    before, after = (EPOCH + timedelta(hours=moment_h) for moment_h in (from_h, until_h))
    for zone in filter(None, map(tz.gettz, _ZONES)):
        first, second = zone.utcoffset(before), zone.utcoffset(after)
        if first is not None and second is not None and second - first == shift_h * HOUR:
            return True
    return False
