"""Times of day as people write them: a clock time or a span, with a zone or a marker of the repeated hour."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from enum import IntEnum
from math import isnan, nan
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tasks.tabular.dates import DAY_S


class Marker(IntEnum):
    """What a row says about the hour that autumn repeats."""

    NONE = 0
    FIRST = 1
    SECOND = 2
    # A DST flag stands for the repeated hour in some files, and for summer time in others.
    FLAGGED = 3
    UNFLAGGED = 4


class Clock(NamedTuple):
    seconds: float = nan  # Since midnight; of a span, its start.
    offset_s: float = nan
    length_s: float = nan
    marker: int = Marker.NONE


class UnknownZoneError(ValueError):
    """An abbreviation stands for more than one zone."""


# Winter time, summer time, winter's hours from UTC, and a zone that keeps them.
_ZONES = (
    ("WET", "WEST", 0, "Europe/Lisbon"), ("GMT", "BST", 0, "Europe/London"), ("CET", "CEST", 1, "Europe/Brussels"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"), ("EET", "EEST", 2, "Europe/Helsinki"), ("EST", "EDT", -5, "America/New_York"),
    ("CST", "CDT", -6, "America/Chicago"), ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"), ("AKST", "AKDT", -9, "America/Anchorage"),
    ("AST", "ADT", -4, "America/Halifax"), ("NST", "NDT", -3.5, "America/St_Johns"),
    ("AEST", "AEDT", 10, "Australia/Sydney"), ("ACST", "ACDT", 9.5, "Australia/Adelaide"),
    ("NZST", "NZDT", 12, "Pacific/Auckland"),
)  # fmt: skip
ZONE_OF = {name: zone for *names, _, zone in _ZONES for name in names}
_SUMMER_OF = {winter: summer for winter, summer, _, _ in _ZONES}
_HOURS = {"Z": 0, "UTC": 0, "AWST": 8, "HST": -10, "JST": 9, "KST": 9, "MSK": 3, "SAST": 2, "BRT": -3} | {
    name: hours + summer for *names, hours, _ in _ZONES for summer, name in enumerate(names)
}
# China, Arabia, India, Ireland and Israel use these too.
_SHARED = ("CST", "AST", "IST")
# Names of local time all year round.
_PREVAILING = {f"{winter}/{summer}": zone for winter, summer, _, zone in _ZONES} | {
    f"{letter}PT": ZONE_OF[f"{letter}ST"] for letter in "ECMP"
}
# In a span, ENTSO-E writes CET also in summer, so these name a zone and not an offset.
_LOCAL_IN_SPANS = re.compile(r"\b[WCE]ES?T\b")
_PREVAILS = re.compile(rf"(?<![A-Z])({'|'.join(_PREVAILING)})(?![A-Z])")
SUFFIXES = {"A": Marker.FIRST, "B": Marker.SECOND, "X": Marker.SECOND, "*": Marker.SECOND, "DST": Marker.FLAGGED}
_MARKERS = (
    SUFFIXES
    | dict.fromkeys(("Y", "YES", "TRUE", "1"), Marker.FLAGGED)
    | dict.fromkeys(("N", "NO", "FALSE", "0"), Marker.UNFLAGGED)
    | dict.fromkeys(_SUMMER_OF.values(), Marker.FIRST)
    | dict.fromkeys(_SUMMER_OF, Marker.SECOND)
)
_CLOCK = re.compile(
    r"(?P<h>\d{1,2})(?P<inner>[AB](?=:))?(?:[:.H]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?|H)?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?P<zone>[A-Z]{0,4}|\*)"
    r"\s*(?:(?P<sign>[-+])(?P<oh>\d{1,2}):?(?P<om>\d\d)?)?(?:\s*(?:UTC|\[.*\]))?"
)
SPAN_MARK = r"\s+(?i:-|to|bis|à)\s+|\s*[\u2013\u2014~]\s*"
_TIGHT_SPAN = re.compile(r"(\d{1,2}[AB]?(?:[:.H]\d\d|H)?)-(\d{1,2}[AB]?(?:[:.H]\d\d|H)?)")


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:80]).strip().upper()


def marker_of(text: str) -> Marker:
    return _MARKERS.get(plain(text), Marker.NONE)


def prevailing_zone(text: str) -> str | None:
    """Return the zone that a text like "MTU (CET/CEST)" names."""
    found = _PREVAILS.search(text.upper())
    return _PREVAILING[found[1]] if found else None


def read_clocks(texts: Sequence[str], timezone: str | None, own_column: bool) -> tuple[list[Clock], str | None]:
    """Return a column's distinct times of day, and the zone in which it says that they are."""
    texts = [re.sub(r"[()]|\bUHR\b", " ", plain(text)).strip() for text in texts]
    zone = next(filter(None, map(prevailing_zone, texts)), None)
    if zone:
        texts = [_PREVAILS.sub("", text).strip() for text in texts]
    hours = _zone_hours({word for text in texts for word in re.findall(r"[A-Z]{3,4}", text)}, timezone)
    tight = are_tight_spans(texts, own_column)
    clocks = []
    for text in texts:
        joined = _TIGHT_SPAN.fullmatch(text) if tight else None
        ends = joined.groups() if joined else re.split(SPAN_MARK, text)
        if len(ends) != 2:
            clocks.append(_clock(text, hours))
            continue
        start, end = (_clock(_LOCAL_IN_SPANS.sub("", one).strip(), hours) for one in ends)
        if local := _LOCAL_IN_SPANS.search(text):
            zone, start = zone or ZONE_OF[local[0]], start._replace(marker=marker_of(local[0]))
        offset_s = end.offset_s if isnan(start.offset_s) else start.offset_s
        length_s = (end.seconds - start.seconds) % DAY_S or DAY_S
        marker = start.marker or (end.marker if ends[1].endswith(("DST", "*")) else Marker.NONE)
        clocks.append(Clock() if isnan(length_s) else Clock(start.seconds % DAY_S, offset_s, length_s, marker))
    return clocks, zone


def are_tight_spans(texts: Sequence[str], own_column: bool) -> bool:
    """Say whether texts like 04:00-05:00 are spans. If the right side stays the same, it is an offset from UTC."""
    pairs = [found.groups() for text in set(texts) if (found := _TIGHT_SPAN.fullmatch(text))]
    short = all(0 < (_clock(end, {}).seconds - _clock(start, {}).seconds) % DAY_S <= 3600 for start, end in pairs)
    return len({end for _, end in pairs}) > 2 or (short and len(pairs) > (not own_column))


def _zone_hours(used: set[str], timezone: str | None) -> dict[str, float]:
    """Return the hours from UTC of each abbreviation. Those of the user's own zone come first."""
    own = {}
    for month in (1, 7) if timezone and used else ():
        moment = datetime(2024, month, 15, tzinfo=ZoneInfo(str(timezone)))
        own[str(moment.tzname())] = (moment.replace(tzinfo=ZoneInfo("UTC")) - moment).total_seconds() / 3600
    for name in used.intersection(_SHARED) - own.keys():
        if _SUMMER_OF.get(name) not in used and not (name in _HOURS and str(timezone).startswith("America/")):
            raise UnknownZoneError(name)
    return _HOURS | own


def _clock(text: str, zone_hours: dict[str, float]) -> Clock:
    if not text:
        return Clock(0)
    if re.fullmatch(r"0?[.,]\d{3,}(E-?\d+)?|0\.\d\d?E0", text):
        return Clock(round(float(text.replace(",", ".")) * DAY_S))
    match = _CLOCK.fullmatch(text)
    if not match or (match["zone"] and match["zone"] not in zone_hours and match["zone"] not in SUFFIXES):
        return Clock()
    hour, minute, second = int(match["h"]), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "P")
    seconds = hour * 3600 + minute * 60 + round(second)
    offset = zone_hours.get(match["zone"], nan) * 3600
    if match["sign"]:
        offset = int(f"{match['sign']}1") * (int(match["oh"]) * 3600 + int(match["om"] or 0) * 60)
    if minute > 59 or second >= 61 or seconds > DAY_S or abs(offset) > 14 * 3600:
        return Clock()
    return Clock(seconds, offset, nan, SUFFIXES.get(match["inner"] or match["zone"], Marker.NONE))
