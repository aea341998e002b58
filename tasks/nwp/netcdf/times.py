"""The run time and valid time of each field of a netCDF variable."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from tasks.nwp.netcdf.variables import Dataset, Variable, companions, numbers, spread_over, text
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
        self, dataset: Dataset, variable: Variable, sizes: Mapping[str, int], path: Path, source: NwpSource
    ) -> None:
        self._sizes = sizes
        self.dimensions: set[str] = set()
        self.note: str | None = None
        run, valid, lead = _time_variables(dataset, variable, sizes, source)
        if lead is not None and run is None and valid is not None and not set(lead.dimensions) <= set(valid.dimensions):
            run, valid = valid, None
        run_s = self._flat(run, _instants) if run is not None else _run_attribute(dataset)
        lead_s = self._flat(lead, _durations) if lead is not None else None
        if valid is not None:
            self.valid = self._flat(valid, _instants)
        elif "Times" in dataset.variables:
            self.valid = self._wrf_times(dataset["Times"])
        elif run_s is not None:
            self.valid = spread_over(np.zeros(()), (), sizes) + run_s + (0 if lead_s is None else lead_s)
        else:
            raise MeltemiError(f"{variable.name} has no time coordinate. Add one, or name it in columns.valid_time.")
        if not np.isfinite(self.valid).any():
            raise MeltemiError(f"{variable.name} has no times yet. Fetch the file again.")
        run_s = self.valid - lead_s if run_s is None and lead_s is not None else run_s

        about = " ".join(text(dataset, name) for name in ("title", "source", "history", "summary"))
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

    def _flat(self, variable: Variable, decode: Callable[[Variable], NDArray[np.float64]]) -> NDArray[np.float64]:
        self.dimensions.update(variable.dimensions)
        return np.asarray(spread_over(decode(variable), variable.dimensions, self._sizes))

    def _wrf_times(self, times: Variable) -> NDArray[np.float64]:
        times.set_auto_chartostring(False)
        stamps = [_stamp(b"".join(row).decode(errors="replace")) for row in np.ma.filled(times[...], b"")]
        self.dimensions.add(times.dimensions[0])
        return np.asarray(spread_over(np.array(stamps, dtype=float), times.dimensions[:1], self._sizes))


def _time_variables(
    dataset: Dataset, variable: Variable, sizes: Mapping[str, int], source: NwpSource
) -> tuple[Variable | None, Variable | None, Variable | None]:
    found = {role: dataset.variables.get(name) for role, name in source.columns.items()}
    for other in companions(dataset, variable):
        if not set(other.dimensions) <= set(sizes) or other in found.values():
            continue
        names = plain(other.name), plain(text(other, "standard_name"))
        if " since " in text(other, "units"):
            role = "run_time" if any(map(_RUN.fullmatch, names)) else "valid_time"
            # Beside a `valid_time`, a plain `time` is the run's.
            earlier = None if "valid_time" in source.columns else found.get("valid_time")
            if names[0] == "validtime" and earlier is not None:
                found["valid_time"] = other
                found.setdefault("run_time", earlier)
            found.setdefault(role, other)
        elif any(map(_LEAD.fullmatch, names)):
            found.setdefault("lead_hours", other)
    # WRF's XTIME is single precision, and its text is exact.
    valid = None if "Times" in dataset.variables and "valid_time" not in source.columns else found.get("valid_time")
    return found.get("run_time"), valid, found.get("lead_hours")


def _instants(variable: Variable) -> NDArray[np.float64]:
    units, calendar = text(variable, "units"), text(variable, "calendar").lower()
    if calendar not in _CALENDARS:
        raise MeltemiError(f"{variable.name} uses the calendar {calendar!r}, whose dates are not real. Convert it.")
    unit, _, origin = units.partition(" since ")
    try:
        # Counted from a modern date, since origins such as year 1 lie before the Gregorian calendar.
        epoch = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None)
        origin_s = -float(netCDF4.date2num(epoch, f"seconds since {origin}", calendar or "standard"))
        return np.round(origin_s + numbers(variable[...]) * _SECONDS[_singular(unit)])
    except (ValueError, KeyError, TypeError):
        raise MeltemiError(f"{variable.name} is in {units!r}. Give it units like 'hours since 2025-01-01'.") from None


def _durations(variable: Variable) -> NDArray[np.float64]:
    if (seconds := _SECONDS.get(_singular(text(variable, "units").partition(" since ")[0]))) is None:
        raise MeltemiError(f"{variable.name} is in {text(variable, 'units')!r}. Give it units like 'hours'.")
    return np.round(numbers(variable[...]) * seconds)


def _singular(unit: str) -> str:
    word = unit.strip().lower()
    return word if word == "s" else word.removesuffix("s")


def _run_attribute(dataset: Dataset) -> NDArray[np.float64] | None:
    # After a WRF restart, START_DATE is that of the restart.
    for name in sorted(dataset.ncattrs(), key=lambda name: name != "SIMULATION_START_DATE"):
        if _RUN.fullmatch(plain(name)) and np.isfinite(seconds := _stamp(text(dataset, name))):
            return np.array(seconds)
    return None


def _stamp(written: str) -> float:
    try:
        time = datetime.fromisoformat(written.removesuffix("UTC").strip().replace("_", "T"))
    except ValueError:
        return np.nan
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
