"""What follows publishing: delivery, and the summaries in Prefect's UI."""

import logging
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import pandas as pd

from data_contracts.tables import STATUSES, quantile_levels
from data_contracts.times import format_time
from tasks.operations import delivery
from tasks.operations.alarm import Alarm
from tasks.operations.arrivals import unpublished_runs
from tasks.operations.journal import journal
from tasks.runtime.faults import in_words
from tasks.runtime.session import Session
from tasks.runtime.step import log, record_table, step


def promise_delivery(session: Session, times: Sequence[datetime]) -> None:
    """Noted before publishing, so that a run which is killed in between leaves the delivery to the next."""
    if session.project.operations.deliver_to and session.store.is_trial(session.project):
        session.warn(f"{session.store.root} is a trial store, so nothing is delivered or announced.")
    elif session.project.operations.deliver_to:
        with journal(session.store) as entries:
            entries.undelivered = sorted({*entries.undelivered, *times})


def deliver(session: Session, shown: datetime) -> pd.DataFrame:
    """Deliver all that is owed, newest first. The issue of `shown` is shown in Prefect, and returned."""
    project, store = session.project, session.store
    shown_rows = delivery.issue_rows(project, store, shown)
    with journal(store) as entries:
        delivers = project.operations.deliver_to and not store.is_trial(project)
        owed, entries.undelivered = entries.undelivered if delivers else [], []
        entries.replace_alarms("delivery_failed", [])
        for position, time in reversed(list(enumerate(owed))):
            rows = shown_rows if time == shown else delivery.issue_rows(project, store, time)
            if rows.empty:
                continue
            try:
                out = step("deliver", format_time(time), partial(delivery.deliver, project, store, time, rows))
                log(logging.INFO, f"Delivered {out}")
            except Exception as error:
                entries.undelivered = owed[: position + 1]
                entries.alarms.append(Alarm("delivery_failed", "operations.deliver_to", in_words(error)))
                session.warn(f"{format_time(time)} is published but not delivered. {in_words(error)}")
                break
    if len(shown_rows):
        summaries = [_summary(rows) for _, rows in shown_rows.groupby("asset", sort=False)]
        record_table("forecast-summary", f"The issue of {format_time(shown)}, over its horizon", summaries)
    return shown_rows


def note_issue(session: Session, time: datetime) -> None:
    """Keep what a live issue has had, so that only a newer weather run sets off another."""
    with journal(session.store) as entries:
        entries.last_live_issue = max(time, entries.last_live_issue or time)
        entries.newest_runs |= unpublished_runs(session.project, session.store, entries, time)


def _summary(rows: pd.DataFrame) -> dict[str, object]:
    levels = list(quantile_levels(rows.dropna(axis=1, how="all").columns))
    run = rows["nwp_run"].max()
    return {
        "asset": rows["asset"].iloc[0],
        "status": min(rows["status"], key=STATUSES.index),
        "mean MW": round(float(rows["mean"].mean()), 2),
        "lowest MW": round(float(rows["mean"].min()), 2),
        "highest MW": round(float(rows["mean"].max()), 2),
        "widest band, mean MW": round(float((rows[levels[-1]] - rows[levels[0]]).mean()), 2) if levels else None,
        "weather run": None if pd.isna(run) else format_time(run),
        "notes": rows["notes"].fillna("").iloc[0],
    }
