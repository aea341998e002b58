"""One asset's share of an intake: its new deliveries go into its readings, and its measurements follow."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from models.quality.judging import MEMORY_S, REACH_S
from models.quality.samples import DAY, NEVER
from models.quality.stamps import ENOUGH_STAMPS, usual_step_s
from tasks.findings import Finding
from tasks.scada.assembly import assemble
from tasks.scada.delivery import Delivery
from tasks.scada.intervals import LONGEST_SPAN_S, LONGEST_YEARS, UnknownStepError, moment, readings_of
from tasks.scada.ledger import FileRecord, Ledger
from tasks.scada.measuring import judge, measurements
from tasks.scada.meter import Meter
from tasks.scada.readings import Readings
from tasks.scada.site_weather import forecast_speed_ms
from tasks.store import Store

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
    ledger: Ledger
    step_s: int
    arrived_s: int | None
    # The readings were made under settings that have since been corrected.
    afresh: bool = False
    arrivals: list[Arrival] = field(default_factory=list)


def apply_update(update: Update) -> list[Finding]:
    """Safe to repeat after a kill: the ledger learns first what is outdated, and last which files are done."""
    meter, ledger = update.meter, update.ledger
    readings, findings = Readings.of(update.store, meter.asset), list[Finding]()
    try:
        if update.afresh:
            readings.clear()
        deliveries, records = _new_readings(update, readings, findings)
        if deliveries:
            ledger.outdate(min(int(rows["start"].min()) for rows in deliveries))
            ledger.write(update.store, meter.asset)
            if revised := readings.add(deliveries, update.arrived_s or int(time.time())):
                message = f"A later delivery changed {revised} values. The earlier ones are in {readings.revisions}."
                findings.append(Finding("warning", meter.subject, message))
        changed = ledger.outdated_from is not None and _measure_again(update, readings, ledger.outdated_from)
        ledger.files |= records
        ledger.outdated_from, ledger.verdict_due = None, ledger.verdict_due or changed or bool(records)
        ledger.write(update.store, meter.asset)
    except MeltemiError as error:
        findings.append(Finding("fault", meter.subject, str(error)))
    return findings


def shared_step_s(deliveries: list[Delivery]) -> int | None:
    """The step that files show together, for those too short to show their own."""
    stamps = [delivery.rows["stamp"].to_numpy() for delivery in deliveries]
    if not any(0 < len(np.unique(each[:10_000])) < ENOUGH_STAMPS for each in stamps):
        return None
    return usual_step_s(np.unique(np.concatenate(stamps)))


def _new_readings(
    update: Update, readings: Readings, findings: list[Finding]
) -> tuple[list[pd.DataFrame], dict[str, FileRecord]]:
    deliveries, records, subject = [], {}, update.meter.subject
    months = [int(np.datetime64(path.stem, "s").astype(np.int64)) for path in readings.files()]
    read = [arrival.content for arrival in update.arrivals if isinstance(arrival.content, Delivery)]
    step_s = (readings.last_step_s() or shared_step_s(read)) if read else None
    reach = months[:1] + months[-1:]
    for arrival in update.arrivals:
        known = update.ledger.files.get(arrival.name, FileRecord([]))
        try:
            if isinstance(arrival.content, MeltemiError):
                raise arrival.content
            rows = _not_from_the_future(readings_of(arrival.content, update.meter.source, step_s), arrival, update)
            wider = [*reach, *rows["end"].agg(["min", "max"]).dropna()]
            if wider and max(wider) - min(wider) > LONGEST_SPAN_S:
                raise MeltemiError(f"{arrival.name} is over {LONGEST_YEARS} years from other files. Correct its times.")
        except UnknownStepError as error:
            findings.append(Finding("warning", subject, f"{error} It waits for more rows."))
            continue
        except MeltemiError as error:
            records[arrival.name] = FileRecord(arrival.version, known.last_end, known.digest, str(error))
            findings.append(Finding("fault", subject, f"{error} The file is in quarantine until it changes."))
            continue
        reach = [min(wider), max(wider)] if wider else []
        hashes, end = pd.util.hash_pandas_object(rows, index=False).to_numpy(), rows["end"].to_numpy()
        last_end = int(end.max()) if len(end) else 0
        records[arrival.name] = FileRecord(arrival.version, last_end, int(hashes[end < last_end].sum()))
        if known.digest == int(hashes[end < known.last_end].sum()):
            rows = rows[end >= known.last_end]
        findings += [Finding("warning", subject, note) for note in arrival.content.notes]
        if len(rows):
            arrived = _arrived_s(rows["end"].to_numpy(), update, first=not months)
            deliveries.append(rows.assign(arrived=arrived, file=arrival.name))
    return deliveries, records


def _not_from_the_future(rows: pd.DataFrame, arrival: Arrival, update: Update) -> pd.DataFrame:
    """Some exports list the rest of the day as empty rows; a value from tomorrow has a wrong date."""
    if update.arrived_s is None or isinstance(arrival.content, MeltemiError):
        return rows
    early = rows["start"] >= update.arrived_s + DAY
    if (valued := early & rows["power_mw"].notna()).any():
        first = moment(rows["start"][valued].min())
        arrival.content.notes.append(f"{arrival.name}: {valued.sum()} values from {first} on are in the future.")
    return rows[~((rows["start"] >= update.arrived_s) & rows["power_mw"].isna())]


def _arrived_s(end_s: np.ndarray, update: Update, first: bool) -> np.ndarray:
    if update.arrived_s is None:
        return np.full(len(end_s), NEVER)
    # What the first intake finds was not seen arriving, but is there now whatever `delay` says.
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
    judgement = judge(samples, update.meter, forecast_speed_ms(update.store, update.meter, samples))
    made = measurements(samples, judgement, update.meter, update.step_s, after_s)
    return series.write(made, span and (span[0] if from_the_start else _EPOCH + timedelta(seconds=after_s + 1)))
