"""Taking a source's weather into the store. With nothing new, no reader is even imported."""

from datetime import UTC, datetime
from pathlib import Path

from data_contracts.project import Project
from data_contracts.tables import wind_heights
from tasks.contracts.judging import judge_batches, verdict_findings
from tasks.findings import Finding
from tasks.nwp.intake.contract import weather_batch
from tasks.nwp.intake.findings import findings_of, run_name
from tasks.nwp.intake.ledger import Ledger, file_version, timing_of
from tasks.nwp.request import Request, project_sites
from tasks.project_file import matching_files
from tasks.spread import Spread
from tasks.store import Store

__all__ = ["check_weather", "take_in_weather"]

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
    if request.source.feed:
        from tasks.nwp.intake.following import follow_feed

        def take_in(paths: list[Path]) -> list[Finding]:
            return _take_in(project, store, source, request, _versions(store.root, paths, request), arrived_at, spread)

        return follow_feed(project, store, source, request, take_in, datetime.now(UTC), span)
    if not (files := _files(project, request)):
        return [_nothing_matches(project, source)]
    return _take_in(project, store, source, request, files, arrived_at, spread)


def check_weather(project: Project, source: str, scratch: Store) -> list[Finding]:
    """Take the newest files into a scratch store, and say what came of it."""
    request = Request(project_sites(project), project.nwp[source])
    if request.source.feed:
        from tasks.nwp.intake.following import check_feed

        return check_feed(project, source, request, datetime.now(UTC))
    if not (files := _files(project, request)):
        return [_nothing_matches(project, source)]
    checked, size = {}, 0
    for name in sorted(files, key=lambda name: (int(files[name][1].split()[1]), name), reverse=True)[:_CHECKED_FILES]:
        if size <= _CHECKED_BYTES:
            checked[name], size = files[name], size + int(files[name][1].split()[0])
    found = _take_in(project, scratch, source, request, dict(sorted(checked.items())), None, map)
    counted = f"{len(files):,} file{'s' * (len(files) > 1)}"
    counted = counted if len(checked) == len(files) else f"the newest {len(checked)} of {counted}"
    return [Finding("info", f"nwp.{source}", f"{counted}: {_summary(scratch, source, request)}"), *found]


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
    fresh, broken = _fresh(files, ledger), []
    steps = [int(step.total_seconds()) for step in request.source.steps]
    gone = [name for name, record in ledger.files.items() if record.fault and name not in files]
    if fresh or gone or ledger.unjudged or (ledger.timing, ledger.steps) != (timing_of(project, source), steps):
        from tasks.nwp.intake.decoding import Decoding

        Decoding(project, store, source, request, ledger, arrived_at).take_in(files, fresh, spread)
        broken = verdict_findings(judge_batches([weather_batch(store, source, request.source)], store))
    ledger.files = {name: record for name, record in ledger.files.items() if name in files}
    return findings_of(ledger, source, request, store.sites(source), fresh) + broken


def _files(project: Project, request: Request) -> Files:
    return _versions(project.folder, matching_files(project.folder, request.source.path or ""), request)


def _versions(folder: Path, paths: list[Path], request: Request) -> Files:
    files = {}
    for path in paths:
        if not path.name.lower().endswith(_NOT_WEATHER) and (version := file_version(path, request.fingerprint)):
            files[str(path).removeprefix(f"{folder}/")] = (path, version)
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
