"""Samples: what is kept of gridded fields, one row per field and site.

file, run, valid         the file's key; seconds since 1970
member                   -1 outside an ensemble
quantity, height_m       height 0 for all but winds
place                    the site's coordinates, so that a moved farm never meets its old values
turn_deg                 the bearing of the axis that v follows
spacing_km               of the grid; where several cover a site, the finest is used
hindsight                the field is from a reanalysis; its `run` is then the start of its day
p0, p1, ...              the value at the site, then at the points around it
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from models.weather.stencil import Stencil
from tasks.nwp.quantities import WINDS, Quantity
from tasks.nwp.request import Request, place_name

NO_MEMBER = -1
DAY_S = 86400
HINDSIGHT_NOTE = "this is a reanalysis. It was made with hindsight, so scores on it flatter the forecasts."


@dataclass
class Reading:
    """All that one file gave."""

    samples: pd.DataFrame | None = None
    # From a table: rows of the weather schema, with a `site` column.
    rows: pd.DataFrame | None = None
    runs: list[int] = field(default_factory=list)
    # The places that none of the file's grids covers, and where those grids lie.
    outside: list[str] = field(default_factory=list)
    domain: str = ""
    notes: list[str] = field(default_factory=list)
    fault: str | None = None
    # The fault is the system's, such as a full disk, so the same file is worth another try.
    passing: bool = False
    # In a file with no wind at a height above ground: the winds that it has instead.
    unusable: list[str] = field(default_factory=list)


class Sampler:
    """Gathers the fields of one file."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.notes: list[str] = []
        self.domains: dict[str, None] = {}
        self._places = np.array([place_name(position) for position in request.positions], dtype=object)
        self._covered: set[int] = set()
        self._runs: set[int] = set()
        self._keys: list[dict[str, NDArray[np.generic]]] = []
        self._values: list[NDArray[np.float32]] = []

    def add(
        self,
        quantity: Quantity,
        stencil: Stencil,
        values: NDArray[np.floating],
        *,
        run: ArrayLike,
        valid: ArrayLike,
        member: ArrayLike = NO_MEMBER,
        grid_relative: bool = False,
        hindsight: bool = False,
    ) -> None:
        """`values` is field by site by point, in our units; `run`, `valid` and `member` are by field."""
        if hindsight:
            run = np.asarray(valid) // DAY_S * DAY_S
            self.note(HINDSIGHT_NOTE)
        self._runs.update(np.unique(np.asarray(run)).tolist())
        self._covered.update(stencil.sites.tolist())
        if not len(stencil.sites):
            return
        at_site = stencil.direction_at_sites(values) if quantity.name == "direction" else stencil.at_sites(values)
        found = {quantity.name: at_site}
        # The slope of pressure at the ground is mostly that of the ground.
        if quantity.name == "sea_level_pressure":
            found["pressure_east"], found["pressure_north"] = stencil.gradient_per_km(values)
        if self.request.source.grid_relative is not None:
            grid_relative = self.request.source.grid_relative
        by_field = {"run": run, "valid": valid, "member": member}
        by_site = {
            "place": self._places[stencil.sites],
            "turn_deg": stencil.turn_deg * (grid_relative and quantity.name in ("u", "v")),
            "spacing_km": stencil.spacing_km.round(2),
            "height_m": np.full(len(stencil.sites), quantity.height_m or 0.0),
            "hindsight": np.full(len(stencil.sites), hindsight),
        }
        for name, site_values in found.items():
            block = np.full((*at_site.shape, 1 + self.request.source.grid_points), np.nan, dtype=np.float32)
            block[..., 0] = site_values
            if name in WINDS:
                block[..., 1 : 1 + values.shape[-1]] = values[..., stencil.innermost_first]
            self._values.append(block.reshape(at_site.size, -1))
            self._keys.append(
                {key: np.full(len(values), item, np.int64).repeat(len(stencil.sites)) for key, item in by_field.items()}
                | {key: np.tile(item, len(values)) for key, item in by_site.items()}
                | {"quantity": np.full(at_site.size, name, dtype=object)}
            )

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def reading(self, fault: str | None = None) -> Reading:
        samples = None
        if self._keys:
            values = np.concatenate(self._values)
            keys = {name: np.concatenate([part[name] for part in self._keys]) for name in self._keys[0]}
            samples = pd.DataFrame(keys | {f"p{slot}": values[:, slot] for slot in range(values.shape[1])})
        outside = [place for site, place in enumerate(self._places) if self._runs and site not in self._covered]
        return Reading(samples, None, sorted(self._runs), outside, " and ".join(self.domains), self.notes, fault)


def describe_area(latitudes: ArrayLike, west: float, east: float) -> str:
    west, east = ((longitude + 180) % 360 - 180 for longitude in (west, east))
    south, north = np.nanmin(np.asarray(latitudes)), np.nanmax(np.asarray(latitudes))
    return f"latitude {south:.2f} to {north:.2f}, longitude {west:.2f} to {east:.2f}"
