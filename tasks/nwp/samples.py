"""What every reader hands on: a labelled `xarray.Dataset` of the weather at the sites.

A grid gives samples, with the dimensions field, site and point:

    run_time, valid_time, member   by field; the member is -1 outside an ensemble
    quantity, height_m             by field; the height is 0 for all but winds
    hindsight                      by field: it is from a reanalysis, and its run time is the start of its day
    preliminary                    by field: another of the same time replaces it, as final ERA5 does the early release
    site                           the site's coordinates, so that a moved farm never meets its old values
    covered                        by field and site: the field's grid reaches the site
    turn_deg, spacing_km           by field and site: the bearing of the axis that v follows, and the grid's spacing
    value                          point 0 is the site itself, and the others are the grid points around it

A table gives rows, since each of its sites has times of its own. They have one dimension, labelled with site, run_time
and valid_time, and a variable for each column of the weather schema.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from data_contracts.arrays import Integers, Times
from models.weather.stencil import Stencil
from tasks.nwp.quantities import WINDS, Quantity
from tasks.nwp.request import WeatherRequest
from tasks.nwp.run_times import DAY_S

NO_MEMBER = -1
# In the rows of a file that is for one location: how far that is from the site. It is not stored.
DISTANCE = "distance_km"
HINDSIGHT_NOTE = "this is a reanalysis. It was made with hindsight, so scores on it flatter the forecasts."
_TIMES = ("run_time", "valid_time")


@dataclass
class DecodedFile:
    """All that one file gave: samples if it is a grid, or rows if it is a table."""

    samples: xr.Dataset | None = None
    rows: xr.Dataset | None = None
    runs: list[int] = field(default_factory=list)
    # The places that none of the file's grids covers, and where those grids lie.
    outside: list[str] = field(default_factory=list)
    domain: str = ""
    notes: list[str] = field(default_factory=list)
    fault: str | None = None
    # The fault is the system's, such as a full disk, so the same file is worth another try.
    is_transient: bool = False
    # In a file with no wind at a height above ground: the winds that it has instead.
    unusable: list[str] = field(default_factory=list)
    # In a file with no wind that is recognised: what it holds and how to name the wind, as the end of a message.
    holds: str = ""
    # A table's ensembles as samples. Its rows keep no member's direction.
    ensembles: list[xr.Dataset] = field(default_factory=list)
    checksum: int | None = None


class Sampler:
    """Gathers the fields of one file."""

    def __init__(self, request: WeatherRequest) -> None:
        self.request = request
        self.notes: list[str] = []
        self.domains: dict[str, None] = {}
        self._places = request.places
        self._covered: set[int] = set()
        self._runs: set[int] = set()
        self._parts: list[dict[str, NDArray[Any]]] = []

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
        preliminary: ArrayLike = False,
    ) -> None:
        """Add fields. `values` is field by site by point, in our units; `run`, `valid` and `member` are by field."""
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
        shape = (len(values), len(self._places))
        labels = {"run_time": run, "valid_time": valid, "member": member}
        common = {name: np.full(len(values), item, np.int64) for name, item in labels.items()}
        common |= {
            "height_m": np.full(len(values), quantity.height_m or 0.0),
            "hindsight": np.full(len(values), hindsight),
            "preliminary": np.full(len(values), preliminary, bool),
        }
        common |= {"covered": np.zeros(shape, bool), "turn_deg": np.zeros(shape), "spacing_km": np.zeros(shape)}
        common["covered"][:, stencil.sites] = True
        common["turn_deg"][:, stencil.sites] = stencil.turn_deg * (grid_relative and quantity.name in ("u", "v"))
        common["spacing_km"][:, stencil.sites] = stencil.spacing_km.round(2)
        for name, site_values in found.items():
            block = np.full((*shape, 1 + self.request.source.grid_points), np.nan, dtype=np.float32)
            block[:, stencil.sites, 0] = site_values
            if name in WINDS:
                block[:, stencil.sites, 1 : 1 + values.shape[-1]] = values[..., stencil.innermost_first]
            self._parts.append(common | {"value": block, "quantity": np.full(len(values), name, dtype=object)})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def reading(self, fault: str | None = None) -> DecodedFile:
        samples = None
        if self._parts:
            arrays = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
            samples = sample_dataset(self._places, arrays)
        outside = [place for site, place in enumerate(self._places) if self._runs and site not in self._covered]
        return DecodedFile(samples, None, sorted(self._runs), outside, " and ".join(self.domains), self.notes, fault)


def sample_dataset(places: NDArray[np.object_], arrays: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """Label arrays whose axes are field, site and point, as far as each has them. Times are given in seconds."""
    variables = {name: _variable(name, ("field", "site", "point")[: item.ndim], item) for name, item in arrays.items()}
    labels = {name: variables.pop(name) for name, item in arrays.items() if item.ndim == 1}
    return xr.Dataset(variables, xr.Coordinates(labels | {"site": _variable("site", ("site",), places)}, indexes={}))


def row_dataset(columns: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """Label the columns of a table. Times are given in seconds.

    >>> rows = row_dataset({"site": np.array(["a"]), "run_time": np.array([0]), "speed_10m": np.array([5.0])})
    >>> list(rows.coords), list(rows.data_vars)
    (['site', 'run_time'], ['speed_10m'])
    """
    variables = {name: _variable(name, ("row",), item) for name, item in columns.items()}
    labels = {name: variables.pop(name) for name in columns if name in ("site", *_TIMES)}
    return xr.Dataset(variables, xr.Coordinates(labels, indexes={}))


def seconds_of(weather: xr.Dataset, name: str = "run_time") -> Times:
    """Return the run times or the valid times, in seconds since 1970."""
    return weather.variables[name].values.view(np.int64)


def concatenated(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join samples of the same sites, or rows. A column that a table lacks is NaN there.

    `xr.concat` aligns and compares its parts, which costs more than reading a small file does.
    """
    if len(parts) == 1:
        return parts[0]
    held = [{name: variable.values for name, variable in part.variables.items()} for part in parts]
    names = [str(name) for name in dict.fromkeys(name for part in held for name in part)]
    if "field" in parts[0].dims:
        arrays = {name: np.concatenate([part[name] for part in held]) for name in names if name != "site"}
        return sample_dataset(held[0]["site"], arrays)
    gaps = [np.full(len(part["site"]), np.nan, np.float32) for part in held]
    return row_dataset(
        {name: np.concatenate([part.get(name, gap) for part, gap in zip(held, gaps, strict=True)]) for name in names}
    )


def groups(labels: NDArray[Any]) -> Iterator[tuple[Any, Integers]]:
    """Yield each label, in rising order, with the positions that have it.

    >>> [(label, at.tolist()) for label, at in groups(np.array([6, 0, 6]))]
    [(0, [1]), (6, [0, 2])]
    """
    codes, found = pd.factorize(labels, sort=True)
    ends = np.cumsum(np.bincount(codes))
    return zip(found.tolist(), np.split(np.argsort(codes, kind="stable"), ends)[:-1], strict=True)


def _variable(name: str, dimensions: tuple[str, ...], values: NDArray[Any]) -> xr.Variable:
    # Without `fastpath`, xarray takes each array of text or times through pandas.
    return xr.Variable(dimensions, values.view("M8[s]") if name in _TIMES else values, fastpath=True)
