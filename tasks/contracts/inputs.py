"""Holding all that is ingested to its contract, and keeping from the models what a rule rejects.

A rejected row stays in the store, with `invalid_at` set to the time at which it became known. Each row is validated
on its own values, so nothing later than it decides. An input's record is written last: a kill costs only a repeat.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from data_contracts.arrays import Times
from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.flags import Flag
from data_contracts.project import Project
from data_contracts.suites import Suite
from models.quality.samples import DAY
from tasks.contracts import runner
from tasks.contracts.forecasts import SUBJECT
from tasks.contracts.history import Breach, History, broken_windows, day_checksums, file_versions, periods
from tasks.contracts.runner import Columns, RuleResult
from tasks.contracts.tables import (
    RUN_WINDOW_S,
    StoredInput,
    joined,
    run_columns,
    select,
    source_columns,
    source_suite,
    stored_inputs,
)
from tasks.contracts.verdicts import Check, Quarantined, State, Verdict, verdict_path, write_verdict
from tasks.nwp.manifest import WeatherManifest
from tasks.scada.delivery import moment
from tasks.scada.ingest import follow_weather
from tasks.scada.manifest import MeterManifest, fingerprint
from tasks.store import Store
from tasks.store.leases import lock_at
from tasks.store.left import note_left
from tasks.store.seconds import as_seconds, as_times

# A group's work, in small monthly files. A file counts once more for so many bytes; most of a weather file's are of
# grid points, which no rule reads.
_FILES_PER_GROUP, _MEASUREMENT_BYTES, _WEATHER_BYTES = 800, 10**5, 10**6
_MOST_FILES_LISTED, _MOST_PERIODS_TOLD = 20, 3
_CURES = {
    ("speed", "zeros"): "Deliver corrected files, or raise max_speed_ms if such a wind is real.",
    ("darkest", "brightest"): "Say how the files give radiation, with units.radiation and radiation_window.",
    ("lowest", "highest"): "Deliver corrected files, or correct `unit` or capacity_mw.",
}


def unvalidated(project: Project, store: Store, may_leave: bool = False) -> list[list[str]]:
    """Return the inputs that have changed since they were validated, in groups of a few seconds' work.

    With `may_leave`, the older months that an earlier release has stored are left for a later validation.
    """
    inputs, work = stored_inputs(project, store), dict[str, float]()
    _drop_old_verdicts(store, {SUBJECT, *(each.subject for each in inputs), *(f"nwp.{name}" for name in project.nwp)})
    for each in inputs:
        history = _history(store, each, may_leave)
        files = each.files
        known, versions = history.versions if history.settings == each.digest else {}, file_versions(files)
        if versions != known or history.first_month != each.first_month or _is_verdict_due(store, each):
            sizes = [path.stat().st_size for path in files if known.get(path.stem) != versions[path.stem]]
            work[each.key] = 1 + len(sizes) + sum(sizes) / (_MEASUREMENT_BYTES if each.meter else _WEATHER_BYTES)
    note_left(store, "validation", any(each.first_month for each in inputs))
    metered = {each.key: work.pop(each.key) for each in inputs if each.meter and each.key in work}
    for name in project.nwp:
        subject, sites = f"nwp.{name}", _sites(inputs, name)
        is_due = any(site.key in work for site in sites) or not verdict_path(store, subject).exists()
        if is_due or History.read(store, subject).versions != _source_version(project, store, name, sites):
            work[subject] = 1 + len(sites)
    # Weather and measurements have different suites, so nothing is saved by one group, and two can run side by side.
    if min(sum(work.values()), sum(metered.values())) > _FILES_PER_GROUP / 8:
        return _grouped(work) + _grouped(metered)
    return _grouped(work | metered)


def _history(store: Store, of: StoredInput, may_leave: bool) -> History:
    """Return an input's record, and limit the input to its last months if the others may be left."""
    history = History.read(store, of.key)
    # The first release kept verdicts, but no record of what it had validated.
    if may_leave and not history.settings and _has_only_a_verdict(store, of) and len(files := of.series.files()) > 2:
        history = History(of.digest, first_month=files[-2].name[:7])
        history.write(store, of.key)
    of.first_month = history.first_month if may_leave else ""
    return history


def _has_only_a_verdict(store: Store, of: StoredInput) -> bool:
    return verdict_path(store, of.subject).exists() and not History.read(store, of.subject).settings


def _grouped(work: dict[str, float]) -> list[list[str]]:
    groups, room = list[list[str]](), 0.0
    for key, files_worth in work.items():
        if files_worth > room:
            groups.append([])
            room = _FILES_PER_GROUP
        groups[-1].append(key)
        room -= files_worth
    return groups


def validate(project: Project, store: Store, group: Sequence[str], may_leave: bool = False) -> list[Finding]:
    """Validate a group of inputs: reject rows, and keep the verdicts and the periods that broke a contract."""
    inputs, findings, keys = stored_inputs(project, store), list[Finding](), set(group)
    runs = _changes(store, [each for each in inputs if each.key in keys and not each.meter], findings, may_leave)
    sources = []
    for name in (name for name in project.nwp if f"nwp.{name}" in group):
        with _reporting(f"nwp.{name}", findings):
            sources.append(_Source(project, store, name, _sites(inputs, name)))
    results = runner.validate(_tables(runs) | {key: table for each in sources for key, table in each.tables.items()})
    own = [each for each in inputs if each.meter and each.key in keys]
    measurements = _changes(store, own, findings, may_leave)
    results |= runner.validate(_tables(measurements))
    # Groups may run side by side, and one group's weather bears on another's measurements.
    with lock_at(store.root / ".validating.lock"):
        findings += _apply(store, runs, results)
        for source in sources:
            findings += source.apply(results)
        changed = {(each.of.name, each.of.site) for each in runs if each.has_written}
        follow = [each.meter for each in inputs if each.meter and changed.intersection(each.meter.weather)]
        findings += follow_weather(project, store, follow)
        moved = {each.of.key for each in measurements if file_versions(replace(each.of).files) != each.history.versions}
        moved.update(meter.subject for meter in follow)
        findings += _apply(store, [each for each in measurements if each.of.key not in moved], results)
        again = _changes(store, [replace(each, months={}) for each in inputs if each.key in moved], findings, may_leave)
        return findings + _apply(store, again, runner.validate(_tables(again)))


@dataclass
class _Change:
    """An input's changed days, with the rows that their windows and the verdict need."""

    of: StoredInput
    history: History
    days: Times
    columns: Columns
    has_written: bool = False

    @property
    def is_new(self) -> np.ndarray:
        return np.isin(self.columns["time"] // DAY, self.days)

    @property
    def reach_s(self) -> tuple[int, int]:
        """Return the first and the last time at which a window may end that holds a changed row."""
        return int(self.days[0]) * DAY, int(self.days[-1] + 1) * DAY + self.of.window_s


def _changes(store: Store, inputs: Sequence[StoredInput], findings: list[Finding], may_leave: bool) -> list[_Change]:
    found = []
    for each in inputs:
        with _reporting(each.subject, findings):
            if (history := _history(store, each, may_leave)).settings != each.digest:
                history = History(each.digest)
            history.first_month = each.first_month
            change = _Change(each, history, _note_days(each, history), joined([]))
            if not len(change.days) and not _is_verdict_due(store, each):
                history.write(store, each.key)
                continue
            parts = each.between(change.reach_s[0] - each.window_s, change.reach_s[1]) if len(change.days) else []
            if each.site is None and (last_s := each.last_s()) is not None:
                parts += each.between(last_s - each.window_s, last_s)
            columns = joined(parts)
            change.columns = select(columns, np.unique(columns["time"], return_index=True)[1])
            found.append(change)
    return found


def _note_days(of: StoredInput, history: History) -> Times:
    """Bring a record's versions and checksums up to date, and return the days whose rows have changed."""
    files, changed = of.files, set[str]()
    versions = file_versions(files)
    for month in history.days.keys() - versions.keys():
        changed.update(history.days.pop(month))
    for path in (path for path in files if history.versions.get(path.stem) != versions[path.stem]):
        before, history.days[path.stem] = history.days.get(path.stem, {}), day_checksums(of.month(path))
        changed.update(day for day, _ in before.items() ^ history.days[path.stem].items())
    history.versions = versions
    return np.array(sorted(map(int, changed)), np.int64)


def _tables(changes: Sequence[_Change]) -> dict[str, tuple[Suite, Columns]]:
    return {each.of.key: (each.of.suite, each.columns) for each in changes}


def _apply(store: Store, changes: Sequence[_Change], results: dict[str, list[RuleResult]]) -> list[Finding]:
    findings: list[Finding] = []
    by_subject: dict[str, list[_Change]] = {}
    for each in changes:
        by_subject.setdefault(each.of.subject, []).append(each)
    for subject, own in by_subject.items():
        new = list[Breach]()
        with _reporting(subject, findings):
            for change in own:
                findings += _reject(change, results[change.of.key])
                new += _note_breaches(change, results[change.of.key])
                if change.of.site is None:
                    findings += _series_verdict(store, change, results[change.of.key])
                change.history.write(store, change.of.key)
            broken = {each.rule for each in new if each.share is None}
            cures = [cure for rules, cure in _CURES.items() if broken.intersection(rules)]
            findings += _count(own) + _tell(subject, new, " ".join(cures))
    return findings


def _reject(change: _Change, results: Sequence[RuleResult]) -> list[Finding]:
    """Mark the rows that a rule rejects. The write takes the models' state back, as any changed input does."""
    of, times = change.of, change.columns["time"]
    if not len(times):
        return []
    failed = np.any([np.zeros(len(times), bool), *(each.failed for each in results if each.rule.rejects)], axis=0)
    # New settings make measurements again from their readings, so only runs have marks to be taken off here.
    wrong = failed & ~change.columns["rejected"] if of.meter else failed != change.columns["rejected"]
    if not wrong.any():
        return []
    key, months = of.series.keys[0], times.astype("M8[s]").astype("M8[M]")
    for month in np.unique(months[wrong]):
        chosen = times[wrong & (months == month)]
        rows = of.series.read(*as_times(chosen[[0, -1]]))
        rows = rows[np.isin(as_seconds(rows[key]), chosen)]
        rows = rows.assign(invalid_at=rows["known_at"].where(np.isin(as_seconds(rows[key]), times[failed])))
        if of.meter:
            rows = rows.assign(flagged_at=rows["known_at"], flags=rows["flags"] | int(Flag.OUT_OF_RANGE))
        of.series.write(rows)
        del of.months[str(month)]
    change.has_written = True
    _note_days(of, change.history)
    if not of.meter:
        back = times[wrong & ~failed]
        message = f"{len(back):,} runs at {of.site or of.name!r} keep the contract now, and are used again."
        return [Finding("info", of.subject, message)] if len(back) else []
    new = np.setdiff1d(times[wrong], change.history.rejected)
    change.history.rejected += new.tolist()
    if not len(new):
        return []
    message = (
        f"{len(new):,} readings from {moment(new[0])} to {moment(new[-1])} are out of range, and kept from the models. "
        "They stay in the store. Deliver corrected files, or correct `unit` or capacity_mw."
    )
    return [Finding("warning", of.subject, message)]


def _note_breaches(change: _Change, results: Sequence[RuleResult]) -> list[Breach]:
    """Renew the breaches that the changed rows bear on, and return those that the user has yet to hear of."""
    of, times, before = change.of, change.columns["time"], change.history.breaches
    if not len(change.days):
        return []
    (first_s, last_s), found = change.reach_s, list[Breach]()
    if not of.meter:
        for each in results:
            rule, runs = each.rule, times[each.failed & (times >= first_s)].tolist()
            found += [Breach(of.subject, rule.name, run, run, rule.fault, run) for run in runs if run <= last_s]
    elif len(times):
        # The first days of a series do not fill a window.
        start_s = min(map(int, change.history.days[min(change.history.days)])) * DAY + of.window_s
        span = max(first_s, start_s), min(last_s, int(times[-1]))
        found = broken_windows(of.subject, times, results, of.window_s, *span)
    change.history.breaches = [each for each in before if not first_s <= each.end_s <= last_s] + found
    return _untold(change.history.breaches, before)


def _untold(breaches: Sequence[Breach], before: Sequence[Breach]) -> list[Breach]:
    told = {(each.rule, each.first_s) for each in periods(before)}
    runs = {each for each in breaches if each.share is None}
    windows = periods(set(breaches) - runs)
    return [*runs.difference(before), *(each for each in windows if (each.rule, each.first_s) not in told)]


def _tell(subject: str, new: Sequence[Breach], cure: str = "") -> list[Finding]:
    if not (found := periods(new)):
        return []
    more = len(found) - _MOST_PERIODS_TOLD
    parts = [*map(str, found[:_MOST_PERIODS_TOLD]), f"`meltemi contracts` lists {more:,} more." * (more > 0), cure]
    return [Finding("warning", subject, " ".join(["It broke its contract.", *filter(None, parts)]))]


def _count(changes: Sequence[_Change]) -> list[Finding]:
    new = joined([select(each.columns, each.is_new) for each in changes if len(each.columns["time"])])
    if not len(times := new["time"]):
        return []
    sites = f", at {len(changes):,} site{'s' * (len(changes) > 1)}" if changes[0].of.site is not None else ""
    message = f"Validated {new['rows'].sum():,} rows from {moment(times.min())} to {moment(times.max())}{sites}."
    return [Finding("info", changes[0].of.subject, message)]


def _series_verdict(store: Store, change: _Change, results: Sequence[RuleResult]) -> list[Finding]:
    of, times = change.of, change.columns["time"]
    manifest = MeterManifest.read(store, of.name) if of.meter else MeterManifest()
    files = sorted(manifest.files.items(), key=lambda file: file[1].version)
    bad = [(name, record) for name, record in files if record.quarantined]
    # An old file in quarantine stays listed, but no longer decides.
    is_recent = bool(bad) and files[-1][1].version[0] - bad[-1][1].version[0] < of.window_s * 1e9
    window = times > times.max(initial=0) - of.window_s
    trailing = [RuleResult(each.rule, each.failed[window]) for each in results]
    listed = [Quarantined(name, str(record.quarantined)) for name, record in bad]
    findings = _verdict(store, (of.subject, of.name, of.suite.name), times[window], trailing, listed, is_recent)
    if manifest.verdict_due:
        manifest.verdict_due = False
        manifest.write(store, of.name)
    return findings


def _verdict(
    store: Store,
    about: tuple[str, str, str],
    times: Times,
    results: Sequence[RuleResult],
    files: Sequence[Quarantined],
    is_quarantined: bool,
) -> list[Finding]:
    """Keep the verdict on a trailing window. A quarantine is reported with its file, so not here."""
    checks = tuple(Check(r.rule.name, r.rule.fault, r.share, r.rule.tolerated, not r.broken) for r in results)
    state: State = "pass" if len(times) and all(check.passed for check in checks) else "degrade"
    as_of = datetime.fromtimestamp(int(times[-1]), UTC) if len(times) else None
    listed = tuple(files[-_MOST_FILES_LISTED:])
    verdict = Verdict(*about, "quarantine" if is_quarantined else state, as_of, len(times), checks, listed)
    write_verdict(store, verdict)
    if verdict.state != "degrade" or not verdict.rows:
        return []
    return [Finding("warning", verdict.subject, f"The contract's verdict is degrade: {verdict.reason}")]


class _Source:
    """A weather source as a whole: its trailing week at all sites, and the weeks that had incomplete runs."""

    def __init__(self, project: Project, store: Store, name: str, sites: Sequence[StoredInput]) -> None:
        self.project, self.store, self.name, self.sites, self.subject = project, store, name, sites, f"nwp.{name}"
        self.suite, self.history = source_suite(project, name), History.read(store, self.subject)
        manifest = WeatherManifest.load(store, name, with_older=False)
        self.newest_s = max([*(site.last_s() or 0 for site in sites), *manifest.lacking], default=0)
        self.week = source_columns(self.suite, sites, manifest, self.newest_s)
        self.quarantine = _quarantine(manifest)
        runs = np.array(sorted({*manifest.runs, *manifest.lacking}), np.int64)
        lacking = np.array(sorted(manifest.lacking), np.int64)
        is_near = lacking.searchsorted(runs + RUN_WINDOW_S, "right") > lacking.searchsorted(runs - RUN_WINDOW_S)
        self.past = run_columns(self.suite, runs[is_near], manifest)
        self.first_s = int(runs.min(initial=self.newest_s))
        self.digest = fingerprint(self.suite, self.quarantine, day_checksums(self.week), day_checksums(self.past))
        self.tables: dict[str, tuple[Suite, Columns]] = {}
        if self.digest != self.history.settings or not verdict_path(store, self.subject).exists():
            self.tables[self.subject] = self.suite, self.week
            self.tables[f"{self.subject} before"] = self.suite, self.past

    def apply(self, results: dict[str, list[RuleResult]]) -> list[Finding]:
        findings, breaches = list[Finding](), self.history.breaches
        if self.tables:
            week, past = (results[key] for key in self.tables)
            about = self.subject, self.name, self.suite.name
            findings += _verdict(self.store, about, self.week["time"], week, *self.quarantine)
            span = self.first_s + RUN_WINDOW_S, self.newest_s
            breaches = broken_windows(self.subject, self.past["time"], past, RUN_WINDOW_S, *span)
            findings += _tell(self.subject, _untold(breaches, self.history.breaches))
        version = _source_version(self.project, self.store, self.name, self.sites)
        History(self.digest, version, breaches=breaches).write(self.store, self.subject)
        return findings


def _source_version(project: Project, store: Store, name: str, sites: Sequence[StoredInput]) -> dict[str, str]:
    manifest = WeatherManifest.load(store, name, with_older=False)
    latest = [file_versions(site.files[-2:]) for site in sites]
    suite, lacking = source_suite(project, name), sorted(manifest.lacking.items())
    return {"all": fingerprint(suite, lacking, _quarantine(manifest), latest)}


def _quarantine(manifest: WeatherManifest) -> tuple[list[Quarantined], bool]:
    """Return a source's files that cannot be read, and whether the newest file is one of them."""
    files = sorted(manifest.files.items(), key=lambda file: file[1].written_ns)
    bad = [Quarantined(name, f"{name}: {record.fault}") for name, record in files if record.fault]
    return bad, bool(bad) and files[-1][1].fault is not None


def _sites(inputs: Sequence[StoredInput], source: str) -> list[StoredInput]:
    return [each for each in inputs if each.site is not None and each.name == source]


def _is_verdict_due(store: Store, of: StoredInput) -> bool:
    if of.site is not None:
        return False
    return not verdict_path(store, of.subject).exists() or bool(
        of.meter and MeterManifest.read(store, of.name).verdict_due
    )


def _drop_old_verdicts(store: Store, subjects: set[str]) -> None:
    """An input that has left the project loses its verdict, and gets a new one if it comes back."""
    for path in set(store.folder("contracts").glob("*.json")) - {verdict_path(store, each) for each in subjects}:
        path.unlink()


@contextmanager
def _reporting(subject: str, findings: list[Finding]) -> Iterator[None]:
    """One damaged file stops no other input."""
    try:
        yield
    except MeltemiError as error:
        findings.append(Finding("fault", subject, str(error)))
