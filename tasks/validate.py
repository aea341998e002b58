"""The tasks in which Great Expectations decides what is learned from and what goes out."""

import threading
from functools import partial

from prefect import task

from data_contracts.findings import Finding
from data_contracts.times import format_time
from tasks.contracts import forecasts, inputs
from tasks.contracts.verdicts import read_verdicts
from tasks.forecasting.batches import AssetBatch
from tasks.monitoring.announcements import note_inputs
from tasks.runtime.context import Request, RunContext
from tasks.runtime.errors import describe
from tasks.runtime.stages import TASK, record_table

_counting = threading.Lock()


@task(task_run_name="validate_inputs", **TASK)
def validate_inputs(run: RunContext, request: Request) -> None:
    """Hold all that was ingested to its contract, and renew the inputs' alarms."""
    run.progress.stage("Validating the inputs")
    found, errors = list[Finding](), list[Exception]()
    try:
        groups = run.call(partial(inputs.unvalidated, run.project, may_leave=request.may_leave), run.store)
        validate = partial(inputs.validate, run.project, run.store, may_leave=request.may_leave)
        for _, ended in run.call_each(validate, groups, _is_warm(run)):
            found += ended.result()
    except Exception as error:
        # A live issue still goes out. A backfill can wait for inputs that are validated.
        errors.append(error)
        found.append(Finding("fault", "contracts", describe(error), request.times[0] if request.times else None))
    run.findings["contracts"] = found
    findings = [finding for of_input in run.findings.values() for finding in of_input]
    for finding in findings:
        # An ingest that failed has left its last error here.
        if finding.level != "info" or finding in found:
            run.report(finding)
    verdicts = sorted(read_verdicts(run.store), key=lambda verdict: verdict.state == "pass")
    verdicts = [verdict for verdict in verdicts if verdict.subject != forecasts.SUBJECT]
    if request.clock:
        with run.lock.in_use():
            note_inputs(run.store, findings, request.clock)
    if errors:
        raise errors[0]
    failed = [f"{each.subject}: {each.state}. {each.reason}" for each in verdicts if each.state != "pass"]
    run.log("\n".join([f"{len(verdicts) - len(failed)} of {len(verdicts)} inputs pass their contracts.", *failed]))
    if request.times:
        rows = [
            {
                "input": verdict.subject,
                "verdict": verdict.state,
                "as of": verdict.as_of and format_time(verdict.as_of),
                "rows": verdict.rows,
                "reason": verdict.reason,
            }
            for verdict in verdicts
        ]
        record_table("data-quality", "The verdicts of the data contracts", rows)


@task(task_run_name="validate_forecasts {batch}", **TASK)
def validate_forecasts(run: RunContext, request: Request, batch: AssetBatch) -> None:
    """Hold every forecast to its contract. One that breaks it gives way to a fallback that says so."""
    folders = {job.asset: job.pending for job in batch.jobs("validate_forecasts")}
    try:
        found = run.call(partial(forecasts.validate_pending, run.project), folders, _is_warm(run))
    except Exception as error:
        batch.note(run, "validate_forecasts", dict.fromkeys(folders, error))
        raise
    batch.note(run, "validate_forecasts", {asset: found.refused.get(asset) for asset in folders})
    for asset, text in found.replaced.items():
        run.warn(f"{asset}: {text}")
    if request.clock and found.count:
        with _counting, run.lock.in_use():
            run.validated += found.count
            run.broken_rules.update(found.broken_rules)
            forecasts.write_forecast_verdict(run.project, run.store, request.times[-1], run.validated, run.broken_rules)
    run.log(
        f"Validated {found.count:,} forecasts, one for each asset, model and issue. "
        f"Needed a fallback: {', '.join(found.replaced) or 'none'}."
    )
    if found.refused:
        raise next(iter(found.refused.values()))


def _is_warm(run: RunContext) -> bool:
    """Great Expectations takes seconds to import, which the workers of `serve` have behind them."""
    return bool(run.workers.shared and run.workers.connect())
