"""Small GRIB and netCDF files, written as weather centres write theirs."""

from datetime import UTC, datetime

import eccodes
import numpy as np
import xarray as xr

from data_contracts.project.nwp import NwpSource
from tasks.nwp.probe import probe

RUN = datetime(2024, 5, 1, tzinfo=UTC)
LATITUDES, LONGITUDES = np.arange(54.0, 49.5, -1), np.arange(-3.0, 3.5)
PARAMETERS = {"u": 2, "v": 3, "speed": 1, "direction": 0}


def grid_keys(latitudes=LATITUDES, longitudes=LONGITUDES):
    return {
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "iScansNegatively": int(longitudes[1] < longitudes[0]),
        "jScansPositively": int(latitudes[1] > latitudes[0]),
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitudes[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1] % 360),
        "iDirectionIncrementInDegrees": float(abs(longitudes[1] - longitudes[0])),
        "jDirectionIncrementInDegrees": float(abs(latitudes[1] - latitudes[0])),
    }


def message(name, values, grid=None, height=10, lead=0, run=RUN, sample="GRIB2", **more):
    """`values` is an array, a number, or a function of the latitudes and longitudes that ecCodes gives the points."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    keys = {"dataDate": int(f"{run:%Y%m%d}"), "dataTime": int(f"{run:%H%M}"), **(grid_keys() if grid is None else grid)}
    if sample.endswith("1"):
        keys |= {"table2Version": 1, "indicatorOfParameter": 31 + PARAMETERS.get(name, 0), "P1": lead}
        keys |= {"indicatorOfTypeOfLevel": 105, "level": height}
    else:
        keys |= {"parameterCategory": 2, "parameterNumber": PARAMETERS.get(name, 0), "forecastTime": lead}
        keys |= {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
        keys |= {"scaledValueOfFirstFixedSurface": height}
    for key, value in (keys | {"bitsPerValue": 16} | more).items():
        eccodes.codes_set(handle, key, value)
    count = keys["Ni"] * keys["Nj"] if "Ni" in keys else eccodes.codes_get(handle, "numberOfDataPoints")
    if callable(values):
        eccodes.codes_set_values(handle, np.zeros(count))
        values = values(*(eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")))
    eccodes.codes_set_values(handle, np.broadcast_to(np.ravel(values), count).astype(float))
    try:
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def sky(numbers, value, hours, process=None, centre=98, level=1, **options):
    """A GRIB 2 field by its category and number: at a lead, or the `process` (0 mean, 1 sum) between two leads."""
    start, end = np.broadcast_to(hours, 2).tolist()
    keys = {"centre": centre, "productDefinitionTemplateNumber": 0 if process is None else 8}
    keys |= {"parameterCategory": numbers[0], "parameterNumber": numbers[1], "typeOfFirstFixedSurface": level}
    keys |= {} if process is None else {"typeOfStatisticalProcessing": process, "lengthOfTimeRange": end - start}
    return message(None, value, height=0, lead=start, **keys, **options)


def wind(u=3.0, v=4.0, **options):
    return message("u", u, **options) + message("v", v, **options)


def sloping(latitude, longitude):
    """Linear in both, so that interpolation is exact: 5.55 at 52.25 N, 0.5 W."""
    return 5 + (latitude - 52) * 3 + ((longitude + 180) % 360 - 180) * 0.4


def dataset(variables, leads_h=(0, 3), latitudes=LATITUDES, longitudes=LONGITUDES, run=RUN):
    """CF netCDF content. Each variable is (value, attributes)."""
    start, shape = np.datetime64(RUN.replace(tzinfo=None), "ns"), (len(leads_h), len(latitudes), len(longitudes))
    coordinates = {
        "time": start + np.array(leads_h) * np.timedelta64(1, "h"),
        "latitude": ("latitude", latitudes, {"units": "degrees_north"}),
        "longitude": ("longitude", longitudes, {"units": "degrees_east"}),
    }
    coordinates |= {"forecast_reference_time": start} if run else {}
    dimensions = ("time", "latitude", "longitude")
    fields = {
        name: (dimensions, np.broadcast_to(value, shape) * 1.0, about) for name, (value, about) in variables.items()
    }
    return xr.Dataset(fields, coordinates)


def probed(*files, place=(52.25, -0.5), height=10, site="probe", **settings):
    return probe(files, place, height, NwpSource(path="any", **settings), site)


def first_wind(*files, **options):
    row = probed(*files, **options)[0].iloc[0]
    return row["speed_ms"], row["direction_deg"]


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content) if isinstance(content, bytes) else content.to_netcdf(path)
    return path
