"""Times and time zones as people type them. Unlike general date parsers, this refuses to guess what is missing."""

import calendar
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from civic.model.errors import quote

# A space may be a plus sign that URL decoding replaced. An abbreviation after an offset is ignored.
_OFFSET = re.compile(r"(?: ?(?:utc|gmt))? ?([+-]\d\d?| \d\d)(?::?([0-5]\d)(?: (?![ap]m)[a-z]{2,5})?)?", re.IGNORECASE)
_HOURS_AHEAD = (
    {"Z": 0.0, "UT": 0, "UTC": 0, "GMT": 0}
    | {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3}
    | {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10}
    | {"SAST": 2, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9}
    | {"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
)
_AMBIGUOUS = {
    "AST": "America/Halifax or Asia/Riyadh",
    "BST": "Europe/London or Asia/Dhaka",
    "CDT": "America/Chicago or America/Havana",
    "CST": "America/Chicago or Asia/Shanghai",
    "GST": "Asia/Dubai or Atlantic/South_Georgia",
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "SST": "Asia/Singapore or Pacific/Pago_Pago",
}
ADVICE = "write it like 2026-03-01, 2026-03-01T12:00:00Z, '1 March 2026 12:00 Europe/Berlin' or '2 hours ago'"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECONDS_IN = {"sec": 1, "second": 1, "min": 60, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_MONTHS_IN = {"month": 1, "year": 12}


@cache
def _names() -> dict[str, str]:
    """`localtime` is left out: a moment means the same on every machine."""
    return {name.upper(): name for name in available_timezones() - {"localtime"}}


def read_zone(text: str) -> tzinfo | None:
    """Parse the zone after a time of day, including any space before it. None if it is neither an offset nor a word."""
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=abs(int(match[1])), minutes=int(match[2] or 0))
        return timezone(-offset if match[1].startswith("-") else offset) if offset.days == 0 else None
    if not (name := text.strip().upper()):
        return UTC
    if not name[0].isalpha():
        return None
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    if name in _AMBIGUOUS:
        raise ValueError(f"the zone {name} is ambiguous: give an offset, or a name such as {_AMBIGUOUS[name]}")
    if name not in _names():
        raise ValueError(f"the zone {quote(text.strip())} is unknown: give one like +01:00 or Europe/Berlin")
    return ZoneInfo(_names()[name])


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """Refuses a local time that a change of the clocks skips or repeats."""
    before, after = local.replace(tzinfo=zone), local.replace(tzinfo=zone, fold=1)
    if before.utcoffset() == after.utcoffset():
        return before
    verb = "skips" if before.timestamp() > after.timestamp() else "repeats"
    raise ValueError(
        f"{zone} {verb} that time when its clocks change: give the offset {before:%z} or {after:%z} instead"
    )


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.ASCII | re.IGNORECASE)


_YEAR = r"(?P<year>\d{4})"
_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? +)?"
_CLOCK = r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?(?: ?(?P<half>[ap]m))?"
_ZONE = r"(?P<zone>z|[ +-][\w/: +-]+)?"
# Without a clock, a zone starts with a letter or a sign, or `2026-03-01 0900` would be midnight at +09:00.
_CLOCK_AND_ZONE = rf"(?:(?P<joint>T|,? (?:at )?){_CLOCK}|(?= [a-z+-])|$){_ZONE}"
_CALENDAR_FORMS = [
    _pattern(form)
    for form in (
        rf"{_YEAR}[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_CLOCK_AND_ZONE}",
        rf"{_YEAR}[-/](?P<month>\d\d)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?{_ZONE}",
        rf"{_WEEKDAY}{_DAY}[ /-]+{_MONTH}[ ,/-]+{_YEAR}{_CLOCK_AND_ZONE}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY},? +{_YEAR}{_CLOCK_AND_ZONE}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY} +{_CLOCK} {_YEAR}{_ZONE}",  # Git's default
        rf"{_WEEKDAY}{_MONTH} +{_DAY} +{_CLOCK}{_ZONE} {_YEAR}",  # the command `date`
        rf"{_MONTH} +{_YEAR}",
        rf"(?P<either>\d\d?)[./-](?P<other>\d\d?)[./-]{_YEAR}{_CLOCK_AND_ZONE}",
        rf"(?P<word>today|yesterday){_CLOCK_AND_ZONE}",
    )
]
# Git's raw form needs its offset, since a bare number is a commit. The offset does not change the instant.
_UNIX = _pattern(r"(?:@|(?=\d{9,} ))(?P<seconds>\d{1,20})(?:\.(?P<fraction>\d+))?(?: [ +-]\d{4})?")
_AMOUNT = _pattern(rf"(\d{{1,12}}|an?|last)[ .]*({'|'.join([*_SECONDS_IN, *_MONTHS_IN])})s?\b")
_AGO = _pattern(rf"now|yesterday|(?:{_AMOUNT.pattern}[ .,]+)+ago|(?=last){_AMOUNT.pattern}")


def is_time(text: str) -> bool:
    """Whether the text has the shape of a time. It may still be invalid, like the 30th of February."""
    return any(form.fullmatch(text) for form in (*_CALENDAR_FORMS, _UNIX, _AGO))


def read_time(text: str, now: datetime) -> datetime:
    """Parse a time, in UTC unless the text names a zone. Raises a ValueError that says what is wrong with the text."""
    try:
        if _AGO.fullmatch(text):
            return _ago(text.lower(), now)
        if match := _UNIX.fullmatch(text):
            return EPOCH + timedelta(seconds=int(match["seconds"]), microseconds=_microseconds(match["fraction"]))
        for form in _CALENDAR_FORMS:
            if match := form.fullmatch(text):
                return _on_the_calendar({name: part for name, part in match.groupdict().items() if part}, now)
    except OverflowError:
        raise ValueError("it is outside the years 1 to 9999") from None
    raise ValueError(ADVICE)


def _ago(text: str, now: datetime) -> datetime:
    if text == "yesterday":  # as in Git
        return now - timedelta(days=1)
    months = seconds = 0
    for amount, unit in _AMOUNT.findall(text):
        count = int(amount) if amount.isdigit() else 1
        months += count * _MONTHS_IN.get(unit, 0)
        seconds += count * _SECONDS_IN.get(unit, 0)
    year, month = divmod(now.year * 12 + now.month - 1 - months, 12)
    day = min(now.day, calendar.monthrange(year, month + 1)[1])
    return now.replace(year, month + 1, day) - timedelta(seconds=seconds)


def _on_the_calendar(parts: dict[str, str], now: datetime) -> datetime:
    zone_text = parts.get("zone", "")
    # In `2026-03-01 09 15`, the 15 is far more likely minutes than an offset that lost its plus in a URL.
    if "minute" not in parts and parts.get("joint", "").upper() != "T" and zone_text.strip().isdigit():
        raise ValueError(ADVICE)
    if (zone := read_zone(zone_text)) is None:
        raise ValueError(ADVICE)
    return in_zone(datetime.combine(_day(parts, now, zone), _clock(parts)), zone)


def _day(parts: dict[str, str], now: datetime, zone: tzinfo) -> date:
    if "word" in parts:
        today = now.astimezone(zone).date()
        return today if parts["word"].lower() == "today" else today - timedelta(days=1)
    if "either" in parts:
        return _only_reading(int(parts["year"]), int(parts["either"]), int(parts["other"]))
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"][:3].lower()) + 1
    return date(int(parts["year"]), month, int(parts.get("day", 1)))


def _only_reading(year: int, first: int, second: int) -> date:
    readings = []
    for day, month in dict.fromkeys([(first, second), (second, first)]):
        with suppress(ValueError):
            readings.append(date(year, month, day))
    if not readings:
        raise ValueError("there is no such day")
    if len(readings) > 1:
        either, other = (f"{day} ({day.day} {day:%B})" for day in readings)
        raise ValueError(f"it is ambiguous: write {either} or {other}")
    return readings[0]


def _clock(parts: dict[str, str]) -> time:
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm, the hour must be in 1..12")
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    return time(hour, minute, second, _microseconds(parts.get("fraction")))


def _microseconds(fraction: str | None) -> int:
    return int((fraction or "")[:6].ljust(6, "0"))
