"""Lays out a map of sites, with its grid of coordinates and its scale bar.

Places are in percent of the map's width and height, and sizes in pixels, so a map on a phone keeps its text readable.
The projection is equirectangular, true to scale at the middle latitude.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from data_contracts.arrays import Floats
from meltemi.pages.blocks import Link, Map, MapLine, MapMark, Tone

KM_PER_DEGREE = 111.2
# The style sheet gives the map the same shape.
ASPECT = 3 / 2
# The sites fill at most this share of the map, which leaves room for names and coordinates.
_FILL = 0.72
_LEAST_HEIGHT_KM = 20
_PHONE_PX, _LETTER_PX, _LINE_PX = 330, 7, 14
_MOST_NAMES = 25
_GRID_STEPS = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 90, 180)
_URGENCY = {"critical": 2, "warning": 1}


@dataclass(frozen=True)
class MapSite:
    link: Link
    latitude: float
    longitude: float
    size_mw: float
    # A farm's power in fifths of its capacity, from 0 to 4.
    fill: int | Literal["load", "unknown"]
    tone: Tone
    about: str


def lay_out(sites: Sequence[MapSite], legend_title: str) -> Map:
    """Return the map of one site or more."""
    north = np.array([site.latitude for site in sites])
    east = _unbroken([site.longitude for site in sites])
    middle_north, middle_east = (float(each.min() + each.max()) / 2 for each in (north, east))
    shrink = max(math.cos(math.radians(middle_north)), 0.01)
    spanned = float(max(np.ptp(north), np.ptp(east) * shrink / ASPECT))
    height = max(spanned / _FILL, _LEAST_HEIGHT_KM / KM_PER_DEGREE)
    width = height * ASPECT / shrink
    x, y = 50 + 100 * (east - middle_east) / width, 50 - 100 * (north - middle_north) / height
    width_km = height * ASPECT * KM_PER_DEGREE
    power = 10.0 ** math.floor(math.log10(width_km / 4))
    bar_km = max(size * power for size in (1, 2, 5) if size * power <= width_km / 4)
    return Map(
        _marks(sites, x.round(2).tolist(), y.round(2).tolist()),
        meridians=[MapLine(50 + at, _east_text(degrees)) for degrees, at in _grid(middle_east, width)],
        parallels=[MapLine(50 - at, _north_text(each)) for each, at in _grid(middle_north, height) if abs(each) <= 90],
        # On a tall map, the scale differs visibly from north to south.
        scale=MapLine(
            100 * bar_km / width_km, f"{bar_km:,g} km" + f" at {_north_text(round(middle_north))}" * int(height > 5)
        ),
        legend_title=legend_title,
    )


def position_text(latitude: float, longitude: float) -> str:
    """Return a position as it is read out.

    >>> position_text(-16.5, 181.25)
    '16.5°S, 178.75°W'
    """
    return f"{_north_text(latitude)}, {_east_text(longitude)}"


def _north_text(degrees: float) -> str:
    return f"{round(abs(degrees), 3):g}°{'N' if degrees > 0 else 'S' if degrees < 0 else ''}"


def _east_text(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 3)
    return f"{abs(east):g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"


def _unbroken(longitudes: Sequence[float]) -> Floats:
    """Return longitudes that rise from the widest gap between them, so that no fleet is cut at 0° or 180°."""
    ordered = np.sort(np.mod(longitudes, 360))
    west = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return np.asarray(west + (np.mod(longitudes, 360) - west) % 360)


def _grid(middle: float, span: float) -> list[tuple[float, float]]:
    """Return up to five round coordinates, each with its distance from the middle in percent of the span."""
    step = next((step for step in _GRID_STEPS if span / step <= 5), _GRID_STEPS[-1])
    reach = min(0.43 * span, 180)
    counts = range(math.ceil((middle - reach) / step), math.floor((middle + reach) / step) + 1)
    return [(count * step, 100 * (count * step - middle) / span) for count in counts]


def _marks(sites: Sequence[MapSite], x: list[float], y: list[float]) -> list[MapMark]:
    """Return the marks in the order of drawing: small ones over large ones, and those in trouble over all."""
    # Loads have a scale of their own, since one country's demand would turn every farm into a dot.
    farms_mw, loads_mw = (
        max((site.size_mw for site in sites if (site.fill == "load") == is_load), default=0)
        for is_load in (False, True)
    )
    largest_px = min(max(90 / math.sqrt(len(sites)), 4), 16)
    order = sorted(range(len(sites)), key=lambda at: (-_URGENCY.get(sites[at].tone, 0), -sites[at].size_mw))
    sharing, seen = Counter(zip(x, y, strict=True)), Counter[tuple[float, float]]()
    names: list[tuple[float, float, float]] = []
    marks = []
    for at in order:
        site, place = sites[at], (x[at], y[at])
        share = site.size_mw / (loads_mw if site.fill == "load" else farms_mw) if site.size_mw > 0 else 0
        radius = max(largest_px * math.sqrt(share), largest_px / 3, 2)
        # Sites at one position stand in a spiral around it, so that each can be clicked.
        reach, turn = 1.3 * largest_px * math.sqrt(seen[place] + 0.5) * (sharing[place] > 1), 2.4 * seen[place]
        seen[place] += 1
        dx, dy = reach * math.cos(turn), reach * math.sin(turn)
        # A name is shown if it is clear of the others even on a phone. In a crowd, only those in trouble have one.
        name = site.link.text if len(site.link.text) <= 16 else f"{site.link.text[:15]}…"
        left, top = _PHONE_PX * x[at] / 100 + dx, _PHONE_PX / ASPECT * y[at] / 100 + dy - radius
        half = _LETTER_PX * len(name) / 2
        is_wanted = len(sites) <= 2 * _MOST_NAMES or site.tone in _URGENCY
        is_named = is_wanted and len(names) < _MOST_NAMES
        is_named = is_named and all(abs(left - a) > half + size or abs(top - b) > _LINE_PX for a, b, size in names)
        names += [(left, top, half)] * is_named
        fill = f"fill-{site.fill}"
        marks.append(MapMark(site.link, name * is_named, site.about, *place, (dx, dy), radius, fill, site.tone))
    return sorted(marks, key=lambda mark: (_URGENCY.get(mark.tone, 0), -mark.radius_px))
