"""Numbers and times as they are shown. A missing one is a dash, or null in JSON."""

import json
from datetime import datetime
from typing import Any

import pandas as pd

SYNTHETIC_WARNING = (
    "Synthetic data: the weather and measurements are made up, so these figures are no evidence of accuracy."
)
MISSING = "-"


def number(value: Any, decimals: int = 1, signed: bool = False) -> str:
    return MISSING if pd.isna(value) else f"{value:{'+' * signed}z,.{decimals}f}"


def percent(share: Any, decimals: int = 1, signed: bool = False) -> str:
    return MISSING if pd.isna(share) else f"{number(100 * share, decimals, signed)}%"


def day(time: datetime) -> str:
    return f"{time.day} {time:%b}"


def moment(time: datetime | None) -> str:
    return MISSING if time is None or pd.isna(time) else f"{time.day} {time:%b %Y, %H:%M}"


def age(hours: Any) -> str:
    if pd.isna(hours):
        return MISSING
    return f"{hours * 60:z.0f} min" if abs(hours) < 1 else f"{hours:.3g} h" if hours < 72 else f"{hours / 24:,.0f} days"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(json.loads(table.to_json(orient="records", date_format="iso", date_unit="s")))


def kind_text(kind: str) -> str:
    """Return a kind of asset as a noun."""
    return "solar plant" if kind == "solar" else kind
