"""What an edit of a weather source, or of the sites, does to its stored runs.

The runs of the settings that are left are kept as a copy, which comes back if the edit is undone.
"""

import shlex
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

import pandas as pd

from tasks.nwp.locations import shown
from tasks.nwp.manifest import WeatherFile, WeatherManifest, file_version, manifest_folder
from tasks.nwp.request import Site, WeatherRequest, digest
from tasks.store import Store
from tasks.store.earlier import could_match, earlier_folder, leave_notice, mirror
from tasks.store.earlier_runs import RunCopy, RunSettings, restore_runs, run_copies
from tasks.store.files import read_record, remove_tree
from tasks.store.paths import located
from tasks.store.series import Series


def is_unchanged(path: Path, record: WeatherFile) -> bool:
    return (file_version(path, "") or "").split()[:2] == record.version.split()[:2]


def sites_before(store: Store, source: str, request: WeatherRequest, manifest: WeatherManifest) -> set[Site] | None:
    """Return the sites that the files were last read for, or None if more than the sites or `path` has changed."""
    record = manifest_folder(store, source) / "settings.json"
    if (left := _settings_left(record, manifest)) is None or left.values == request.fingerprint:
        return set(request.sites)
    if recorded := read_record(record, {}).get("sites"):
        sites = tuple(Site(name, position and tuple(position), *needs) for name, position, *needs in recorded)
    else:
        known = {*store.sites(source), *manifest.unserved}
        sites = tuple(site for site in request.sites if site.name in known)
    return set(sites) if WeatherRequest(sites, request.source).fingerprint == left.values else None


def _settings_left(record: Path, manifest: WeatherManifest) -> RunSettings | None:
    first = next(iter(manifest.files.values()), None)
    return RunSettings.at(record) or (RunSettings(first.read_with) if first else None)


def follow_edit(
    store: Store,
    source: str,
    request: WeatherRequest,
    manifest: WeatherManifest,
    folder: Path,
    write: Callable[[Series, pd.DataFrame], None],
) -> None:
    """Change over to the present settings, if they are new. Safe to repeat after a kill."""
    path = request.source.path and shown(request.source.path)
    present = RunSettings(request.fingerprint, request.run_time_fingerprint, path)
    record, copies = manifest_folder(store, source) / "settings.json", earlier_folder(store, "nwp", source)
    left, sites = _settings_left(record, manifest), [astuple(site) for site in request.sites]
    # A copy for the settings in force is there only if a change was killed halfway.
    back = next((copy for copy in run_copies(copies) if _is_copy_for(copy, present)), None)
    if left is None or not store.sites(source) or (_are_the_same(left, list(manifest.files), present) and not back):
        if left != present or "sites" not in read_record(record, {}):
            present.write(record, sites=sites)
        return
    aside, samples = RunCopy(copies / digest(left.values, left.path)), manifest_folder(store, source) / "samples"
    before = sites_before(store, source, request, manifest)
    has_same_path = _are_the_same(replace(left, values=present.values), list(manifest.files), present)
    if before is not None and before < set(request.sites) and has_same_path and not back:
        # More sites change no stored run, so there is nothing to undo.
        remove_tree(samples, ignore_errors=True)
        _bring_back_sites(store, source, request, copies, write)
        present.write(record, sites=sites)
        return
    manifest.load_older(store, source)
    manifest.is_edited |= before is None
    if not aside.record.exists():
        mirror(samples, aside.folder / "samples")
    state = {name: list(getattr(manifest, name).items()) for name in ("runs", "lacking", "arrivals", "unserved")}
    aside.fill(store.folder("weather", source), left, files=list(manifest.files), **state)

    if left.values != present.values:
        # The samples of runs that wait for more files were read with the settings that are left.
        remove_tree(samples, ignore_errors=True)
    if back:
        in_files = {
            run
            for name, each in manifest.files.items()
            if is_unchanged(located(name, folder), each)
            for run in each.runs
        }
        kept = _restore(store, source, request, manifest, back, in_files, write, left, present)
        message = f"Earlier settings are back, and so are their runs. Those of the last ones are in {aside.folder}."
    else:
        kept = set().union(*(store.weather(source, site).times() for site in store.sites(source)))
        message = "Its settings or sites have changed, so its files are read again. Undo that to get the old runs back."
    _bring_back_sites(store, source, request, copies, write)
    manifest.save(store, source)
    kept -= {run for name, each in manifest.files.items() if located(name, folder).exists() for run in each.runs}
    if kept:
        cure = f"If they are wrong, see `meltemi forget --source {shlex.quote(source)}`."
        message += f" {len(kept):,} runs whose files are gone stay as they were read before. {cure}"
    leave_notice(store, f"nwp.{source}", message)
    present.write(record, sites=sites)
    if back:
        back.remove()


def _bring_back_sites(
    store: Store, source: str, request: WeatherRequest, copies: Path, write: Callable[[Series, pd.DataFrame], None]
) -> None:
    """Give each site without weather the runs that earlier settings had stored for it."""
    earlier = run_copies(copies)
    for site in {site.name for site in request.sites}.difference(store.sites(source)):
        series = store.weather(source, site)
        held = (replace(series, folder=copy.runs / series.folder.name) for copy in earlier)
        for rows in next((each.months() for each in held if each.files()), ()):
            write(series, rows)


def _are_the_same(earlier: RunSettings, files: list[str], present: RunSettings) -> bool:
    if earlier.run_times is not None or present.path is None:
        return (earlier.values, earlier.path) == (present.values, present.path)
    return earlier.values == present.values and any(could_match(name, present.path) for name in files)


def _is_copy_for(copy: RunCopy, present: RunSettings) -> bool:
    settings = RunSettings.at(copy.record)
    return settings is not None and _are_the_same(settings, read_record(copy.record, {})["files"], present)


def _restore(
    store: Store,
    source: str,
    request: WeatherRequest,
    manifest: WeatherManifest,
    back: RunCopy,
    in_files: set[int],
    write: Callable[[Series, pd.DataFrame], None],
    left: RunSettings,
    present: RunSettings,
) -> set[int]:
    """Bring back a copy, and return the runs that came since and stay."""
    state = read_record(back.record, {})
    named, restored, kept, wrong = {site.name for site in request.sites}, set[int](), set[int](), set[int]()
    sites = {site: store.weather(source, site) for site in named.union(store.sites(source))}
    for series in sites.values():
        restored |= replace(series, folder=back.runs / series.folder.name).times()
    arrivals = {run: time for run, time in manifest.arrivals.items() if run not in restored}
    manifest.arrivals = arrivals | dict(state["arrivals"])
    for site, series in sites.items():
        if (copy := back.runs / series.folder.name).exists() or site in named:
            stay, out = restore_runs(series, copy, partial(write, series), left, present)
            kept, wrong = kept | stay, wrong | out
        else:
            # Models would take a misspelt site for a neighbour. It is in the copy of the settings that named it.
            series.drop(series.times())
            remove_tree(series.folder, ignore_errors=True)
    mirror(back.folder / "samples", manifest_folder(store, source) / "samples")
    # A run that a file still holds hands its arrival time on when that file is read again.
    manifest.arrivals = {run: time for run, time in manifest.arrivals.items() if run not in wrong or run in in_files}
    manifest.runs, manifest.lacking, manifest.unserved = (dict(state[name]) for name in ("runs", "lacking", "unserved"))
    manifest.newest_run = max(restored | kept, default=None)
    for each in manifest.files.values():
        each.runs = [run for run in each.runs if run not in restored]
    return kept
