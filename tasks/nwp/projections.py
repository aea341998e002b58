"""Map projections through pyproj, and a grid's extent in words."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from models.weather.grids import Axis, Projection


def map_projection(definition: dict[str, Any] | str) -> Projection:
    """To metres, from PROJ keys, a PROJ or WKT string, or the attributes of a CF grid mapping.

    Weather models put latitudes and longitudes on their own sphere unchanged, so no datum is shifted.
    """
    import pyproj

    try:
        is_cf = isinstance(definition, dict) and "proj" not in definition
        crs = pyproj.CRS.from_cf(dict(definition)) if is_cf else pyproj.CRS(definition)  # type: ignore[arg-type]
        transformer = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise MeltemiError(f"the grid's projection cannot be used ({error}). Ask the provider to correct it.") from None
    to_metres = crs.axis_info[0].unit_conversion_factor

    def project(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        x, y = transformer.transform(longitude.tolist(), latitude.tolist())
        return np.array(x, dtype=float) * to_metres, np.array(y, dtype=float) * to_metres

    return project


def is_geographic(definition: str) -> bool:
    """Tell whether a PROJ or WKT string, or an EPSG code, stands for plain longitude and latitude."""
    import pyproj

    try:
        crs = pyproj.CRS(definition)
    except pyproj.exceptions.ProjError:
        return False
    return crs.is_geographic and not crs.is_derived


def describe_mesh(latitudes: Floats, longitudes: Floats) -> str:
    west, east = Axis.of_longitudes(np.round(longitudes[np.isfinite(longitudes)], 1)).values[[0, -1]]
    return describe_area(latitudes, west, east)


def describe_area(latitudes: ArrayLike, west: float, east: float) -> str:
    """Put a grid's extent in words.

    >>> describe_area([50, 54], 357, 3)
    'latitude 50.00 to 54.00, longitude -3.00 to 3.00'
    """
    west, east = ((longitude + 180) % 360 - 180 for longitude in (west, east))
    south, north = np.nanmin(np.asarray(latitudes)), np.nanmax(np.asarray(latitudes))
    return f"latitude {south:.2f} to {north:.2f}, longitude {west:.2f} to {east:.2f}"
