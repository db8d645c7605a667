"""Times of day and their zones, which matter only for the day on which they fall."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

from sccs_core.parsing.numbers import AmbiguousError

_TIME = re.compile(
    r"(?:[T :]|, ?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<offset>Z|[A-Z]{2,4}T|UTC|[+-]\d\d(?::?\d\d){0,2})?"
    r" ?\[?(?P<place>[A-Z]+(?:/[\w+-]+)+|UTC)?\]?$",
    re.IGNORECASE,
)
_UTC = re.compile(
    r"Z|[+-]00(:?00)*|(Etc/)?(UTC|UCT|GMT([+-]?0)?|Greenwich|Universal|Zulu)|tzutc\(\)",
    re.IGNORECASE,
)
# The other half of the year, in the places whose clocks show UTC for one half.
_OTHER_SEASON = re.compile(r"[+-]01(:?00)?|BST|IST|WEST", re.IGNORECASE)


@dataclass(frozen=True)
class TimeOfDay:
    seconds: float = 0
    """Since midnight."""
    zone: str = ""
    """As it was written: an offset, an abbreviation or a place."""

    @property
    def in_utc(self) -> bool:
        return bool(self.zone) and is_utc(self.zone)


_MIDNIGHT = TimeOfDay()


def is_utc(zone: str | tzinfo) -> bool:
    """Europe/London is not, even in winter."""
    return bool(_UTC.fullmatch(str(zone)))


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone. Name one like Europe/London, America/New_York or UTC"
        ) from None
    return name


def split_time(text: str) -> tuple[str, TimeOfDay]:
    """The text of the day, and its time."""
    match = _TIME.search(text)
    if not match:
        return text, _MIDNIGHT
    hour = int(match["hour"])
    if half := match["half"]:
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    seconds = 3600 * hour + 60 * int(match["minute"]) + float(match["second"] or 0)
    zone = match["place"] or match["offset"] or ""
    return text[: match.start()].rstrip(), TimeOfDay(seconds, zone)


def zone_to_convert_to(times: Sequence[TimeOfDay], time_zone: str | None) -> ZoneInfo | None:
    """Where a column's times in UTC have to be moved to the patients' own zone, that zone.

    23:00 UTC may be the next day's midnight where the patient lives. A column with nothing but
    midnights holds dates.
    """
    if not any(moment.seconds and moment.in_utc for moment in times):
        return None
    if time_zone:
        return ZoneInfo(time_zone)
    other_zones = {moment.zone for moment in times if moment.zone and not moment.in_utc}
    if other_zones and all(map(_OTHER_SEASON.fullmatch, other_zones)):
        return None
    raise AmbiguousError(
        "it has times of day in UTC, whose day may be another where the patients live. Set "
        "data.time_zone to their zone, like Europe/London, or to UTC if the times are local already"
    )
