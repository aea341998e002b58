"""The runs of a Zarr store, and the weather at the sites in some of them."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr
from zarr.errors import GroupNotFoundError

from data_contracts.arrays import Integers
from data_contracts.errors import MeltemiError
from tasks.nwp.archive.stores import HttpStore, MeteredStore, UnreachableStoreError, open_store, refused
from tasks.nwp.locations import is_url, shown
from tasks.nwp.netcdf.reader import read_dataset
from tasks.nwp.netcdf.times import FieldTimes, durations, instants, time_variables
from tasks.nwp.netcdf.variables import NetcdfCatalog, quantities_in
from tasks.nwp.quantities import HOW_TO_NAME, WINDS, listed
from tasks.nwp.request import WeatherRequest
from tasks.nwp.run_times import DAY_S
from tasks.nwp.samples import DecodedFile, groups, seconds_of

_CREDIT_KEYS = ("attribution", "credit", "acknowledgement", "acknowledgment", "license", "licence")
_LONGEST_CREDIT = 400
_PROBED_RUNS = 40


class Archive:
    """A store that is opened lazily. A reanalysis has a run for each day. Leads beyond `reach_s` are left out."""

    def __init__(self, address: str, request: WeatherRequest, reach_s: float, deadline: float) -> None:
        self._request, self._name = request, Path(shown(address))
        # The dimension along which the runs lie, and the positions of each on it.
        self._along: str | None = None
        self.runs: dict[int, Integers] = {}
        self.is_reanalysis, self._leads = False, 1
        with _explained():
            self.store = MeteredStore(inner := open_store(address))
            self.store.deadline = deadline
            try:
                # Times are decoded as they are needed, so that a variable of no use cannot spoil the store.
                self._dataset = xr.open_dataset(
                    self.store,  # type: ignore[arg-type]
                    engine="zarr",
                    decode_times=False,
                    decode_timedelta=False,
                    decode_coords=False,
                    create_default_indexes=False,
                )
            except (GroupNotFoundError, FileNotFoundError):
                if isinstance(inner, HttpStore) and inner.refused_metadata:
                    raise refused(403) from None
                cure = "Give the folder or URL that holds zarr.json or .zgroup."
                raise UnreachableStoreError(f"there is no Zarr store. {cure}") from None
            if not self._dataset.variables and is_url(address):
                raise MeltemiError("its variables cannot be listed. Run zarr.consolidate_metadata on the store.")
            self._find_runs(reach_s)

    @property
    def credit(self) -> str:
        """Return the attribution and the licence that the store states, as one line of plain text."""
        stated = {str(key).lower(): item for key, item in self._dataset.attrs.items() if isinstance(item, str)}
        words = " ".join(dict.fromkeys(stated[key] for key in _CREDIT_KEYS if key in stated))
        return " ".join("".join(each if each.isprintable() else " " for each in words).split())[:_LONGEST_CREDIT]

    def steps(self, run: int) -> int:
        return len(self.runs[run]) * self._leads

    def sharing_chunks(self, runs: Iterable[int]) -> list[list[int]]:
        """Group runs, in their order, so that a chunk that holds several is read once."""
        found: dict[int, list[int]] = {}
        for run in runs:
            found.setdefault(int(self.runs[run][0]) // self._chunk, []).append(run)
        return list(found.values())

    def load_axes(self) -> None:
        """Read the coordinates that all runs share, so that the first run costs what any other does."""
        with _explained():
            for name, variable in self._dataset.variables.items():
                if name in self._dataset.dims or name in ("latitude", "longitude"):
                    variable.load()

    def read(self, runs: list[int]) -> DecodedFile:
        at = np.sort(np.concatenate([self.runs[run] for run in runs]))
        with _explained():
            return read_dataset(self._dataset.isel({self._along: at} if self._along else {}), self._request, self._name)

    def _find_runs(self, reach_s: float) -> None:
        catalog, source = NetcdfCatalog.of(self._dataset), self._request.source
        found = sorted(quantities_in(catalog, self._request), key=lambda each: each[1].name not in WINDS)
        if not found:
            names = listed(map(str, self._dataset.data_vars)) or "none"
            raise MeltemiError(f"no wind is recognised in it. Its variables are {names}. {HOW_TO_NAME}")
        variable = found[0][0]
        run, valid, lead = time_variables(catalog, variable, variable.sizes, source)
        if run and lead and len(run.dims) == len(lead.dims) == 1 and run.dims != lead.dims and not source.reanalysis:
            self._along, times = run.dims[0], instants(run)
            leads_s = durations(lead)
            kept = np.flatnonzero(leads_s <= leads_s[leads_s >= reach_s].min(initial=math.inf))
            # The valid times follow from the others, and those of a whole archive may be one large chunk.
            self._dataset = self._dataset.drop_vars([valid.name] if valid else []).isel({lead.dims[0]: kept})
            self._leads = len(kept)
        else:
            timed = {name for each in (run, valid, lead) if each for name in each.dims} or variable.dims[:1]
            sizes = {name: size for name, size in variable.sizes.items() if name in timed}
            fields = FieldTimes(catalog, variable, sizes, self._name, source)
            self.is_reanalysis, self._along = fields.hindsight, next(iter(sizes), None)
            laid_out = (fields.valid // DAY_S * DAY_S if fields.hindsight else fields.run).reshape(
                next(iter(sizes.values()), 1), -1
            )
            times, self._leads = laid_out[:, 0], laid_out.shape[1]
            if fields.hindsight:
                # One day of it could pass for a run.
                self._request = replace(self._request, source=source.model_copy(update={"reanalysis": True}))
        known = np.flatnonzero(np.isfinite(times))
        self.runs = {time: known[at] for time, at in groups(times[known].astype(np.int64))}
        self._chunk: int = variable.attrs.get("preferred_chunks", {}).get(self._along, 1)


@dataclass(frozen=True)
class ArchiveVisit:
    """What a process needs to open a store. It does so once for each visit."""

    address: str
    request: WeatherRequest
    reach_s: float
    deadline: float
    token: str
    # The same place as a path, by which it is seen that only this machine can read it.
    folder: Path | None = None

    def __hash__(self) -> int:
        return hash((self.address, self.token))

    def __repr__(self) -> str:
        return f"ArchiveVisit({shown(self.address)!r})"


@lru_cache(maxsize=8)
def opened(visit: ArchiveVisit) -> Archive:
    return Archive(visit.address, visit.request, visit.reach_s, visit.deadline)


@dataclass(frozen=True)
class CutOut:
    """The weather at the sites by run, or the error that kept it from being read, and what the reading cost."""

    runs: dict[int, DecodedFile]
    error: MeltemiError | None = None
    requests: int = 0
    bytes: int = 0


def cut_out(piece: tuple[ArchiveVisit, list[int]]) -> CutOut:
    visit, runs = piece
    try:
        archive = opened(visit)
        if not archive.runs.keys() >= set(runs):
            raise UnreachableStoreError("it changed while it was read. The next run tries again.")
        archive.load_axes()
        requests, size = archive.store.requests, archive.store.bytes
        whole = archive.read(runs)
    except MeltemiError as error:
        return CutOut({}, error)
    parts = {}
    for run in runs:
        samples = None if whole.samples is None else whole.samples.isel(field=seconds_of(whole.samples) == run)
        parts[run] = replace(whole, samples=samples, runs=[run] if whole.runs else [])
    return CutOut(parts, None, archive.store.requests - requests, archive.store.bytes - size)


def read_newest(address: str, request: WeatherRequest) -> DecodedFile:
    """Read a store's newest runs, for a look at it. By URL that is one run, since each costs a download."""
    try:
        archive = Archive(address, request, math.inf, math.inf)
        if not (runs := sorted(archive.runs)[-(1 if is_url(address) else _PROBED_RUNS) :]):
            return DecodedFile()
        reading = archive.read(runs)
    except MeltemiError as error:
        return DecodedFile(fault=str(error))
    if len(runs) < len(archive.runs):
        reading.notes.append(f"it has {len(archive.runs):,} runs, of which only the newest {len(runs)} are read.")
    return reading


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MeltemiError:
        raise
    except Exception as error:
        # Each codec and storage has errors of its own, and Icechunk's are mostly those of its host.
        kind = UnreachableStoreError if type(error).__module__.startswith("icechunk") else MeltemiError
        cause = type(error).__name__ + f": {error}"[:200] * (kind is MeltemiError)
        raise kind(f"it is damaged, or xarray cannot read it ({cause}). Check path, or write it again.") from None
