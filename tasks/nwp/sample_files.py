"""Samples as Parquet: those of runs that wait for more files, and those that are cut out of a Zarr store."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from tasks.nwp.request import WeatherRequest
from tasks.nwp.samples import DecodedFile, sample_dataset, seconds_of
from tasks.store.files import DamagedFileError, read_table, write_table

_BY_FIELD = ("member", "quantity", "height_m", "hindsight", "preliminary", "file")
_BY_SITE = ("turn_deg", "spacing_km")
_REMARKS = ("runs", "outside", "domain", "notes", "unusable", "holds")


def write_samples(path: Path, reading: DecodedFile) -> None:
    """Write what was read from a grid, with the remarks on it."""
    table = pa.table({"place": pa.array([], pa.string())})
    if (samples := reading.samples) is not None:
        table = samples_as_table(samples.assign_coords(file=("field", np.full(samples.sizes["field"], "", object))))
    remarks = json.dumps({name: getattr(reading, name) for name in _REMARKS})
    write_table(path, table.replace_schema_metadata({"remarks": remarks}))


def read_samples(path: Path, request: WeatherRequest) -> DecodedFile:
    table = read_table(path)
    samples = samples_from_table(table, request).drop_vars("file") if len(table) else None
    return DecodedFile(samples, **json.loads(table.schema.metadata[b"remarks"]))


def lacks_some_sites(path: Path) -> bool:
    """Tell whether a field in the file has values at some of its sites and not at others."""
    keys = ["valid", "member", "quantity", "height_m"]
    try:
        rows = read_table(path, [*keys, "p0"]).to_pandas()
    except (DamagedFileError, OSError):
        return True
    return bool((rows.assign(p0=rows["p0"].isna()).groupby(keys)["p0"].nunique() > 1).any())


def samples_as_table(samples: xr.Dataset) -> pa.Table:
    """Lay samples out for their file: a row for each field and site that it covers, and a column for each point."""
    arrays = {name: variable.values for name, variable in samples.variables.items()}
    field, site = np.nonzero(arrays["covered"])
    columns = {"run": seconds_of(samples)[field], "valid": seconds_of(samples, "valid_time")[field]}
    columns |= {name: arrays[name][field] for name in _BY_FIELD} | {"place": arrays["site"][site]}
    columns |= {name: arrays[name][field, site] for name in _BY_SITE}
    return pa.table(columns | {f"p{point}": values for point, values in enumerate(arrays["value"][field, site].T)})


def samples_from_table(table: pa.Table, request: WeatherRequest) -> xr.Dataset:
    site = pd.Index(request.places).get_indexer(table["place"].to_numpy())
    columns = {name: table[name].to_numpy()[site >= 0] for name in table.column_names}
    site = site[site >= 0]
    columns.setdefault("preliminary", np.zeros(len(site), bool))
    labels = {"run_time": columns["run"], "valid_time": columns["valid"]} | {name: columns[name] for name in _BY_FIELD}
    # A field's rows stand together, with their sites in order. The same field may follow again, from another grid.
    starts = np.ones(len(site), bool)
    starts[1:] = np.any([site[1:] <= site[:-1], *(label[1:] != label[:-1] for label in labels.values())], axis=0)
    field, shape = np.cumsum(starts) - 1, (int(starts.sum()), len(request.places))
    values = np.column_stack([columns[f"p{point}"] for point in range(1 + request.source.grid_points)])
    arrays = {name: label[starts] for name, label in labels.items()} | {name: np.zeros(shape) for name in _BY_SITE}
    arrays |= {"covered": np.zeros(shape, bool), "value": np.full((*shape, values.shape[1]), np.nan, np.float32)}
    for name, item in {"covered": True, "value": values, **{name: columns[name] for name in _BY_SITE}}.items():
        arrays[name][field, site] = item
    return sample_dataset(request.places, arrays)
