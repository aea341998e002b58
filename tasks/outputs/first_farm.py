"""What `meltemi init` is told about a farm, and the slips that can be seen in it before any forecast."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from math import acos, cos, radians, sin
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project.scada import ScadaSource

# No farm is this large in MW, and many are in kW.
_LARGEST_MW = 10_000
# Power may pass the capacity by this factor, as it does with turbines in a boost mode.
_ABOVE = 1.2
# Peaks below this share of the capacity come from a wrong unit, and not from a calm.
_BELOW = 0.003
_EARTH_RADIUS_KM = 6371
# Few places are this far from the city that names their time zone.
_FAR_KM = 1200


@dataclass(frozen=True)
class FirstFarm:
    name: str = "my_farm"
    lat: float | None = None
    lon: float | None = None
    capacity_mw: float | None = None
    hub_height_m: float | None = None
    turbine: str | None = None
    scada: Path | None = None
    timezone: str | None = None
    base_url: str | None = None
    solar: bool = False

    def __post_init__(self) -> None:
        if (self.lat is None) != (self.lon is None):
            raise MeltemiError("Give both --lat and --lon, in decimal degrees, like --lat 41.3 --lon -8.0.")
        if self.lat is not None and self.lon is not None:
            _check_position(self.lat, self.lon)
            if self.capacity_mw is None and not self.scada:
                raise MeltemiError("Give the farm's installed capacity with --capacity-mw.")
        elif self.base_url:
            raise MeltemiError("--base-url is for the weather at the farm's position. Give --lat and --lon too.")
        if self.solar and (self.hub_height_m or self.turbine):
            raise MeltemiError("A solar plant has no turbines. Leave out --hub-height-m and --turbine, or --solar.")
        if self.timezone and not self.scada:
            raise MeltemiError("--timezone is that of the times in the export. Give --scada too.")
        if self.capacity_mw is not None and self.capacity_mw > _LARGEST_MW:
            kind = "solar plant" if self.solar else "wind farm"
            raise MeltemiError(
                f"--capacity-mw {self.capacity_mw:g} is more than any {kind} has. "
                f"If that is in kW, give {self.capacity_mw / 1000:g}."
            )

    @property
    def has_position(self) -> bool:
        return self.lat is not None


@dataclass(frozen=True)
class ExportFacts:
    """What an export holds, as the proposed settings read it."""

    first: datetime
    last: datetime
    peak_mw: float

    @classmethod
    def read(cls, file: Path, source: ScadaSource) -> "ExportFacts":
        import numpy as np

        from tasks.scada.single_file import read_file

        samples = read_file(file, source).samples
        if not (known := np.isfinite(samples.power_mw)).any():
            raise MeltemiError(f"{file} has no values of power. Give a file with measurements.")
        first, last = (datetime.fromtimestamp(int(at), UTC) for at in samples.end_s[known][[0, -1]])
        return cls(first, last, float(np.quantile(samples.power_mw[known], 0.99)))

    def is_above(self, capacity_mw: float) -> bool:
        return self.peak_mw > _ABOVE * capacity_mw


def check_capacity(farm: FirstFarm, facts: ExportFacts, source: ScadaSource) -> Iterator[str]:
    """Refuse a capacity that the export rules out, and yield a warning for one that it makes unlikely."""
    if (capacity_mw := farm.capacity_mw) is None:
        return
    about = (
        f"{farm.scada}: read in {source.unit}, {source.power[0]!r} peaks at {facts.peak_mw:.4g} MW, "
        f"but --capacity-mw is {capacity_mw:g}."
    )
    by_hand = "If the column or its unit is wrong, leave out --capacity-mw, and correct the file that init writes."
    if facts.is_above(capacity_mw):
        raise MeltemiError(f"{about} Give the whole farm's capacity. {by_hand}")
    if 0 < facts.peak_mw < _BELOW * capacity_mw:
        raise MeltemiError(f"{about} If that is in kW, give {capacity_mw / 1000:g}. {by_hand}")
    if facts.peak_mw < 0.3 * capacity_mw:
        yield f"{about} Check that the column is the whole farm's power, and not one turbine's or its energy."


def position_doubts(farm: FirstFarm) -> Iterator[str]:
    """Yield a warning if the position lies far from the export's time zone, and one that is a slip away lies near."""
    if farm.lat is None or farm.lon is None or not (city := _city_of(farm.timezone or "")):
        return
    lat, lon = farm.lat, farm.lon
    slips = [(lat, -lon), (-lat, lon), (-lat, -lon), *[(lon, lat)] * (abs(lon) <= 90)]
    meant = min(slips, key=lambda position: _distance_km(position, city))
    if (far_km := _distance_km((lat, lon), city)) > max(_FAR_KM, 3 * _distance_km(meant, city)):
        yield (
            f"{in_words(lat, lon)} is {far_km:,.0f} km from the city of {farm.timezone}. If the farm is at "
            f"{in_words(*meant)}, set latitude = {meant[0]:g} and longitude = {meant[1]:g}."
        )


def in_words(lat: float, lon: float) -> str:
    """Return a position with its hemispheres, in which a lost sign shows."""
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):g}° {'S' if lat < 0 else 'N'}, {abs(lon):g}° {'W' if lon < 0 else 'E'}"


def _check_position(lat: float, lon: float) -> None:
    if not abs(lat) <= 90:
        is_swapped = abs(lon) <= 90 and abs(lat) <= 180
        cure = f"If the two are swapped, give --lat {lon:g} --lon {lat:g}." if is_swapped else "Give decimal degrees."
        raise MeltemiError(f"--lat {lat:g} is not from -90 to 90. {cure}")
    if not -180 <= lon <= 360:
        raise MeltemiError(f"--lon {lon:g} is not from -180 to 180. Give decimal degrees, negative in the west.")


def _city_of(zone: str) -> tuple[float, float] | None:
    """Return the position that the time zone database gives for a zone, if it has one."""
    line = rf"\t([+-])(\d\d)(\d\d)\d*([+-])(\d\d\d)(\d\d)\d*\t{re.escape(zone)}\s"
    if not (found := re.search(line, (files("tzdata") / "zoneinfo/zone.tab").read_text(encoding="utf-8"))):
        return None
    lat, lon = (int(f"{found[at]}1") * (int(found[at + 1]) + int(found[at + 2]) / 60) for at in (1, 4))
    return lat, lon


def _distance_km(one: tuple[float, float], other: tuple[float, float]) -> float:
    lat, lon, other_lat, other_lon = map(radians, (*one, *other))
    cosine = sin(lat) * sin(other_lat) + cos(lat) * cos(other_lat) * cos(lon - other_lon)
    return _EARTH_RADIUS_KM * acos(min(max(cosine, -1), 1))
