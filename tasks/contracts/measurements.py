"""Holding each asset's latest measurements to its contract."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.flags import HELD_DOWN, Flag
from data_contracts.suites.measurements import NONE, load_suite, wind_suite
from tasks.contracts.runner import Batch, validate_batches, verdict_findings
from tasks.contracts.verdicts import Quarantined, verdict_path
from tasks.scada.manifest import MeterManifest
from tasks.scada.meter import Meter
from tasks.store import Store
from tasks.store.seconds import as_seconds

_READING_FAULTS = Flag.UNREADABLE | Flag.DUPLICATE | Flag.OUT_OF_RANGE | Flag.STUCK | Flag.SPIKE
_MOST_FILES_LISTED = 20


def renew_verdicts(store: Store, meters: Sequence[Meter], step_s: int) -> list[Finding]:
    """Judge the assets whose measurements, files or settings have changed."""
    manifests = {meter.asset: MeterManifest.read(store, meter.asset) for meter in meters}
    batches, findings = [], []
    for meter in meters:
        # An asset that was taken out of the project for a while has lost its verdict.
        if not manifests[meter.asset].verdict_due and verdict_path(store, meter.subject).exists():
            continue
        try:
            batches.append(stored_batch(store, meter, step_s))
        except MeltemiError as error:
            findings.append(Finding("fault", meter.subject, str(error)))
    verdicts = validate_batches(batches, store) if batches else []
    for verdict in verdicts:
        manifests[verdict.name].verdict_due = False
        manifests[verdict.name].write(store, verdict.name)
    current = {verdict_path(store, meter.subject) for meter in meters}
    for path in set(store.folder("contracts").glob("*.scada.json")) - current:
        if not path.name.startswith("nwp."):
            path.unlink()
    return findings + verdict_findings(verdicts)


def stored_batch(store: Store, meter: Meter, step_s: int) -> Batch:
    """The trailing window of an asset's measurements."""
    contract, series = meter.source.contract, store.measurements(meter.asset)
    rows = series.read(span[1] - contract.window) if (span := series.span()) else pd.DataFrame()
    suite = (load_suite if meter.is_load else wind_suite)(contract)
    files = sorted(MeterManifest.read(store, meter.asset).files.items(), key=lambda file: file[1].version)
    bad = [(name, record) for name, record in files if record.quarantined]
    quarantined = tuple(Quarantined(name, str(record.quarantined)) for name, record in bad[-_MOST_FILES_LISTED:])
    stands = bool(bad) and files[-1][1].version[0] - bad[-1][1].version[0] < contract.window.total_seconds() * 1e9
    if rows.empty:
        return Batch(meter.subject, meter.asset, suite, pd.DataFrame(), None, quarantined, stands)
    as_of = rows["end"].iloc[-1]
    rows = rows[rows["end"] > as_of - contract.window]
    ends, flags = as_seconds(rows["end"]), rows["flags"].to_numpy()
    scale = meter.plan.most_installed_mw(ends - step_s, ends) if meter.plan else np.ones(len(ends))
    table = {
        "end": rows["end"].to_numpy(),
        "reading": rows["power_mw"].to_numpy() / np.where(scale > 0, scale, np.inf),
        "reading_fault": _names(np.where(rows["flagged_at"].notna(), flags, 0), _READING_FAULTS),
        "held_down": _names(flags, HELD_DOWN | Flag.DISCONNECTION),
    }
    return Batch(meter.subject, meter.asset, suite, pd.DataFrame(table), as_of.to_pydatetime(), quarantined, stands)


def _names(flags: np.ndarray, among: Flag) -> np.ndarray:
    return np.select([flags & flag > 0 for flag in among], [str(flag.name).lower() for flag in among], NONE)
