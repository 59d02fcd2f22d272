"""Functions of dates, which are ISO 8601 text or milliseconds since 1970."""

import calendar
import functools
import math
import re
import time
from bisect import bisect_left
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import tzdata

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query.functions.registry import Invalid, function, number, text
from civic.query.run import Run
from civic.query.values import is_number, tidy, to_integer, truthy

_EPOCH = datetime(1970, 1, 1)
_FIRST_STAMP, _LAST_STAMP = -62_167_219_200_000, 253_402_300_799_999  # the years 0 to 9999
_FIRST_RULES, _LAST_RULES, _STEP = 1840, 2090, 3 * 86_400_000  # the years of time zone rules, and the search step
_MILLISECOND = timedelta(milliseconds=1)
_DATE = re.compile(
    r"\s*\+?0*(\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?+)?+"
    r"(?:[T ](\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d+))?)?)?(?:Z|([-+])(\d\d?):(\d\d?))?\s*",
    re.ASCII | re.IGNORECASE,
)
_DURATION = re.compile(
    r"(?a)P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:[.,](\d{1,3}))?S)?)?"
)
_DAY = 86_400_000
# The calendar repeats after 400 years, weekdays included.
_CYCLE_YEARS, _CYCLE = 400, 146_097 * _DAY
_LENGTHS = {
    "y": 365.2425 * _DAY,
    "m": 365.2425 / 12 * _DAY,
    "w": 7 * _DAY,
    "d": _DAY,
    "h": 3_600_000,
    "i": 60_000,
    "s": 1000,
    "f": 1,
}
_UNIT_NAMES = ("year", "month", "week", "day", "hour", "minute", "second", "millisecond")
_UNITS = {name: unit for unit, word in zip(_LENGTHS, _UNIT_NAMES, strict=True) for name in (unit, word, word + "s")}
_FIELDS = "ymdhisf"
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905


def dated(names: str) -> Callable[[Callable[..., Json]], Callable[..., Json]]:
    """Register a function for which a date beyond the years 0 to 9999 is an invalid one."""

    def register(implementation: Callable[..., Json]) -> Callable[..., Json]:
        @functools.wraps(implementation)
        def checked(*arguments: Json) -> Json:
            if None in arguments:  # null is invalid even for an optional argument
                raise Invalid
            try:
                return implementation(*arguments)
            except (OverflowError, ValueError):
                raise Invalid(Fault.BAD_DATE) from None

        return function(names)(checked)

    return register


def _checked(stamp: int) -> int:
    if not _FIRST_STAMP <= stamp <= _LAST_STAMP:
        raise ValueError
    return stamp


def _calendar(stamp: int) -> tuple[datetime, int]:
    """A datetime and the years to add to it. A date near datetime's limits is shifted by one 400-year cycle."""
    cycles = -1 if stamp < _FIRST_STAMP + _CYCLE else 1 if stamp > _LAST_STAMP - _CYCLE else 0
    return _EPOCH + (stamp - cycles * _CYCLE) * _MILLISECOND, cycles * _CYCLE_YEARS


def _build(
    year: int, month: int = 1, day: int = 1, hour: int = 0, minute: int = 0, second: int = 0, milli: int = 0
) -> int:
    """A part that is too large carries over, so 31 February is in March."""
    years, month_index = divmod(month - 1, 12)
    cycles, in_cycle = divmod(year + years - 2000, _CYCLE_YEARS)
    rest = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second, milliseconds=milli)
    return _checked((datetime(2000 + in_cycle, month_index + 1, 1) - _EPOCH + rest) // _MILLISECOND + cycles * _CYCLE)


def _utc(value: Json) -> int:
    if is_number(value):
        return _checked(int(value))
    if not (match := _DATE.fullmatch(text(value))):
        raise ValueError
    year, month, day, hour, minute, second = (
        int(part or default) for part, default in zip(match.groups(), (0, 1, 1, 0, 0, 0), strict=False)
    )
    ahead = int(match[9] or 0), int(match[10] or 0)
    if not (1 <= month <= 12 and 1 <= day <= 31 and max(hour, ahead[0]) < 24 and max(minute, second, ahead[1]) < 60):
        raise ValueError
    offset = (ahead[0] * 60 + ahead[1]) * (-1 if match[8] == "-" else 1)
    return _build(year, month, day, hour, minute - offset, second, int((match[7] or "").ljust(3, "0")[:3]))


def _zone(name: Json) -> tzinfo:
    if name is None:
        return UTC
    if text(name) not in _zone_names():
        raise CivicError(Fault.BAD_PARAMETER, f"unknown time zone {quote(name)}: use a name such as Europe/Berlin")
    return ZoneInfo(name)


_zone_names = functools.cache(available_timezones)


def _zoned(stamp: int, zone: Json) -> datetime:
    return _calendar(stamp)[0].replace(tzinfo=UTC).astimezone(_zone(zone))


def _ahead(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // _MILLISECOND


def _local(value: Json, zone: Json) -> int:
    stamp = _utc(value)
    return stamp if zone is None else _checked(stamp + _ahead(_zoned(stamp, zone)))


def _from_local(stamp: int, zone: Json) -> int:
    return _checked(stamp - _ahead(_calendar(_checked(stamp))[0].replace(tzinfo=_zone(zone))))


def _iso(stamp: int) -> str:
    moment, years = _calendar(stamp)
    return f"{moment.year + years:04}{moment.isoformat(timespec='milliseconds')[4:]}Z"


def _parts(stamp: int) -> list[int]:
    moment, years = _calendar(stamp)
    return [moment.year + years, *moment.timetuple()[1:6], moment.microsecond // 1000]


def _unit(name: Json, allowed: str = "ymwdhisf") -> str:
    if (unit := _UNITS.get(text(name).lower(), "?")) not in allowed:
        raise ValueError
    return unit


def _given(first: Json, rest: tuple[Json, ...]) -> int:
    if not rest:
        return _utc(first)
    parts = [to_integer(part if type(part) is str else number(part)) for part in (first, *rest)]
    if not 3 <= len(parts) <= 7 or min(parts) < 0:
        raise ValueError
    return _build(*parts[:6], *(min(milli, 999) for milli in parts[6:]))


function("DATE_NOW", volatile=True)(lambda: time.time_ns() // 1_000_000)
function("DATE_TIMEZONE")(lambda: "Etc/UTC")
function("DATE_TIMEZONES")(lambda: sorted(_zone_names()))
dated("DATE_ISO8601")(lambda first, *rest: _iso(_given(first, rest)))
dated("DATE_TIMESTAMP")(lambda first, *rest: _given(first, rest))

_COMPONENTS: dict[str, Callable[[datetime], Any]] = {
    "DAYOFWEEK": lambda moment: moment.isoweekday() % 7,
    "MONTH": lambda moment: moment.month,
    "DAY": lambda moment: moment.day,
    "HOUR": lambda moment: moment.hour,
    "MINUTE": lambda moment: moment.minute,
    "SECOND": lambda moment: moment.second,
    "MILLISECOND": lambda moment: moment.microsecond // 1000,
    "DAYOFYEAR": lambda moment: moment.timetuple().tm_yday,
    "ISOWEEK": lambda moment: moment.isocalendar().week,
    "LEAPYEAR": lambda moment: calendar.isleap(moment.year),
    "QUARTER": lambda moment: (moment.month + 2) // 3,
    "DAYS_IN_MONTH": lambda moment: calendar.monthrange(moment.year, moment.month)[1],
}


def _component(name: str) -> None:
    dated("DATE_" + name)(lambda value, zone=None: _COMPONENTS[name](_calendar(_local(value, zone))[0]))


for _name in _COMPONENTS:
    _component(_name)
dated("DATE_YEAR")(lambda value, zone=None: _parts(_local(value, zone))[0])


@dated("DATE_ISOWEEKYEAR")
def week_and_year(value: Json, zone: Json = None) -> Json:
    moment, years = _calendar(_local(value, zone))
    return {"week": moment.isocalendar().week, "year": moment.isocalendar().year + years}


@function("IS_DATESTRING")
def is_date_string(value: Json) -> bool:
    try:
        return type(value) is str and _utc(value) is not None
    except (ValueError, OverflowError):
        return False


@dated("DATE_TRUNC")
def truncate(value: Json, unit: Json, zone: Json = None) -> str:
    kept = _parts(_local(value, zone))[: _FIELDS.index(_unit(unit, _FIELDS)) + 1]
    return _iso(_from_local(_build(*kept), zone))


@dated("DATE_ROUND")
def round_down(value: Json, amount: Json, unit: Json, zone: Json = None) -> str:
    if number(amount) < 1:
        raise Invalid
    stamp = _local(value, zone)
    return _iso(_from_local(_utc(stamp - math.fmod(stamp, int(amount) * _LENGTHS[_unit(unit, "dhisf")])), zone))


def _moved(stamp: int, amounts: dict[str, float], sign: int) -> int:
    months = sign * (amounts.get("y", 0) * 12 + amounts.get("m", 0))
    rest = sum(sign * amount * _LENGTHS[unit] for unit, amount in amounts.items() if unit not in "ym")
    year, month, *others = _parts(stamp)
    return _build(year, month + int(months), *others) + int(rest + (months - int(months)) * 30 * _DAY)


def _duration(duration: str) -> dict[str, float]:
    if not (match := _DURATION.fullmatch(duration)):
        raise ValueError
    *wholes, decimals = match.groups("0")
    return dict(zip(_LENGTHS, map(float, [*wholes, decimals.ljust(3, "0")]), strict=True))


def shifted(stamp: float, duration: str, sign: int) -> int | None:
    """A timestamp moved by an ISO 8601 duration."""
    try:
        return _moved(_utc(stamp), _duration(duration), sign)
    except (ValueError, OverflowError):
        return None


def _add(sign: int, value: Json, amount: Json, unit: Json, zone: Json) -> str:
    amounts, zone = (_duration(amount), unit) if type(amount) is str else ({_unit(unit): number(amount)}, zone)
    return _iso(_from_local(_moved(_local(value, zone), amounts, sign), zone))


dated("DATE_ADD")(lambda value, amount, unit=None, zone=None: _add(1, value, amount, unit, zone))
dated("DATE_SUBTRACT")(lambda value, amount, unit=None, zone=None: _add(-1, value, amount, unit, zone))


@dated("DATE_DIFF")
def difference(
    first: Json, second: Json, unit: Json, exact: Json = False, zone: Json = None, other_zone: Json = None
) -> Json:
    if type(exact) is str:
        exact, zone, other_zone = False, exact, zone
    if type(exact) is not bool:
        raise Invalid
    amount = (_local(second, other_zone or zone) - _local(first, zone)) / _LENGTHS[_unit(unit)]
    return tidy(amount if exact else math.copysign(math.floor(abs(amount) + 0.5), amount))


@dated("DATE_COMPARE")
def compare(
    first: Json, second: Json, start: Json, end: Json = None, zone: Json = None, other_zone: Json = None
) -> bool:
    if type(end) is str and end.lower() not in _UNITS:
        end, zone, other_zone = None, end, zone
    low, high = (_FIELDS.index(_unit(unit, _FIELDS)) for unit in (start, end or start))
    if high < low:
        raise ValueError
    return _parts(_local(first, zone))[low : high + 1] == _parts(_local(second, other_zone or zone))[low : high + 1]


def _rules_at(stamp: int, zone: str) -> tuple[object, ...]:
    moment = _zoned(stamp, zone)
    return moment.utcoffset(), moment.tzname(), bool(moment.dst())


@functools.lru_cache(4096)
def _transitions(zone: str, year: int) -> list[int]:
    """Search for a zone's transitions in a year, which zoneinfo does not list. No two have been closer than `_STEP`."""
    first, last, found = _build(year, 1, 1) - 1, _build(year + 1, 1, 1) - 1, []
    for low in range(first, last, _STEP):
        before, stamps = _rules_at(low, zone), range(low, min(low + _STEP, last) + 1)
        if _rules_at(stamps[-1], zone) != before:
            found.append(stamps[bisect_left(stamps, True, key=lambda stamp: _rules_at(stamp, zone) != before)])
    return found


def _zone_details(stamp: int, zone: str) -> dict[str, Json]:
    moment = _zoned(stamp, zone)
    year = min(max(_parts(stamp)[0], _FIRST_RULES), 9997)
    # After the last year that the rules list, a zone changes either every year or never.
    back = chain((year, year - 1), range(min(year - 2, _LAST_RULES), _FIRST_RULES - 1, -1))
    earlier = (each for own in back for each in reversed(_transitions(zone, own)) if each <= stamp)
    later = (
        each for own in range(year, max(year + 1, _LAST_RULES) + 1) for each in _transitions(zone, own) if each > stamp
    )
    begin, end = (next(map(_iso, changes), None) for changes in (earlier, later))
    about = {
        "name": moment.tzname(),
        "begin": begin,
        "end": end,
        "dst": bool(moment.dst()),
        "offset": _ahead(moment) // 1000,
    }
    return {"tzdb": tzdata.IANA_VERSION, "zoneInfo": about}


@dated("DATE_UTCTOLOCAL")
def utc_to_local(value: Json, zone: Json, details: Json = False) -> Json:
    stamp = _local(value, text(zone))
    local = _iso(stamp) if stamp == _utc(value) else _iso(stamp)[:-1]
    return {"local": local, **_zone_details(_utc(value), zone)} if truthy(details) else local


@dated("DATE_LOCALTOUTC")
def local_to_utc(value: Json, zone: Json, details: Json = False) -> Json:
    stamp = _from_local(_utc(value), text(zone))
    return {"utc": _iso(stamp), **_zone_details(stamp, zone)} if truthy(details) else _iso(stamp)


@dated("DATE_FORMAT")
def formatted(run: Run, value: Json, template: Json, zone: Json = None) -> str:
    run.budget.require(80 * text(template).count("%"))
    stamp = _local(value, zone)
    moment, year = _calendar(stamp)[0], _parts(stamp)[0]
    letters = {
        "w": "DAYOFWEEK",
        "x": "DAYOFYEAR",
        "k": "ISOWEEK",
        "l": "LEAPYEAR",
        "q": "QUARTER",
        "a": "DAYS_IN_MONTH",
    }
    numbers = dict(zip(_FIELDS, _parts(stamp), strict=True)) | {
        k: int(_COMPONENTS[v](moment)) for k, v in letters.items()
    }
    month, weekday = _MONTHS[moment.month - 1], _WEEKDAYS[moment.weekday()]
    texts = {letter: str(amount) for letter, amount in numbers.items()}
    texts |= {
        code: f"{numbers[code[0]]:0{len(code)}}" for code in ("yyyy", "mm", "dd", "hh", "ii", "ss", "fff", "xxx", "kk")
    }
    texts |= {
        "yy": f"{year % 100:02}",
        "yyyyyy": f"+{year:06}",
        "t": str(stamp),
        "z": _iso(stamp),
    }
    texts |= {"mmm": month[:3], "mmmm": month, "www": weekday[:3], "wwww": weekday, "&": "", "%": "%", "": ""}
    placeholder = "(?ia)%(" + "|".join(sorted(texts, key=len, reverse=True)) + ")"
    return re.sub(placeholder, lambda match: texts[match[1].lower()], text(template))
