"""What all tables of the project file share."""

import difflib
import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_LONGEST = timedelta(days=36600)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the nearest right name, or all of them, as a sentence.

    >>> suggestion("rigde", ["ridge", "cape"])
    "Did you mean 'ridge'?"
    """
    names = sorted(known)
    if close := difflib.get_close_matches(word, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(names[:30])}{', ...' * (len(names) > 30)}." if names else "None is defined."


def parse_duration(value: object) -> timedelta:
    """Return a duration as the project file writes it: a number with s, min, h or d.

    >>> parse_duration("1.5h")
    datetime.timedelta(seconds=5400)
    """
    if isinstance(value, timedelta):
        return value
    match = (
        re.fullmatch(r"(\d{1,10}(?:\.\d+)?)\s*(s|min|h|d)", value.strip().lower()) if isinstance(value, str) else None
    )
    if not match:
        raise ValueError(f'{value!r} is not a duration. Write it like "30min", "6h" or "2d".')
    seconds = round(float(match[1]) * _SECONDS[match[2]])
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f"{value!r} is longer than a century.")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """Return a duration in whole hours, or else in minutes.

    >>> format_duration(timedelta(hours=1.5))
    '90min'
    """
    seconds = int(duration.total_seconds())
    return f"{seconds // 3600}h" if seconds % 3600 == 0 else f"{seconds / 60:g}min"


def _safe_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .-]{0,58}\w)?", name):
        raise ValueError(
            f"{name!r} is not a safe name. Use up to 60 letters, digits and underscores, "
            "with spaces, dots and hyphens only between them."
        )
    return name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. {suggestion(name, available_timezones())}") from None
    return name


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Name = Annotated[str, AfterValidator(_safe_name)]
Zone = Annotated[str, AfterValidator(_known_zone)]


class Section(BaseModel):
    """A table of the project file: frozen, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggestion(key, known)}")
        return values
