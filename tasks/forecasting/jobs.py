"""Each stage's work for one asset and a few months, as a Dask worker does it. Nothing here imports Prefect.

A stage stores its results, and the next reads them. What it finds missing, such as the weeks before a first issue,
it works out itself.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_contracts.arrays import Times
from data_contracts.errors import MeltemiError
from data_contracts.tables import PUBLISHED_MODEL, STATUSES, WIND_STAGE
from data_contracts.times import format_time
from models import pipeline
from models.replay.clock import month_of
from models.replay.conditions import MATURE_DAYS, days_learned
from models.replay.engine import Replay
from models.replay.view import AsOfView
from tasks.forecasting.interim import Interim
from tasks.forecasting.status import forecast_status, has_nothing, note_silent_references
from tasks.forecasting.table import forecast_table
from tasks.forecasting.workspace import Workspace, digest
from tasks.runtime.locks import asset_lock
from tasks.store.files import remove_tree
from tasks.store.forecasts import FileSpan, read_pending, write_pending

# On a denser schedule even ten days' file grows too large to rewrite at every issue.
_DENSE_SCHEDULE = timedelta(hours=3)


@dataclass(frozen=True)
class Job:
    """Some issues of one asset."""

    workspace: Workspace = field(repr=False)
    asset: str
    issues: tuple[datetime, ...]
    # Where its rows wait between `compute_intervals` and `publish`.
    pending: Path
    # Jobs of one period cover the same months.
    period: int = 0
    cost_s: float = 0.0
    notes: tuple[str, ...] = ()
    overwrite: bool = False
    # Set for the live issues of an asset that waits for a rebuild.
    interim: Interim | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Outcome:
    """What a stage read, made and lacked for one job."""

    read: str
    made: str
    lacked: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Fails the flow in the end, though the asset's other issues go on.
    failure: MeltemiError | None = None
    # Published issues, by the gravest status among their rows.
    statuses: dict[str, int] = field(default_factory=dict)

    def line(self) -> str:
        return f"read {self.read}; made {self.made}; lacked {', '.join(self.lacked) or 'nothing'}."


def correct_wind(job: Job) -> Outcome:
    """Work out each source's corrected wind at a farm."""
    sources = pipeline.wind_stages(job.workspace.configs[job.asset])
    speeds: dict[str, list[np.ndarray]] = {source: [] for source in sources}
    with _replay(job, hands_on=True) as replay:
        for view in _months(job, replay):
            for source, stage in sources.items():
                pair = view.weather("speed", source), view.forecast(stage).mean
                speeds[source].append(np.reshape(pair, (2, -1)))
    made, lacked = [], [] if sources else ["a weather source"]
    for source, parts in speeds.items():
        raw, corrected = np.concatenate(parts, axis=1)
        if (covered := np.isfinite(raw + corrected)).any():
            made.append(f"a mean of {corrected[covered].mean():.1f} m/s from {source}'s {raw[covered].mean():.1f}")
        if not covered.all():
            lacked.append(f"{source} for {(~covered).sum()} of {len(raw)} intervals")
    return Outcome(f"the wind of {', '.join(sources) or 'no source'}", ", ".join(made) or "nothing", tuple(lacked))


def run_members(job: Job) -> Outcome:
    """Work out each member's forecast of an asset, and their combination."""
    config, silent = job.workspace.configs[job.asset], dict[str, None]()
    members = pipeline.members(config)
    with _replay(job, hands_on=True) as replay:
        for view in _months(job, replay):
            means = {stage: view.forecast(stage).mean for stage in pipeline.member_stages(config)}
            silent |= {name: None for name in members if np.isnan(means[name]).any()}
    read = [f"the forecasts of {len(config.parts)} parts"] if config.parts else ["the weather"] * bool(config.sources)
    read += ["its measurements"] * config.has_meter
    made = f"{_count(len(job.issues), 'issue')} of {', '.join(members)}"
    lacked = (f"a forecast by {', '.join(silent)}, for which another model stands in",) * bool(silent)
    return Outcome(" and ".join(read) or "nothing", made, lacked)


def compute_intervals(job: Job) -> Outcome:
    """Work out an asset's quantiles, and store its rows for validation. Issues with nothing to go on are left out."""
    workspace, left_out, rows, lacks = job.workspace, list[int](), 0, Counter[str]()
    settings = digest([workspace.fingerprints[job.asset], workspace.project.forecast.quantiles])
    with _replay(job) as replay:
        for view in _months(job, replay):
            nothing = has_nothing(view)
            left_out += view.issues[nothing].tolist()
            if nothing.all():
                continue
            view = replay.view(job.asset, view.issues[~nothing])
            forecasts = {name: view.forecast(stage) for name, stage in pipeline.published_stages(view.config).items()}
            if view.config.kind == "farm":
                # Before the notes are made, so that they tell of its failure too.
                view.forecast(WIND_STAGE)
            failures = [f"{stage} failed" for asset, stage in replay.failures if asset == job.asset]
            about = forecast_status(view, (*job.notes, *failures))
            note_silent_references(replay, view, about)
            table = forecast_table(view, forecasts, about, settings)
            write_pending(job.pending / f"{view.issues[0]}.arrow", table)
            rows += len(table)
            lacks.update(STATUSES[gravest] for gravest in about.status.min(axis=1))
    warnings = [
        f"{asset}: the model {stage} failed, and "
        + ("no wind is published" if stage in (WIND_STAGE, "anemometer") else "another stood in for it")
        + f". {cause}"
        for (asset, stage), cause in replay.failures.items()
    ]
    return Outcome(
        f"the members' forecasts and their errors, for {pipeline.intervals(view.config, '').rstrip(':')} intervals",
        f"{rows:,} rows",
        tuple(
            f"an input in {_count(count, 'issue')} ({status})" for status, count in lacks.items() if status != "full"
        ),
        tuple(warnings),
        _nothing_to_go_on(job.asset, left_out) if left_out else None,
    )


def publish(job: Job) -> Outcome:
    """Move an asset's validated rows into its forecasts."""
    store, statuses, rows = job.workspace.store, Counter[str](), 0
    forecasts, is_dense = store.forecasts(job.asset), job.workspace.project.forecast.every < _DENSE_SCHEDULE
    span: FileSpan = "day" if is_dense else "ten days" if len(job.issues) == 1 else "month"
    with asset_lock(store, job.asset, "forecasts"):
        # A live issue may have had the store since the job was planned, and what it published is final.
        out = [] if job.overwrite else forecasts.issue_times(job.issues[0], job.issues[-1])
        for _, table in read_pending(job.pending):
            if out:
                table = table.filter(pc.invert(pc.is_in(table["issue_time"], pa.array(out, table["issue_time"].type))))
            if len(table):
                now = pa.repeat(
                    pa.scalar(datetime.now(UTC).replace(microsecond=0), table["published_at"].type), len(table)
                )
                table = table.set_column(table.schema.get_field_index("published_at"), "published_at", now)
                forecasts.publish(table, span)
                statuses += _statuses(table)
                rows += len(table)
    remove_tree(job.pending, ignore_errors=True)
    made = ", ".join(f"{_count(count, 'issue')} {status}" for status, count in statuses.items())
    return Outcome(f"{rows:,} validated rows", made or "nothing new", statuses=dict(statuses))


def refit(job: Job) -> Outcome:
    """Make the fits that an asset's later issues will need."""
    with _replay(job) as replay:
        due = due_fits(job, replay)
        for stage, anchor in due:
            replay.fitted(job.asset, stage, anchor)
    return Outcome("its history", f"new fits of {', '.join(stage for stage, _ in due) or 'nothing'}")


def do_each(work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | None]:
    """Do a stage's work for several jobs, and return None for each that failed."""
    outcomes: list[Outcome | None] = [None] * len(jobs)
    for at, job in enumerate(jobs):
        with suppress(Exception):
            outcomes[at] = work(job)
    return outcomes


def due_fits(job: Job, replay: Replay) -> list[tuple[str, int]]:
    """Return the stages and anchors of the fits that can be made by the job's last issue, and are not there yet."""
    state, now = job.workspace.state(job.asset), int(job.issues[-1].timestamp())
    stages = dict.fromkeys([*pipeline.members(replay.inputs.config(job.asset)), *state.fitted_stages()])
    if "prior" in stages and (days_learned(replay.view(job.asset, np.array([now]))) >= MATURE_DAYS).all():
        del stages["prior"]
    anchors = ((stage, replay.anchor(job.asset, stage, now)) for stage in stages)
    return [(stage, at) for stage, at in anchors if at is not None and not state.has_state(stage, "fit", at)]


@contextmanager
def _replay(job: Job, hands_on: bool = False) -> Iterator[Replay]:
    replay = job.interim.replay(job.workspace) if job.interim else job.workspace.replay(hands_on=hands_on)
    with asset_lock(job.workspace.store, job.asset), closing(replay):
        yield replay
        replay.flush()


def _months(job: Job, replay: Replay) -> Iterator[AsOfView]:
    issues: Times = np.array(sorted(int(time.timestamp()) for time in job.issues), np.int64)
    for month in np.unique(month_of(issues)):
        yield replay.view(job.asset, issues[month_of(issues) == month])


def _statuses(table: pa.Table) -> Counter[str]:
    chosen = pc.equal(table["model"], PUBLISHED_MODEL)
    ranks = pc.index_in(table["status"].filter(chosen), pa.array(STATUSES)).to_numpy()
    firsts = np.unique(table["issue_time"].filter(chosen).to_numpy(), return_index=True)[1]
    return Counter(STATUSES[gravest] for gravest in np.minimum.reduceat(ranks, firsts))


def _nothing_to_go_on(asset: str, issues: list[int]) -> MeltemiError:
    return MeltemiError(
        f"{asset} has neither weather nor any earlier measurement at "
        + format_time(datetime.fromtimestamp(issues[0], UTC))
        + (f" and {len(issues) - 1} more issue times" if len(issues) > 1 else "")
        + ", so there is nothing to forecast from. `meltemi check` shows what the inputs cover."
    )


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
