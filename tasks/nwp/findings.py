"""What the user is told about a source, from its manifest."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Literal

from data_contracts.findings import Finding
from data_contracts.project.section import suggestion
from data_contracts.times import format_time
from tasks.nwp.manifest import WeatherManifest
from tasks.nwp.quantities import listed
from tasks.nwp.request import WeatherRequest

_MOST_OF_A_KIND = 5
# Older incomplete runs are named only when their files are read.
_RECENT_S = 2 * 86400


def findings_of(
    manifest: WeatherManifest, source: str, request: WeatherRequest, stored_sites: list[str], fresh: Iterable[str]
) -> list[Finding]:
    """Faults last for as long as their cause. Notes on a file are given when it is read."""
    read = {name: manifest.files[name] for name in fresh if name in manifest.files}
    faults = {name: [record.fault] for name, record in manifest.files.items() if record.fault}
    found: list[tuple[Literal["fault", "warning"], str]] = [("fault", text) for text in _by_cause(faults)]
    found += [("warning", text) for text in _by_cause({name: record.notes for name, record in read.items()})]

    touched = {run for record in read.values() for run in record.runs}
    lacking = [
        run for run in sorted(manifest.lacking) if run in touched or run > (manifest.newest_run or 0) - _RECENT_S
    ]
    for run in lacking[-_MOST_OF_A_KIND:]:
        cure = "It is used once that is delivered." + " If runs are meant to be so, set steps." * bool(stored_sites)
        found.append(
            ("warning" if stored_sites else "fault", f"the run of {run_name(run)} {manifest.lacking[run]}. {cure}")
        )
    if len(lacking) > _MOST_OF_A_KIND:
        more = len(lacking) - _MOST_OF_A_KIND
        found.append(("warning", f"{more:,} more runs from {run_name(lacking[0])} on are incomplete, and not used."))

    # A regional source may well miss some of a project's sites.
    wanting = [site for site in request.sites if site.name in manifest.unserved or site.name not in stored_sites]
    level: Literal["fault", "warning"] = "fault" if len(wanting) == len(request.sites) else "warning"
    labels = {site for record in manifest.files.values() for site in record.sites} - {
        site.name for site in request.sites
    }
    causes = []
    for site in wanting:
        if site.name in manifest.unserved:
            causes.append(f"site {site.name!r} {manifest.unserved[site.name]}")
        elif any(record.sites for record in manifest.files.values()):
            cure = f"Set its `site`. {suggestion(site.name, labels)}" if labels else "Add them."
            causes.append(f"the tables have no rows with weather for site {site.name!r}. {cure}")
    found += [(level, cause) for cause in _first_few(causes, "sites get no weather")]
    sunlit = {site.name for site in request.sites if site.needs_radiation}
    if read and (dark := sorted(sunlit.intersection(manifest.without_radiation))):
        cure = 'Deliver it for every step, or name it like columns = { ghi = "sun" }.'
        found.append(("warning", f"it gives no global radiation for {listed(dark)}. {cure}"))
    if read and (wrong := sorted({name for site in sunlit for name in manifest.implausible.get(site, ())})):
        cure = "Check the unit, and whether the file sums or averages from the run's start."
        found.append(("warning", f"{', '.join(wrong)} is left out of the runs in which it is impossible. {cure}"))
    if manifest.files and not stored_sites and all(level != "fault" for level, _ in found):
        if sunlit and not any(site.needs_wind for site in request.sites):
            found.append(("fault", "its files hold no global radiation. Get that, or the direct and the diffuse."))
        else:
            found.append(("fault", "its files hold no wind at a height above ground. Get wind at 10 m or higher."))
    return [Finding(level, f"nwp.{source}", text) for level, text in found]


def run_name(run: int) -> str:
    return format_time(datetime.fromtimestamp(run, UTC))


def _by_cause(texts_by_file: Mapping[str, list[str]]) -> Iterator[str]:
    files: dict[str, list[str]] = {}
    for name, texts in texts_by_file.items():
        for text in texts:
            files.setdefault(text, []).append(name)
    lines = [f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {text}" for text, names in files.items()]
    return _first_few(lines, "remarks on files are left out")


def _first_few(lines: list[str], rest: str) -> Iterator[str]:
    yield from lines[:_MOST_OF_A_KIND]
    if len(lines) > _MOST_OF_A_KIND:
        yield f"{len(lines) - _MOST_OF_A_KIND:,} more {rest}."
