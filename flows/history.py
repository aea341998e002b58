"""The history behind a new project: fetch its weather, then train and score on it, beside the live issues."""

from datetime import UTC, datetime, timedelta

from prefect import flow

from data_contracts.times import format_time
from flows.forecast import forecast
from tasks.ingest import ingest_nwp
from tasks.monitoring import due
from tasks.monitoring.history import (
    HistoryRecord,
    RecordedProgress,
    download_size,
    note_missing,
    note_stop,
    read_history,
)
from tasks.runtime import deployments
from tasks.runtime.context import Request, RunContext, open_run
from tasks.runtime.errors import describe
from tasks.runtime.locks import fetching_history
from tasks.runtime.progress import Progress
from tasks.runtime.service import read_service
from tasks.runtime.stages import FLOW, name_run, submit

# A run that the archive lacks may still come for a day. The history ends before it, and does not wait.
_TOO_RECENT = timedelta(days=2)


@flow(name="meltemi-history", flow_run_name="history", **FLOW)
def history(
    project: str = ".", store: str | None = None, scheduler: str | None = None, workers: int | None = None
) -> None:
    """Fetch the past weather that the measurements lack, publish its issues, and trigger one from the trained models.

    It does nothing if none is missing, replaces no published row, and delivers nothing.
    """
    with open_run(project, store, scheduler, workers) as run:
        if not note_missing(run.project, run.store, datetime.now(UTC)) or not (record := read_history(run.store)):
            run.log("No history is missing, or its next try is not due yet.")
            return
        name_run("history", [record.start, record.end])
        shown = run.progress
        with fetching_history(run.store):
            try:
                if not (_fetch(run, record, shown) and _train(run, record, shown)):
                    return
            except Exception as error:
                note_stop(run.store, record, describe(error).partition("\nTraceback")[0], datetime.now(UTC))
                raise
            with run.lock.in_use():
                due.call_for_issue(run.store)
                record.step = "done"
                record.save(run.store)
        shown.say(f"History: trained, with {run.statuses.total():,} past forecasts to score. A new issue follows.")
        deployments.emit(deployments.ISSUE_DUE, deployments.own_name(run.project, run.store))


def _fetch(run: RunContext, record: HistoryRecord, shown: Progress) -> bool:
    """Fetch the weather, oldest first, and tell whether all is there. A spent quota is a wait, and no failure."""
    periods = record.periods()
    began = periods[0][0]
    size = download_size(run.project, run.store, record, datetime.now(UTC))
    shown.say(f"History: fetching the weather from {began:%Y-%m-%d} to {record.end:%Y-%m-%d}, {size}")
    run.progress = RecordedProgress(run.store, record, "fetching", (record.end - began).days, shown)
    for first, last in periods:
        if _is_edited(run):
            return False
        for source in (name for name, source in run.project.nwp.items() if source.feed):
            submit(ingest_nwp, run, Request([first, last], is_backfill=True), source).wait()
        for lack in (each for found in run.findings.values() for each in found if each.incomplete_from):
            assert lack.incomplete_from
            if lack.level != "fault" and lack.incomplete_from > record.end - _TOO_RECENT:
                record.end = min(record.end, lack.incomplete_from - run.project.forecast.every)
                continue
            note_stop(run.store, record, f"{lack.subject}: {lack.message}", datetime.now(UTC))
            shown.say(f"History: waiting for the weather from {format_time(lack.incomplete_from)} on.")
            return False
        run.progress.advance((last - first).days, 0)
    return True


def _train(run: RunContext, record: HistoryRecord, shown: Progress) -> bool:
    """Publish the past issues that are not out, which trains the models, and tell whether all are done."""
    backfills = record.backfills(run.project)
    total = sum(len(times) * len(assets) for times, assets in backfills)
    shown.say(f"History: training on it, through {total:,} past forecasts.")
    run.progress = RecordedProgress(run.store, record, "training", total, shown)
    for times, assets in backfills:
        if _is_edited(run):
            return False
        forecast(run, Request(times, assets, is_backfill=True))
        run.raise_failures()
    return True


def _is_edited(run: RunContext) -> bool:
    """Tell whether the project file has changed under `serve`. The next flow run then goes on with the new one."""
    return (service := read_service()) is not None and service.project() != run.project
