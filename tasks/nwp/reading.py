"""Reading weather files of any kind, told apart by their contents. Nothing is written beside them."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from data_contracts.errors import MeltemiError
from tasks.nwp.manifest import checksum
from tasks.nwp.request import WeatherRequest
from tasks.nwp.sample_files import read_samples
from tasks.nwp.samples import DecodedFile, concatenated
from tasks.store.bucket import BucketError
from tasks.store.paths import local_copy

LARGEST_UNPACKED_BYTES = 20 * 10**9
_HEAD_BYTES = 1 << 16
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_PACKERS: dict[bytes, Callable[[Path], Any]] = {b"BZh": bz2.open, b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}


def read_files(piece: tuple[WeatherRequest, list[Path]]) -> list[DecodedFile]:
    request, paths = piece
    return [read_file(path, request, with_checksum=True) for path in paths]


def read_file(path: Path, request: WeatherRequest, with_checksum: bool = False) -> DecodedFile:
    """Read the weather at the sites. A bad file raises nothing: its `fault` gives the cause and the cure.

    >>> from data_contracts.project.nwp import NwpSource
    >>> from tasks.nwp.request import Site
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder) / "run.csv"
    ...     _ = file.write_text("site,run_time,lead_hours,u10,v10\\nridge,2024-05-01T00:00Z,3,3,4")
    ...     rows = read_file(file, WeatherRequest((Site("ridge"),), NwpSource(path="*.csv"))).rows
    >>> rows["site"].item(), rows["speed_10m"].item()
    ('ridge', 5.0)
    """
    try:
        with local_copy(path) as file:
            # The checksum comes first, so that it never vouches for a change that the decoding has missed.
            summed = checksum(file) if with_checksum else None
            return replace(_read(file, request, path, may_unpack=True), checksum=summed)
    except BucketError as error:
        return DecodedFile(fault=str(error), is_transient=True)
    except MeltemiError as error:
        return DecodedFile(fault=str(error).removeprefix(f"{path}: "))
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        return DecodedFile(fault="the archive is truncated or damaged. Fetch the file again.")
    except OSError as error:
        return DecodedFile(
            fault=f"it cannot be read ({error.strerror or error}). Mend that.", is_transient=bool(error.errno)
        )
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        # Headers can be wrong in more ways than can be listed, and one such file must not stop the others.
        return DecodedFile(fault=f"its contents make no sense ({error!r}). Fetch it again, or leave it out of path.")


def _read(path: Path, request: WeatherRequest, name: Path, may_unpack: bool) -> DecodedFile:
    if path.suffix == ".samples":
        return read_samples(path, request)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise MeltemiError("it is empty. Fetch the file again.")
    if may_unpack and (opener := next((_PACKERS[magic] for magic in _PACKERS if head.startswith(magic)), None)):
        with opener(path) as packed:
            return _read_unpacked(packed, request, name.with_suffix(""))
    if may_unpack and head.startswith(b"PK") and name.suffix.lower() not in (".xlsx", ".xlsm", ".xlsb", ".ods"):
        return _read_zip(path, request, name)
    if head.startswith(_NETCDF):
        from tasks.nwp.netcdf.reader import read_netcdf

        return read_netcdf(path, request, name)
    if head.startswith(b"GRIB") or (not head.startswith((b"PAR1", b"PK")) and _GRIB.search(head)):
        from tasks.nwp.grib.reader import read_grib

        return read_grib(path, request)
    from tasks.nwp.open_meteo import is_json, preamble_rows, read_json_reply, read_rows
    from tasks.nwp.table import read_weather_table

    if is_json(head):
        return read_json_reply(path, request, name)
    if not head.startswith(b"PAR1") and (found := preamble_rows(path, head, request.source.encoding)):
        return read_rows(*found, request, name)
    return read_weather_table(path, request, name)


def _read_unpacked(packed: IO[bytes], request: WeatherRequest, name: Path) -> DecodedFile:
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        copy = Path(folder) / f"unpacked{name.suffix}"
        with copy.open("wb") as file:
            while chunk := packed.read(1 << 20):
                if file.tell() > LARGEST_UNPACKED_BYTES:
                    raise MeltemiError(f"it unpacks to over {LARGEST_UNPACKED_BYTES // 10**9} GB. Unpack it yourself.")
                file.write(chunk)
        return _read(copy, request, name, may_unpack=False)


def _read_zip(path: Path, request: WeatherRequest, name: Path) -> DecodedFile:
    """The Climate Data Store delivers several netCDF files in one archive, often named `.nc`."""
    parts = []
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if not entry.is_dir() and not entry.filename.startswith("__MACOSX"):
                if entry.flag_bits & 1:
                    raise MeltemiError("the archive has a password. Unpack it yourself.")
                with archive.open(entry) as packed:
                    parts.append(
                        _read_unpacked(packed, request, name.with_name(f"{name.stem} {Path(entry.filename).name}"))
                    )
    samples, rows = (
        [table for part in parts if (table := getattr(part, key)) is not None] for key in ("samples", "rows")
    )
    gridded = [part for part in parts if part.domain]
    return DecodedFile(
        samples=concatenated(samples) if samples else None,
        rows=concatenated(rows) if rows else None,
        runs=sorted({run for part in parts for run in part.runs}),
        outside=sorted(set.intersection(*(set(part.outside) for part in gridded))) if gridded else [],
        domain=" and ".join(dict.fromkeys(part.domain for part in gridded)),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        fault=next((part.fault for part in parts if part.fault), None),
        unusable=[words for part in parts for words in part.unusable],
        holds=parts[0].holds if parts and all(part.holds for part in parts) else "",
        ensembles=[ensemble for part in parts for ensemble in part.ensembles],
    )
