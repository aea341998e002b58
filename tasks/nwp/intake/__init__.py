"""Taking a source's weather into the store. With nothing new, no reader is even imported."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

from data_contracts.project import Project
from data_contracts.tables import wind_heights
from tasks.findings import Finding
from tasks.nwp.intake.findings import findings_of, run_name
from tasks.nwp.intake.ledger import Ledger, file_version, timing_of
from tasks.nwp.request import Request, project_sites
from tasks.project_file import matching_files
from tasks.spread import Spread
from tasks.store import Store

__all__ = ["check_weather", "has_new_weather", "newest_run", "take_in_weather"]

_CHECKED_BYTES, _CHECKED_FILES = 500 * 10**6, 400
# What downloads and other readers leave beside weather files.
_NOT_WEATHER = (".idx", ".index", ".part", ".partial", ".tmp", ".crdownload", ".md5", ".sha256")

Files = dict[str, tuple[Path, str]]


def take_in_weather(
    project: Project,
    store: Store,
    source: str,
    *,
    arrived_at: datetime | None = None,
    spread: Spread = map,
    span: tuple[datetime, datetime] | None = None,
) -> list[Finding]:
    """Store the runs in files that are new or changed. The caller holds the writer's lock.

    `arrived_at` is given when the data is live: new runs count from then. `span` is the first and last issue time
    wanted, which tells a feed what to download.
    """
    request = Request(project_sites(project), project.nwp[source])
    if not (files := _files(project, request)):
        return [_nothing_matches(project, source)]
    return _take_in(project, store, source, request, files, arrived_at, spread)


def has_new_weather(project: Project, store: Store, source: str) -> bool:
    """Whether taking in would do anything. It needs no lock, and reads no weather file."""
    files = _files(project, Request(project_sites(project), project.nwp[source]))
    return bool(_fresh(files, Ledger.load(store, source)))


def newest_run(store: Store, source: str) -> datetime | None:
    """The run time of the newest stored run."""
    run = Ledger.load(store, source).newest_run
    return None if run is None else datetime.fromtimestamp(run, UTC)


def check_weather(project: Project, source: str) -> list[Finding]:
    """Take the newest files into a scratch store, and say what came of it."""
    request = Request(project_sites(project), project.nwp[source])
    if not (files := _files(project, request)):
        return [_nothing_matches(project, source)]
    checked, size = {}, 0
    for name in sorted(files, key=lambda name: (int(files[name][1].split()[1]), name), reverse=True)[:_CHECKED_FILES]:
        if size <= _CHECKED_BYTES:
            checked[name], size = files[name], size + int(files[name][1].split()[0])
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        store = Store(Path(folder))
        found = _take_in(project, store, source, request, dict(sorted(checked.items())), None, map)
        counted = f"{len(files):,} file{'s' * (len(files) > 1)}"
        counted = counted if len(checked) == len(files) else f"the newest {len(checked)} of {counted}"
        return [Finding("info", f"nwp.{source}", f"{counted}: {_summary(store, source, request)}"), *found]


def _take_in(
    project: Project,
    store: Store,
    source: str,
    request: Request,
    files: Files,
    arrived_at: datetime | None,
    spread: Spread,
) -> list[Finding]:
    ledger = Ledger.load(store, source)
    if ledger.newest_run is not None and not store.sites(source):
        ledger = Ledger(arrivals=ledger.arrivals)
    fresh = _fresh(files, ledger)
    steps = [int(step.total_seconds()) for step in request.source.steps]
    if fresh or ledger.unjudged or (ledger.timing, ledger.steps) != (timing_of(project, source), steps):
        from tasks.nwp.intake.decoding import Decoding

        Decoding(project, store, source, request, ledger, arrived_at).take_in(files, fresh, spread)
    ledger.files = {name: record for name, record in ledger.files.items() if name in files}
    return findings_of(ledger, source, request, store.sites(source), fresh)


def _files(project: Project, request: Request) -> Files:
    files = {}
    for path in matching_files(project.folder, request.source.path or ""):
        if not path.name.lower().endswith(_NOT_WEATHER) and (version := file_version(path, request.fingerprint)):
            files[str(path).removeprefix(f"{project.folder}/")] = (path, version)
    return files


def _fresh(files: Files, ledger: Ledger) -> list[str]:
    return [name for name in files if name not in ledger.files or ledger.files[name].version != files[name][1]]


def _nothing_matches(project: Project, source: str) -> Finding:
    message = f"no file matches {project.nwp[source].path!r}. Correct path, or deliver the files."
    return Finding("fault", f"nwp.{source}", message)


def _summary(store: Store, source: str, request: Request) -> str:
    stored = store.sites(source)
    served = [site.name for site in request.sites if site.name in stored]
    if not served:
        return "no weather for any site."
    rows = store.weather(source, served[0]).read()
    runs = rows["run_time"].unique()
    first, last = (run_name(int(run.timestamp())) for run in (runs[0], runs[-1]))
    parts = [f"{len(runs):,} runs from {first} to {last}" if len(runs) > 1 else f"the run of {first}"]
    parts.append(f"up to {(rows['valid_time'] - rows['run_time']).max().total_seconds() / 3600:g} h ahead")
    if heights := wind_heights(rows.columns):
        mean_ms = rows[f"speed_{heights[-1]:g}m"].mean()
        parts.append(f"wind at {', '.join(f'{h:g}' for h in heights)} m (mean {mean_ms:.1f} m/s at {heights[-1]:g} m)")
    parts += [
        name for name, column in (("temperature", "temperature_k"), ("pressure", "pressure_pa")) if column in rows
    ]
    return f"{', '.join(parts)}, for {len(served)} of {len(request.sites)} sites."
