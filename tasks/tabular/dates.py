"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from data_contracts.times import YEARS
from tasks.tabular.cells import DateOrder

DAY_S = 86400
# A spreadsheet counts days from 30 December 1899. Only these counts are taken for dates: 1968 to 2118.
SERIAL_DAYS = (25_000, 80_000)
SERIAL_OF_EPOCH = 25_569

_EPOCH = date(1970, 1, 1).toordinal()
_FIELDS: dict[DateOrder, tuple[int, int, int]] = {
    "day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2),
}  # fmt: skip
# English, German, French, Spanish, Portuguese, Italian, Dutch and the Scandinavian languages, without accents.
_MONTHS = ("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|abr|avr", "may|mai|mag|mei|maj", "jun|juin|giu",
           "jul|juil|lug", "aug|ago|aou", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic|des")  # fmt: skip


def days_by_order(texts: Sequence[str]) -> dict[DateOrder, NDArray[np.float64]]:
    """Days since 1970 under each order of fields; NaN where a text is no date in that order."""
    days = {order: np.full(len(texts), np.nan) for order in _FIELDS}
    for at, text in enumerate(texts):
        for order, day in _readings(text).items():
            days[order][at] = day
    return days


def _readings(text: str) -> dict[DateOrder, float]:
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text[:60])).strip().lower()
    if re.fullmatch(r"\d{5}", text) and SERIAL_DAYS[0] < int(text) < SERIAL_DAYS[1]:
        return dict.fromkeys(_FIELDS, int(text) - SERIAL_OF_EPOCH)
    fields = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else re.findall(r"\d+", text)
    if len(fields) == 2:
        words = re.findall(r"[a-z]{3,}", text)
        months = [str(n) for word in words for n, starts in enumerate(_MONTHS, 1) if re.match(starts, word)]
        if not months:
            return {}
        day, year = reversed(fields) if len(fields[0]) == 4 else fields
        return dict.fromkeys(_FIELDS, _day(year, months[-1], day))
    if len(fields) != 3:
        return {}
    if len(fields[0]) == 4:
        return dict.fromkeys(_FIELDS, _day(*fields))
    return {order: _day(*(fields[place] for place in places)) for order, places in _FIELDS.items()}


def _day(year: str, month: str, day: str) -> float:
    number = int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900)
    if number not in YEARS or len(month) > 2 or len(day) > 2:
        return np.nan
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan
