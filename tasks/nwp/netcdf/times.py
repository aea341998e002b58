"""The run time and valid time of each field of a netCDF variable."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from tasks.nwp.netcdf.variables import NetcdfCatalog, Variable, companions, numbers, spread_over, text
from tasks.nwp.quantities import plain
from tasks.nwp.run_times import REANALYSIS_MARKS, assumed_run_time

_RUN = re.compile(
    r"(forecastreferencetime|referencetime|reftime|refdatetime|runtime|run|inittime|initialtime|initializationtime"
    r"|analysistime|basetime|simulationstartdate|startdate)\d*"
)
_LEAD = re.compile(r"(forecastperiod|step|leadtime|lead|leadhours|forecasthour|forecasttime|timeoffset)\d*")
_SECONDS = {
    "": 3600,
    "nanosecond": 1e-9,
    "s": 1,
    "second": 1,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hour": 3600,
    "day": 86400,
}
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")


class FieldTimes:
    """Seconds since 1970, flat over the dimensions in `sizes`; NaN where the file has a fill value."""

    def __init__(
        self, catalog: NetcdfCatalog, variable: Variable, sizes: Mapping[str, int], path: Path, source: NwpSource
    ) -> None:
        self._sizes = sizes
        self.dimensions: set[str] = set()
        self.note: str | None = None
        run, valid, lead = time_variables(catalog, variable, sizes, source)
        run_s = self._flat(run, instants) if run is not None else _run_attribute(catalog)
        lead_s = self._flat(lead, durations) if lead is not None else None
        if valid is not None:
            self.valid = self._flat(valid, instants)
        elif "Times" in catalog.variables:
            self.valid = self._wrf_times(catalog.variables["Times"])
        elif run_s is not None:
            self.valid = spread_over(np.zeros(()), (), sizes) + run_s + (0 if lead_s is None else lead_s)
        else:
            raise MeltemiError(f"{variable.name} has no time coordinate. Add one, or name it in columns.valid_time.")
        if not np.isfinite(self.valid).any():
            raise MeltemiError(f"{variable.name} has no times yet. Fetch the file again.")
        run_s = self.valid - lead_s if run_s is None and lead_s is not None else run_s

        about = " ".join(text(catalog, name) for name in ("title", "source", "history", "summary"))
        first, last = int(np.nanmin(self.valid)), int(np.nanmax(self.valid))
        if run_s is None:
            about += " reanalysis" * (text(variable, "GRIB_dataType") == "an")
            assumed, self.note = assumed_run_time(path, first, last, source, about)
            self.hindsight = assumed is None
            run_s = self.valid if assumed is None else np.array(float(assumed))
        elif source.reanalysis is None:
            only_analyses = np.array_equal(np.broadcast_to(run_s, self.valid.shape), self.valid)
            self.hindsight = only_analyses and (last > first or bool(REANALYSIS_MARKS.search(f"{path.name} {about}")))
        else:
            self.hindsight = source.reanalysis
        self.run = np.broadcast_to(run_s, self.valid.shape)
        self._valid_variable = valid

    def bounds(self, catalog: NetcdfCatalog) -> tuple[Floats, Floats] | None:
        """Return the start and the end of each field's window, if the valid time has CF's `bounds`."""
        time = self._valid_variable
        if time is None or (both := catalog.variables.get(text(time, "bounds"))) is None or both.dims[:-1] != time.dims:
            return None
        clock = {key: time.attrs[key] for key in ("units", "calendar") if key in time.attrs}
        seconds = instants(replace(both, attrs=clock | both.attrs))
        return spread_over(seconds.min(-1), time.dims, self._sizes), spread_over(
            seconds.max(-1), time.dims, self._sizes
        )

    def _flat(self, variable: Variable, decode: Callable[[Variable], Floats]) -> Floats:
        if not set(variable.dims) <= set(self._sizes) and variable.array.size == 1:
            return np.asarray(spread_over(decode(variable).reshape(()), (), self._sizes))
        self.dimensions.update(variable.dims)
        return np.asarray(spread_over(decode(variable), variable.dims, self._sizes))

    def _wrf_times(self, times: Variable) -> Floats:
        # xarray joins the characters only if no other variable has their dimension.
        stamps = [_stamp(b"".join(np.ravel(row).astype("S")).decode(errors="replace")) for row in times.array.values]
        self.dimensions.add(times.dims[0])
        return np.asarray(spread_over(np.array(stamps, dtype=float), times.dims[:1], self._sizes))


def time_variables(
    catalog: NetcdfCatalog, variable: Variable, sizes: Mapping[str, int], source: NwpSource
) -> tuple[Variable | None, Variable | None, Variable | None]:
    """Return the variables that hold the run times, the valid times and the leads."""
    found = {role: catalog.variables.get(name) for role, name in source.columns.items()}
    for other in companions(catalog, variable):
        if not set(other.dims) <= set(sizes) or other in found.values():
            continue
        names = plain(other.name), plain(text(other, "standard_name"))
        if " since " in text(other, "units") or other.array.dtype.kind == "M":
            role = "run_time" if any(map(_RUN.fullmatch, names)) else "valid_time"
            # Beside a `valid_time`, a plain `time` is the run's.
            earlier = None if "valid_time" in source.columns else found.get("valid_time")
            if names[0] == "validtime" and earlier is not None:
                found["valid_time"] = other
                found.setdefault("run_time", earlier)
            found.setdefault(role, other)
        elif any(map(_LEAD.fullmatch, names)):
            found.setdefault("lead_hours", other)
    # A file's one run time may lie along a dimension of its own.
    for other in catalog.variables.values():
        is_run = "forecastreferencetime" in (plain(other.name), plain(text(other, "standard_name")))
        is_time = " since " in text(other, "units") or other.array.dtype.kind == "M"
        if is_run and is_time and other.array.size == 1 and other.dims == (other.name,) and "valid_time" in found:
            found.setdefault("run_time", other)
    # WRF's XTIME is single precision, and its text is exact.
    valid = None if "Times" in catalog.variables and "valid_time" not in source.columns else found.get("valid_time")
    run, lead = found.get("run_time"), found.get("lead_hours")
    if lead is not None and run is None and valid is not None and not set(lead.dims) <= set(valid.dims):
        return valid, None, lead
    return run, valid, lead


def instants(variable: Variable) -> Floats:
    units, calendar = text(variable, "units"), text(variable, "calendar").lower()
    if calendar not in _CALENDARS:
        raise MeltemiError(f"{variable.name} uses the calendar {calendar!r}, whose dates are not real. Convert it.")
    if variable.array.dtype.kind == "M":
        return _in_seconds(variable.array.values - np.datetime64(0, "s"))
    seconds = numbers(variable)
    known = np.isfinite(seconds)
    try:
        seconds[known] = _decoded(seconds[known].tobytes(), units, calendar or "standard") if known.any() else ()
    except (ValueError, KeyError, TypeError, OverflowError):
        raise MeltemiError(f"{variable.name} is in {units!r}. Give it units like 'hours since 2025-01-01'.") from None
    return seconds


@lru_cache(maxsize=16)
def _decoded(counts: bytes, units: str, calendar: str) -> Floats:
    """Decode CF times. Each of a file's variables asks for the same ones."""
    coded = xr.Variable("time", np.frombuffer(counts), {"units": units, "calendar": calendar})
    return _in_seconds(xr.coders.CFDatetimeCoder().decode(coded).values - np.datetime64(0, "s"))


def _in_seconds(durations: NDArray[np.timedelta64]) -> Floats:
    return np.round(durations / np.timedelta64(1, "s"))


def durations(variable: Variable) -> Floats:
    if variable.array.dtype.kind == "m":
        return _in_seconds(variable.array.values)
    # xarray knows neither abbreviated units nor a lead that counts "since" its run.
    if (seconds := _SECONDS.get(_singular(text(variable, "units").partition(" since ")[0]))) is None:
        raise MeltemiError(f"{variable.name} is in {text(variable, 'units')!r}. Give it units like 'hours'.")
    return np.round(numbers(variable) * seconds)


def _singular(unit: str) -> str:
    word = unit.strip().lower()
    return word if word == "s" else word.removesuffix("s")


def _run_attribute(catalog: NetcdfCatalog) -> Floats | None:
    # After a WRF restart, START_DATE is that of the restart.
    for name in sorted(map(str, catalog.attrs), key=lambda name: name != "SIMULATION_START_DATE"):
        if _RUN.fullmatch(plain(name)) and np.isfinite(seconds := _stamp(text(catalog, name))):
            return np.array(seconds)
    return None


def _stamp(written: str) -> float:
    try:
        time = datetime.fromisoformat(written.removesuffix("UTC").strip().replace("_", "T"))
    except ValueError:
        return np.nan
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
