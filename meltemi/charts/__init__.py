"""Charts as plotly.js figures, in plain dictionaries: Plotly's Python classes are slow to import and to build.

A colour is the name of a CSS variable of the page, such as `var(--forecast)`, so charts follow its light or dark theme.
"""

import html
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.tables import PUBLISHED_MODEL

Trace = dict[str, Any]

INK, MUTED, FORECAST, ACCENT = "var(--ink)", "var(--muted)", "var(--forecast)", "var(--accent)"
TIME_AXIS = {"type": "date", "hoverformat": "%a %-d %b %H:%M UTC"}
_MEMBER_COLOURS = ("#e08a1e", "#2a9d78", "#b462c9", "#d9536f", "#8a9a2b", "#3fb3cf", "#a9744f", "#7a7fe0")
_REFERENCE_DASHES = {"persistence": "dot", "climatology": "dash", "new_reference": "dashdot"}


@dataclass(frozen=True)
class Chart:
    title: str
    traces: list[Trace]
    # Laid over the page's defaults.
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    wide: bool = False
    height_px: int = 320


def label(text: str) -> str:
    """Users' text in a figure. Plotly reads tags and links in any label, so each must pass through here."""
    return html.escape(text, quote=False)


def values(column: Any, decimals: int = 3) -> list[Any]:
    """Numbers or UTC times for JSON, with null where one is missing."""
    column = pd.Series(column)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return list(np.datetime_as_string(column.dt.tz_convert(None).to_numpy(), unit="m").tolist())
    numbers = column.to_numpy(float).round(decimals)
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist())


def line(name: str, x: Any, y: Any, colour: str, width: float = 2, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": colour, "width": width, "dash": dash}
    mode = "lines" if len(x) > 1 else "markers"
    return {"name": label(name), "x": values(x), "y": values(y), "mode": mode, "line": style} | more


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": label(title)}} | more


def model_styles(models: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Arguments of `line`: the published forecast stands out, members have colours and references are grey."""
    styles: dict[str, dict[str, Any]] = {}
    for place, model in enumerate(dict.fromkeys(models)):
        if model == PUBLISHED_MODEL:
            styles[model] = {"colour": FORECAST, "width": 3, "zorder": 1}
        elif model in _REFERENCE_DASHES:
            styles[model] = {"colour": MUTED, "width": 1.5, "dash": _REFERENCE_DASHES[model]}
        else:
            styles[model] = {"colour": _MEMBER_COLOURS[(place - 1) % len(_MEMBER_COLOURS)], "width": 1.5}
    return styles
