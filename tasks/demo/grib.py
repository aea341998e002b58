"""Writing one weather run as GRIB2."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import eccodes

from tasks.demo.atmosphere import LATITUDES, LONGITUDES, Winds

# WMO code tables 4.1, 4.2 and 4.5. Raw keys cost a fraction of ecCodes' named concepts.
_MOMENTUM, _U_WIND, _V_WIND, _ABOVE_GROUND = 2, 2, 3, 103
_MISSING_CENTRE = 255


def write_grib(path: Path, run_time: datetime, leads_h: Sequence[int], winds: Mapping[int, Winds]) -> None:
    """`winds` holds, by height, an array of lead by latitude by longitude."""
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
    finally:
        eccodes.codes_release(message)
