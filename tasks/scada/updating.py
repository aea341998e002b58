"""One asset's share of an ingest: its new deliveries go into its readings, and its measurements follow."""

import shlex
import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.arrays import Mask
from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from models.quality.flagging import MEMORY_S, REACH_S
from models.quality.samples import DAY, NEVER
from models.quality.stamps import ENOUGH_STAMPS, usual_step_s
from tasks.scada.counters import measured
from tasks.scada.delivery import LONGEST_SPAN_S, LONGEST_YEARS, Delivery, UnknownStepError, moment, readings_of
from tasks.scada.edits import EarlierReadings, in_file, likely_in_file, merged, overlaps, with_arrivals
from tasks.scada.manifest import MeterFile, MeterManifest
from tasks.scada.measurements import assemble, find_flags, forecast_weather, measurement_table
from tasks.scada.meter import Meter
from tasks.scada.readings import Readings
from tasks.scada.records import Digests, NeedsWholeFileError, first_new_end, record_of
from tasks.store import Store
from tasks.store.earlier import could_match

# A reading first seen this much later than its `delay` explains is history, and not late data.
LATEST_ARRIVAL_S = 62 * DAY
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Arrival:
    name: str
    version: list[int]
    content: Delivery | MeltemiError


@dataclass
class Update:
    meter: Meter
    store: Store
    manifest: MeterManifest
    step_s: int
    arrived_s: int | None
    arrivals: list[Arrival] = field(default_factory=list)
    edit: "Edit | None" = None
    # The copies for earlier settings, each with the files that are new to it.
    copies: list[tuple[EarlierReadings, list[Arrival]]] = field(default_factory=list)


@dataclass
class Edit:
    """A change in how the files are read, since the last ingest."""

    # The manifest of the settings that are left, and the files as those read them.
    manifest: MeterManifest
    arrivals: list[Arrival] = field(default_factory=list)
    # The copy for the present settings, if they were in force before.
    undone_to: EarlierReadings | None = None


def apply_updates(updates: list[Update]) -> list[list[Finding] | None]:
    """Return each update's findings, or None for one that has changed nothing, since it needs its files whole."""
    found: list[list[Finding] | None] = []
    for update in updates:
        try:
            found.append(apply_update(update))
        except NeedsWholeFileError:
            found.append(None)
    return found


def apply_update(update: Update) -> list[Finding]:
    """Safe to repeat after a kill: the manifest learns first what is outdated, and last which files are done."""
    meter, manifest = update.meter, update.manifest
    readings, findings = Readings.of(update.store, meter.asset), list[Finding]()
    try:
        if update.edit:
            records = _change_over(update, update.edit, readings, findings)
        else:
            deliveries, records = _new_readings(update, readings, findings)
            if deliveries:
                manifest.outdate(min(int(rows["start"].to_numpy().min()) for rows in deliveries))
                manifest.write(update.store, meter.asset)
                _add(update, readings, deliveries, findings)
        for copy, arrivals in update.copies:
            _follow(update, copy, arrivals, records)
        if update.edit:
            manifest.files |= records
            manifest.write(update.store, meter.asset)
            if update.edit.undone_to:
                update.edit.undone_to.remove()
        changed = manifest.outdated_from is not None and _measure_again(update, readings, manifest.outdated_from)
        manifest.files |= records
        manifest.outdated_from, manifest.verdict_due = None, manifest.verdict_due or changed or bool(records)
        manifest.write(update.store, meter.asset)
    except MeltemiError as error:
        findings.append(Finding("fault", meter.subject, str(error)))
    return findings


def _add(update: Update, readings: Readings, deliveries: list[pd.DataFrame], findings: list[Finding]) -> None:
    if deliveries and (revised := readings.add(deliveries, update.arrived_s or int(time.time()))):
        message = f"A later delivery changed {revised} values. The earlier ones are in {readings.revisions}."
        findings.append(Finding("warning", update.meter.subject, message))


def _under(update: Update, manifest: MeterManifest, arrivals: list[Arrival]) -> Update:
    """Return the update as the settings of another manifest would make it."""
    source = (manifest.source() or update.meter.source).model_copy(update={"delay": update.meter.source.delay})
    return replace(update, meter=replace(update.meter, source=source), manifest=manifest, arrivals=arrivals)


def _follow(update: Update, copy: EarlierReadings, arrivals: list[Arrival], read: dict[str, MeterFile]) -> None:
    """Read new files into the copy for earlier settings. `read` is what the present settings made of them."""
    deliveries, records = _new_readings(_under(update, copy.manifest, arrivals), copy.readings, [])
    _add(update, copy.readings, deliveries, [])
    files = copy.manifest.files | records
    had = {name: record.version for name, record in files.items() if record.last_end and not record.quarantined}
    missed = any(
        each.last_end and not each.quarantined and had.get(name) != each.version for name, each in read.items()
    )
    if records or missed > copy.manifest.missed:
        copy.manifest.files, copy.manifest.missed = files, copy.manifest.missed or missed
        copy.save()


def _change_over(update: Update, edit: Edit, readings: Readings, findings: list[Finding]) -> dict[str, MeterFile]:
    """Make the readings under the present settings: from the files, and from the store where no file has them."""
    store, asset, source = update.store, update.meter.asset, update.meter.source
    left = EarlierReadings.of(store, asset, edit.manifest)
    if not edit.manifest.changing:
        readings.copy_to(left.readings)
        left.save()
        replace(edit.manifest, changing=True).write(store, asset)
    stored, back = left.readings.read(), edit.undone_to
    (back or left).readings.copy_to(readings)
    deliveries, records = _new_readings(update, readings, findings)
    in_files, deliveries = _match(update, edit, left, stored, records, deliveries)
    kept = stored[~in_files]
    if back:
        _add(update, readings, deliveries, findings)
        kept = kept if back.manifest.missed else kept[:0]
        if len(kept):
            held = readings.read()
            # Other files may be another asset's. They count only from where this path's files have stopped.
            own = kept["file"].isin([name for name in kept["file"].unique() if could_match(name, source.path)])
            later = kept["end"] > (held["end"].max() if len(held) else -NEVER)
            kept = kept[~overlaps(kept, held) & (own | later)]
            readings.replace(merged([kept, held]))
    elif not edit.manifest.reads_other_values(source):
        _add(update, readings, deliveries, findings)
    else:
        # Times that the edit has shifted do not displace what no file could bring back.
        valued = np.isfinite(measured(kept)) if len(kept) else np.zeros(0, dtype=bool)
        readings.replace(merged([kept[~valued], *deliveries, kept[valued]]))
    if len(stored):
        findings.append(Finding("warning", update.meter.subject, _edit_message(asset, kept, left, bool(back))))
    if not back or back.folder != left.folder:
        known = left.manifest.files
        new = [each for each in edit.arrivals if each.name not in known or known[each.name].version != each.version]
        update.copies.append((left, new))
    return records


def _match(
    update: Update,
    edit: Edit,
    left: EarlierReadings,
    stored: pd.DataFrame,
    records: dict[str, MeterFile],
    deliveries: list[pd.DataFrame],
) -> tuple[Mask, list[pd.DataFrame]]:
    """Return which stored readings have been read from a file again, and the deliveries with their arrival times."""
    in_files = np.zeros(len(stored), dtype=bool)
    if stored.empty:
        return in_files, deliveries
    by_name = {rows["file"].iloc[0]: rows for rows in deliveries}
    valued = {name for name, rows in by_name.items() if np.isfinite(measured(rows)).any()}
    if edit.manifest.source() is None:
        for name in valued & edit.manifest.files.keys():
            rows, unchanged = by_name[name], _is_unchanged(edit.manifest, records, name)
            shift_s = edit.manifest.files[name].last_end - records[name].last_end if unchanged else 0
            found = likely_in_file(stored, rows, shift_s)
            by_name[name] = with_arrivals(rows, stored[found], np.unique(rows["end"]) + shift_s)
            in_files |= found
        return in_files, list(by_name.values())
    # After an edit that is undone, the files that were read before it count too.
    read = valued | {name for name, each in update.manifest.files.items() if each.digest and name not in records}
    before = _under(update, replace(edit.manifest, files={}), [each for each in edit.arrivals if each.name in read])
    read_before, outcomes = _new_readings(before, left.readings, [])
    for name in valued & edit.manifest.files.keys() & outcomes.keys():
        if outcomes[name].quarantined and edit.manifest.files[name].digest is not None:
            # An earlier version stored what it misread under settings that are now refused.
            rows = by_name[name]
            found = (stored["file"] == name) & stored["end"].between(rows["start"].min(), rows["end"].max())
            by_name[name] = with_arrivals(rows, stored[found], np.unique(rows["end"]))
            in_files |= found.to_numpy()
    for rows in read_before:
        name, (found, same) = rows["file"].iloc[0], in_file(stored, rows)
        # Where an unchanged file differs from the store, a later file had corrected it.
        in_files |= same if _is_unchanged(edit.manifest, records, name) else found
        if name in by_name:
            by_name[name] = with_arrivals(by_name[name], stored[same], np.unique(rows["end"]))
    return in_files, list(by_name.values())


def _is_unchanged(manifest: MeterManifest, records: dict[str, MeterFile], name: str) -> bool:
    known = manifest.files.get(name)
    return known is not None and not known.quarantined and known.version == records.get(name, known).version


def _edit_message(asset: str, kept: pd.DataFrame, left: EarlierReadings, undone: bool) -> str:
    if undone:
        message = f"Earlier settings are back, and so are their readings. Those of the last ones are in {left.folder}."
    else:
        message = "Its settings have changed, so its files were read again. Undo the edit to get the old readings back."
    if kept.empty:
        return message
    span = f"{moment(kept['start'].min())} to {moment(kept['end'].max())}"
    return (
        f"{message} {len(kept):,} readings from {span} are in no file that can be read now, and stay as they were "
        f"read before. If they are wrong, see `meltemi forget --asset {shlex.quote(asset)}`."
    )


def shared_step_s(deliveries: list[Delivery]) -> int | None:
    """The step that files show together, for those too short to show their own."""
    stamps = [delivery.rows["stamp"].to_numpy() for delivery in deliveries]
    if not any(0 < len(np.unique(each[:10_000])) < ENOUGH_STAMPS for each in stamps):
        return None
    return usual_step_s(np.unique(np.concatenate(stamps)))


def _new_readings(
    update: Update, readings: Readings, findings: list[Finding]
) -> tuple[list[pd.DataFrame], dict[str, MeterFile]]:
    deliveries, records, subject = [], {}, update.meter.subject
    months = [int(np.datetime64(path.stem, "s").astype(np.int64)) for path in readings.files()]
    read = [arrival.content for arrival in update.arrivals if isinstance(arrival.content, Delivery)]
    step_s = (readings.last_step_s() or shared_step_s(read)) if read else None
    reach, misread = months[:1] + months[-1:], False
    for arrival in update.arrivals:
        known = update.manifest.files.get(arrival.name, MeterFile([]))
        try:
            if isinstance(arrival.content, MeltemiError):
                raise arrival.content
            rows = _not_from_the_future(readings_of(arrival.content, update.meter.source, step_s), arrival, update)
            digests = Digests(rows)
            wider = [*reach, *([int(digests.end.min()), digests.last_end] if len(rows) else [])]
            if wider and max(wider) - min(wider) > LONGEST_SPAN_S:
                raise MeltemiError(f"{arrival.name} is over {LONGEST_YEARS} years from other files. Correct its times.")
        except MeltemiError as error:
            if isinstance(arrival.content, Delivery) and arrival.content.is_partial:
                raise NeedsWholeFileError from error
            if isinstance(error, UnknownStepError):
                findings.append(Finding("warning", subject, f"{error} It waits for more rows."))
                continue
            records[arrival.name] = MeterFile(arrival.version, known.last_end, known.digest, str(error))
            findings.append(Finding("fault", subject, f"{error} The file is in quarantine until it changes."))
            continue
        reach = [min(wider), max(wider)] if wider else []
        records[arrival.name] = record_of(arrival.content, digests, arrival.version, known)
        is_new = np.ones(len(rows), bool)
        if known.version == arrival.version and not known.quarantined:
            # Only the reader is new. After a file that it reads differently, later files must have their say again.
            misread |= (known.last_end, known.digest) != (digests.last_end, records[arrival.name].digest)
            if not misread:
                continue
        else:
            is_new = digests.end >= first_new_end(arrival.content, digests, known)
        findings += [Finding("warning", subject, note) for note in arrival.content.notes]
        if is_new.any():
            rows = rows if is_new.all() else rows[is_new]
            deliveries.append(
                rows.assign(arrived=_arrived_s(digests.end[is_new], update, not months), file=arrival.name)
            )
    return deliveries, records


def _not_from_the_future(rows: pd.DataFrame, arrival: Arrival, update: Update) -> pd.DataFrame:
    """Some exports list the rest of the day as empty rows; a value from tomorrow has a wrong date."""
    if update.arrived_s is None or isinstance(arrival.content, MeltemiError):
        return rows
    if rows["start"].to_numpy().max(initial=0) < update.arrived_s:
        return rows
    early = rows["start"] >= update.arrived_s + DAY
    if (valued := early & np.isfinite(measured(rows))).any():
        first = moment(rows["start"][valued].min())
        arrival.content.notes.append(f"{arrival.name}: {valued.sum()} values from {first} on are in the future.")
    return rows[~((rows["start"] >= update.arrived_s) & np.isnan(measured(rows)))]


def _arrived_s(end_s: np.ndarray, update: Update, first: bool) -> np.ndarray:
    if update.arrived_s is None:
        return np.full(len(end_s), NEVER)
    # What the first ingest finds was not seen arriving, but is there now whatever `delay` says.
    late_s = update.arrived_s - end_s - update.meter.delay_s
    return np.where(late_s > (0 if first else LATEST_ARRIVAL_S), NEVER, update.arrived_s)


def _measure_again(update: Update, readings: Readings, since_s: int) -> bool:
    series = update.store.measurements(update.meter.asset)
    span = series.span()
    after_s = -NEVER if span is None or since_s <= span[0].timestamp() else int(span[1].timestamp())
    after_s = min(after_s, since_s) - REACH_S - DAY
    rows = readings.read(after_s - MEMORY_S)
    if rows.empty:
        return span is not None and series.write(series.read().iloc[:0], span[0])
    samples = assemble(rows, update.meter)
    from_the_start = span is None or after_s < span[0].timestamp()
    after_s = int(samples.start_s[0]) if from_the_start else after_s
    tests = find_flags(samples, update.meter, *forecast_weather(update.store, update.meter, samples))
    made = measurement_table(samples, tests, update.meter, update.step_s, after_s)
    return series.write(made, span and (span[0] if from_the_start else _EPOCH + timedelta(seconds=after_s + 1)))
