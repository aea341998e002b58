"""The island's made-up wind, and a weather model that sees it late, smooth and too weak, written as GRIB2.

Wind is a complex number: east + i * north, in m/s.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import eccodes
import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats

Winds = NDArray[np.complex128]
# Open sea north of Crete; the grid is scanned from its north-west corner.
LATITUDES = np.arange(36.5, 35.2, -0.25)
LONGITUDES = np.arange(23.75, 25.05, 0.25)
PREVAILING_MS = 1.5 - 4.5j
SHEAR = 0.13
# The planted bias: the model's speed is this share of the true one.
NWP_SPEED_SHARE = 0.82
# Weather systems cross the island from the west.
HOURS_PER_DEGREE = 2.0
# WMO code tables 4.1, 4.2 and 4.5. Raw keys cost a fraction of ecCodes' named concepts.
_MOMENTUM, _U_WIND, _V_WIND, _ABOVE_GROUND = 2, 2, 3, 103
_MISSING_CENTRE = 255
# The downward short-wave flux at the ground, as a mean over a window.
_MEAN_RADIATION = {
    "productDefinitionTemplateNumber": 8,
    "parameterCategory": 4,
    "parameterNumber": 7,
    "typeOfFirstFixedSurface": 1,
    "scaledValueOfFirstFixedSurface": 0,
    "typeOfStatisticalProcessing": 0,
}


@dataclass(frozen=True)
class Atmosphere:
    seed: int

    def waves(self, hours: Floats, shortest_h: float, longest_h: float, stream: int) -> Winds:
        """Return red noise with unit variance in each component, as a sum of waves that any time can be asked of."""
        random = np.random.default_rng([self.seed, stream])
        periods = np.exp(random.uniform(np.log(shortest_h), np.log(longest_h), 48)) * random.choice([-1, 1], 48)
        sizes = np.abs(periods) ** (1 / 3)
        angles = 2 * np.pi * (hours[..., None] / periods + random.random(48))
        return np.asarray((np.exp(1j * angles) * sizes).sum(axis=-1) * np.sqrt(2 / np.sum(sizes**2)))

    def wind_100m(self, hours: Floats, latitude: Floats | float, longitude: Floats | float) -> Winds:
        """Return the wind over open sea, at `hours` since 1970."""
        upstream = hours - HOURS_PER_DEGREE * (longitude - LONGITUDES.mean())
        shear_line = 1.5 * (latitude - LATITUDES.mean()) * self.waves(hours, 24, 200, stream=1)
        return np.asarray(PREVAILING_MS + 4.6 * self.waves(upstream, 14, 300, stream=0) + shear_line)

    def forecast(self, run_time: datetime, leads_h: Sequence[int]) -> dict[int, Winds]:
        """Return one run, by height: lead by latitude by longitude. Its error grows with the lead."""
        run_hour = run_time.timestamp() / 3600
        leads = np.array(leads_h, dtype=float)[:, None, None]
        stream = run_stream(run_time)
        # Errors that successive runs share, and this run's own.
        error = 0.7 * self.waves(run_hour + leads, 8, 60, stream=2)
        error += (0.35 + leads / 42) * self.waves(leads, 12, 90, stream)
        wind = NWP_SPEED_SHARE * (self.wind_100m(run_hour + leads, LATITUDES[:, None], LONGITUDES) + error)
        wind += np.random.default_rng([self.seed, stream]).normal(0, 0.25, (*wind.shape, 2)) @ np.array([1, 1j])
        # Friction slows the wind near the ground and turns it to the left.
        return {10: wind * 0.1**SHEAR * np.exp(1j * np.radians(8)), 100: wind}


def run_stream(run_time: datetime) -> int:
    """Return what seeds a run's own errors."""
    return int(run_time.timestamp() / 3600) % 2**31 + 10_000


def write_grib(
    path: Path, run_time: datetime, leads_h: Sequence[int], winds: Mapping[int, Winds], radiation: Floats | None = None
) -> None:
    """Write one run. `winds` holds, by height, an array of lead by latitude by longitude.

    `radiation` is such an array of the means from each lead to the next.
    """
    keys = {
        "centre": _MISSING_CENTRE,
        "dataDate": int(f"{run_time:%Y%m%d}"),
        "dataTime": int(f"{run_time:%H%M}"),
        "typeOfProcessedData": 1,
        "typeOfGeneratingProcess": 2,
        "Ni": len(LONGITUDES),
        "Nj": len(LATITUDES),
        "latitudeOfFirstGridPointInDegrees": float(LATITUDES[0]),
        "latitudeOfLastGridPointInDegrees": float(LATITUDES[-1]),
        "longitudeOfFirstGridPointInDegrees": float(LONGITUDES[0]),
        "longitudeOfLastGridPointInDegrees": float(LONGITUDES[-1]),
        "iDirectionIncrementInDegrees": float(LONGITUDES[1] - LONGITUDES[0]),
        "jDirectionIncrementInDegrees": float(LATITUDES[0] - LATITUDES[1]),
        "parameterCategory": _MOMENTUM,
        "typeOfFirstFixedSurface": _ABOVE_GROUND,
        "scaleFactorOfFirstFixedSurface": 0,
        "bitsPerValue": 12,
    }
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        for key, value in keys.items():
            eccodes.codes_set(message, key, value)
        with path.open("wb") as file:
            for index, lead in enumerate(leads_h):
                eccodes.codes_set_long(message, "forecastTime", lead)
                for height_m, wind in winds.items():
                    eccodes.codes_set_long(message, "scaledValueOfFirstFixedSurface", height_m)
                    for number, values in ((_U_WIND, wind[index].real), (_V_WIND, wind[index].imag)):
                        eccodes.codes_set_long(message, "parameterNumber", number)
                        eccodes.codes_set_values(message, values.flatten())
                        file.write(eccodes.codes_get_message(message))
            if radiation is not None:
                file.writelines(_radiation_messages(message, leads_h, radiation))
    finally:
        eccodes.codes_release(message)


def _radiation_messages(message: int, leads_h: Sequence[int], radiation: Floats) -> Iterator[bytes]:
    for key, value in _MEAN_RADIATION.items():
        eccodes.codes_set_long(message, key, value)
    for (start, end), values in zip(pairwise(leads_h), radiation, strict=True):
        eccodes.codes_set_long(message, "forecastTime", start)
        # This sets both the window's length and the date of its end.
        eccodes.codes_set_long(message, "endStep", end)
        eccodes.codes_set_values(message, values.flatten())
        yield eccodes.codes_get_message(message)
