"""One file on its own, outside any project: what `scada read` prints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from pydantic import ValidationError

from data_contracts.arrays import Integers
from data_contracts.errors import MeltemiError
from data_contracts.flags import flag_names
from data_contracts.project.scada import ScadaSource
from models.quality.samples import Samples
from tasks.scada.delivery import read_deliveries, readings_of
from tasks.scada.measurements import assemble, find_flags
from tasks.scada.meter import Meter
from tasks.scada.outages import steady_plan


@dataclass(frozen=True)
class FileSeries:
    samples: Samples
    flags: Integers
    notes: list[str]


def source_of(file: Path, **options: Any) -> ScadaSource:
    """The settings that the command line gives."""
    try:
        return ScadaSource(
            path=str(file), **{name: value for name, value in options.items() if value not in (None, ())}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{str(fault['loc'][0]).replace('_', '-')}: " if fault["loc"] else ""
        raise MeltemiError(f"{option}{fault['msg'].removeprefix('Value error, ')}") from None


def read_file(file: Path, source: ScadaSource, kind: str = "wind", capacity_mw: float | None = None) -> FileSeries:
    [delivery] = read_deliveries(file, [source])
    if isinstance(delivery, MeltemiError):
        raise delivery
    readings = readings_of(delivery, source)
    if readings.empty:
        raise MeltemiError(" ".join([*delivery.notes, f"{file} has no measurements. Export it again."]))
    plan = steady_plan(capacity_mw) if capacity_mw and kind != "load" else None
    meter = Meter(file.name, "", source, kind == "load", plan, is_solar=kind == "solar")
    samples = assemble(readings, meter)
    if delivery.assumed_utc:
        delivery.notes.append(f"{file}: times without an offset are read as UTC. If they are local, give --timezone.")
    return FileSeries(samples, find_flags(samples, meter).final_flags(samples), delivery.notes)


def write_csv(series: FileSeries, out: BinaryIO) -> None:
    samples = series.samples
    edges = np.append(samples.start_s, samples.end_s[-1])
    stamps = pa.array(edges.astype("M8[s]")).cast(pa.string())
    stamps = pc.utf8_replace_slice(stamps, 19 if (edges % 60).any() else 16, 19, "Z")
    stamps = pc.utf8_replace_slice(stamps, 10, 11, "T")
    kinds, rows = np.unique(series.flags, return_inverse=True)
    columns = {
        "start": stamps[:-1],
        "end": stamps[1:],
        "power_mw": pa.array(samples.power_mw.round(9) + 0.0, from_pandas=True),
        "flags": pa.array(["|".join(flag_names(int(bits))) for bits in kinds]).take(rows),
    }
    out.write(f"{','.join(columns)}\n".encode())
    arrow_csv.write_csv(pa.table(columns), out, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))
