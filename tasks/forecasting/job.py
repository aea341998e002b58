"""Forecasts and publishes some issues of one asset."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from data_contracts.errors import MeltemiError
from data_contracts.tables import STATUSES
from data_contracts.times import format_time
from models import registry
from models.replay.clock import Times, month_of
from models.replay.engine import Replay
from tasks.forecasting.standing import has_nothing, note_silent_references, standing
from tasks.forecasting.table import forecast_table
from tasks.forecasting.workspace import Workspace, digest

# On a denser schedule a month's file grows too large to rewrite at every issue.
_DENSE_SCHEDULE = timedelta(hours=3)


@dataclass(frozen=True)
class Job:
    workspace: Workspace = field(repr=False)
    asset: str
    issues: tuple[datetime, ...]
    cost_s: float = 0.0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    asset: str
    published: int
    # Issues by the gravest status among their rows.
    statuses: dict[str, int]
    warnings: tuple[str, ...]


def forecast(job: Job) -> Outcome:
    """Publish month by month. Issues with nothing to go on are an error, after the others are out."""
    issues, statuses, left_out = _seconds(job), Counter[str](), list[int]()
    with closing(job.workspace.replay()) as replay:
        for month in np.unique(month_of(issues)):
            wanted = issues[month_of(issues) == month]
            nothing = has_nothing(replay.view(job.asset, wanted))
            left_out += wanted[nothing].tolist()
            if not nothing.all():
                statuses += _publish(job, replay, wanted[~nothing])
    warnings = [
        f"{asset}: the model {stage} failed, and another stood in for it. {cause}"
        for (asset, stage), cause in replay.failures.items()
    ]
    if left_out:
        first = format_time(datetime.fromtimestamp(left_out[0], UTC))
        raise MeltemiError(
            f"{job.asset} has neither weather nor any earlier measurement at {first}"
            + (f" and {len(left_out) - 1} more issue times" if len(left_out) > 1 else "")
            + ", so there is nothing to forecast from. `meltemi check` shows what the inputs cover."
        )
    return Outcome(job.asset, statuses.total(), dict(statuses), tuple(warnings))


def refit_due(job: Job) -> bool:
    """Whether a fit that later issues will need can be made now."""
    return bool(_due_fits(job, job.workspace.replay(writing=False)))


def refit_ahead(job: Job) -> None:
    with closing(job.workspace.replay()) as replay:
        for stage, anchor in _due_fits(job, replay):
            replay.fitted(job.asset, stage, anchor)


def _due_fits(job: Job, replay: Replay) -> list[tuple[str, int]]:
    state, now = job.workspace.state(job.asset), int(job.issues[-1].timestamp())
    stages = dict.fromkeys([*registry.members(replay.inputs.setup(job.asset)), *state.fitted_stages()])
    anchors = ((stage, replay.anchor(job.asset, stage, now)) for stage in stages)
    return [(stage, at) for stage, at in anchors if at is not None and not state.has_state(stage, "fit", at)]


def _publish(job: Job, replay: Replay, issues: Times) -> Counter[str]:
    workspace, view = job.workspace, replay.view(job.asset, issues)
    settings = workspace.project.forecast
    forecasts = {name: view.forecast(stage) for name, stage in registry.published_stages(view.setup).items()}
    failures = [f"{stage} failed" for asset, stage in replay.failures if asset == job.asset]
    about = standing(view, (*job.notes, *failures))
    note_silent_references(replay, view, about)
    rows = forecast_table(view, forecasts, about, digest([workspace.fingerprints[job.asset], settings.quantiles]))
    workspace.store.forecasts(job.asset).publish(rows, daily_files=settings.every < _DENSE_SCHEDULE)
    return Counter(STATUSES[gravest] for gravest in about.status.min(axis=1))


def _seconds(job: Job) -> Times:
    return np.array(sorted(int(time.timestamp()) for time in job.issues), np.int64)
