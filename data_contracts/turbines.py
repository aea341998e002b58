"""Turbines' power curves, and the types that windpowerlib's library knows."""

import csv
import difflib
import re
from functools import cache
from importlib.metadata import distribution
from typing import NamedTuple


class TurbineCurve(NamedTuple):
    """One turbine's power as a share of its highest, at rising speeds and standard air density."""

    speeds_ms: tuple[float, ...]
    shares: tuple[float, ...]


@cache
def turbine_library() -> dict[str, TurbineCurve]:
    """Return the curves that come with windpowerlib. Its file is read directly, since importing it loads pandas."""
    text = distribution("windpowerlib").locate_file("windpowerlib/oedb/power_curves.csv").read_text()
    (_, *speeds), *rows = filter(None, csv.reader(text.splitlines()))
    curves = {}
    for name, *cells in rows:
        points = {float(speed): float(cell) for speed, cell in zip(speeds, cells, strict=True) if cell}
        highest = max(points.values())
        curves[name] = TurbineCurve(tuple(points), tuple(power / highest for power in points.values()))
    return curves


def turbine_type(name: str) -> str:
    """Return a type as the library spells it. Letter case, spaces and punctuation do not matter.

    >>> turbine_type("e82-2300")
    'E-82/2300'
    >>> turbine_type("Vestas V80")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: unknown turbine type 'Vestas V80'. Did you mean 'V80/2000'...
    """
    known = {_plain(each): each for each in turbine_library()}
    if _plain(name) in known:
        return known[_plain(name)]
    same_rotor = [each for each in known.values() if _plain(each.partition("/")[0]) in _plain(name)]
    close = same_rotor or [known[each] for each in difflib.get_close_matches(_plain(name), known, n=4)]
    hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"Choose from: {', '.join(known.values())}."
    raise ValueError(f"unknown turbine type {name!r}. {hint} For a type that is not listed, give a `power_curve` file.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
