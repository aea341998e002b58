"""The readers beside their peers, on synthetic files: `python -m benchmarks.reading`."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import cfgrib
import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from data_contracts.project.nwp import NwpSource
from tasks.nwp.dataset import columns_of_sites
from tasks.nwp.reading import read_file
from tasks.nwp.request import Site, WeatherRequest
from tasks.scada import single_file

RANDOM = np.random.default_rng(0)
GLOBE = {
    "Ni": 1440,
    "Nj": 721,
    "latitudeOfFirstGridPointInDegrees": 90,
    "latitudeOfLastGridPointInDegrees": -90,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 359.75,
    "iDirectionIncrementInDegrees": 0.25,
    "jDirectionIncrementInDegrees": 0.25,
}


def best_of(work: Callable[[], object], times: int = 2) -> float:
    spent = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        spent.append(time.perf_counter() - began)
    return min(spent)


def write_fields(path: Path, packing: str) -> None:
    """75 steps of both components at 10 m."""
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    level = {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": 10}
    eccodes.codes_set_key_vals(
        handle, GLOBE | level | {"parameterCategory": 2, "packingType": packing, "bitsPerValue": 12}
    )
    eccodes.codes_set_values(handle, 10 * np.sin(np.cumsum(RANDOM.normal(0, 0.03, 1440 * 721))))
    with path.open("wb") as file:
        for field in range(150):
            eccodes.codes_set_key_vals(handle, {"forecastTime": field // 2, "parameterNumber": 2 + field % 2})
            eccodes.codes_write(handle, file)


def weather(path: Path, packing: str) -> None:
    write_fields(path, packing)
    north, east = RANDOM.uniform(-60, 70, 100), RANDOM.uniform(0, 359, 100)
    sites = tuple(Site(f"site{at}", place) for at, place in enumerate(zip(north, east, strict=True)))

    def own() -> None:
        assert (
            len(columns_of_sites(read_file(path, WeatherRequest(sites, NwpSource(path="any"))).samples, sites)) == 100
        )

    def decode_only() -> None:
        with path.open("rb") as file:
            while handle := eccodes.codes_grib_new_from_file(file):
                eccodes.codes_get_values(handle)
                eccodes.codes_release(handle)

    def with_cfgrib() -> None:
        for dataset in cfgrib.open_datasets(str(path), backend_kwargs={"indexpath": ""}):
            dataset.sel(latitude=xr.DataArray(north), longitude=xr.DataArray(east), method="nearest").load()

    own_s, plain_s, cfgrib_s = best_of(own), best_of(decode_only), best_of(with_cfgrib, 1)
    tracemalloc.start()
    own()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"{packing}: {own_s:.2f} s, {own_s / plain_s:.2f} times ecCodes alone, "
        f"{cfgrib_s / own_s:.1f} times as fast as cfgrib; {peak_mb:.0f} MB"
    )


def measurements(path: Path) -> None:
    times = pd.date_range("2020-01-01", periods=73_000, freq="10min", name="time")
    pd.DataFrame(RANDOM.uniform(0, 2000, (len(times), 299)).round(2), times).add_prefix("tag").to_csv(path)
    source = single_file.source_of(path, time="time", power="tag150", unit="kW", stamp="end")
    own_s = best_of(lambda: single_file.read_file(path, source), 3)
    pandas_s = best_of(lambda: pd.read_csv(path, usecols=["time", "tag150"], parse_dates=["time"]), 3)
    print(f"{path.stat().st_size / 1e6:.0f} MB of CSV: {own_s:.2f} s, {own_s / pandas_s:.2f} times pandas")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("grid_ccsds", "grid_simple"):
            weather(Path(folder) / "fields.grib2", kind)
        measurements(Path(folder) / "export.csv")
