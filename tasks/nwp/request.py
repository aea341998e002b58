"""What to read from weather files: the sites, and the source's settings."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.project import Project
from data_contracts.project.nwp import HIGHEST_LEVEL_M, NwpSource
from tasks.nwp.quantities import listed
from tasks.nwp.radiation import SKY_COLUMNS

Position = tuple[float, float]


@dataclass(frozen=True)
class Site:
    name: str
    position: Position | None = None
    # A load needs only the temperature.
    needs_wind: bool = True
    needs_radiation: bool = False

    def __repr__(self) -> str:
        # Stores hold digests of this text, so it names radiation only where that is needed.
        more = ", needs_radiation=True" * self.needs_radiation
        return f"Site(name={self.name!r}, position={self.position!r}, needs_wind={self.needs_wind!r}{more})"


def project_sites(project: Project) -> tuple[Site, ...]:
    """Every place that needs weather. Of assets that share a site, the first with coordinates places it."""
    sites: dict[str, Site] = {}
    plants = project.solar
    for name, asset in (*project.farms.items(), *plants.items(), *project.loads.items()):
        latitude, longitude, site = (getattr(asset, key, None) for key in ("latitude", "longitude", "site"))
        position = None if latitude is None or longitude is None else (latitude, longitude)
        is_sunlit = name in plants or getattr(asset, "rooftop_solar", False)
        if name in project.farms or name in plants or position or site:
            first = sites.get(site or name, Site(site or name, position, name in project.farms))
            sites[first.name] = Site(
                first.name, first.position or position, first.needs_wind, first.needs_radiation or is_sunlit
            )
    return tuple(sorted(sites.values(), key=lambda site: site.name))


def place_name(position: Position) -> str:
    return f"{position[0]:.6f}, {position[1]:.6f}"


@dataclass(frozen=True)
class WeatherRequest:
    sites: tuple[Site, ...]
    source: NwpSource

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        return tuple(sorted({site.position for site in self.sites if site.position}))

    @cached_property
    def places(self) -> NDArray[np.object_]:
        return np.array([place_name(position) for position in self.positions], dtype=object)

    @property
    def stencil_width(self) -> int:
        return isqrt(self.source.grid_points)

    @cached_property
    def fingerprint(self) -> str:
        """Changes when the same file would be read to another result."""
        unrelated = {"path", "base_url", "keep_downloads", "delay", "stale_after", "steps"}
        unrelated |= {"max_incomplete_share", "max_speed_ms"}
        return digest(self.sites, self.source.model_dump_json(exclude=unrelated, exclude_defaults=True))

    @cached_property
    def run_time_fingerprint(self) -> str:
        """Changes when the same file would be read as other runs."""
        source = self.source
        columns = [source.columns.get(role) for role in ("run_time", "valid_time", "lead_hours")]
        return digest(source.timezone, source.dates, source.run_time, source.reanalysis, columns)

    @cached_property
    def wants_radiation(self) -> bool:
        return any(site.needs_radiation for site in self.sites)

    def wants(self, quantity: str) -> bool:
        """Tell whether a quantity is read. Radiation, cloud and precipitation are only if a site needs them."""
        return self.wants_radiation or quantity not in SKY_COLUMNS

    def wants_height(self, height_m: float) -> bool:
        return height_m in self.source.heights_m if self.source.heights_m else 0 < height_m <= HIGHEST_LEVEL_M

    def left_out_notes(self, names: Collection[str], can_be_named: bool = True) -> list[str]:
        """Return a warning about what looks like wind and is not read, unless `heights_m` says what is wanted."""
        if not names or self.source.heights_m:
            return []
        cure = "Name any mean wind among them in columns. " * can_be_named + "Set heights_m to end this warning."
        return [f"these look like wind and are left out: {listed(names)}. {cure}"]


def coordinates(positions: tuple[Position, ...]) -> tuple[Floats, Floats]:
    latitude, longitude = np.array(positions, dtype=float).reshape(-1, 2).T
    return latitude, longitude


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
