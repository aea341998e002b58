"""Working out the state that the next live issue needs, without publishing anything."""

import time
from contextlib import closing, suppress
from datetime import datetime

import numpy as np

from data_contracts.errors import DamagedFileError, MeltemiError
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from models import pipeline, registry
from models.replay.asset_config import AssetConfig
from models.replay.model import Model
from tasks.forecasting.changes import apply_changes
from tasks.forecasting.jobs import Job, due_fits
from tasks.forecasting.planning import first_run_cost_s
from tasks.forecasting.status import has_nothing
from tasks.forecasting.workspace import Workspace
from tasks.runtime.locks import WriteLock, asset_lock
from tasks.store import Store
from tasks.store.waiting import read_waiting

_ASK_EVERY_S = 0.25


class _StoreWantedError(MeltemiError):
    """A live issue waits for the store."""


def plan(project: Project, store: Store, now: datetime) -> list[Job]:
    """Return a job for each asset whose state is not ready for the issue after the latest one."""
    registry.check_names(project)
    published = []
    for asset in store.published_assets():
        with suppress(DamagedFileError):
            published.append(store.forecasts(asset).latest_issue())
    at = floor_time(max(filter(None, published), default=now), project.forecast.every)
    workspace = Workspace.open(project, store)
    apply_changes(workspace, int(at.timestamp()))
    waiting = read_waiting(store)
    return [
        Job(workspace, asset, (at,), store.folder("pending"), cost_s=first_run_cost_s(workspace, asset))
        for asset in project.assets
        if asset in waiting or workspace.state(asset).is_outdated()
    ]


def rebuild(job: Job) -> bool:
    """Work out an asset's state, and tell whether that is done. It stops for a live issue, and keeps what it has."""
    store, asked_s = job.workspace.store, time.monotonic()

    def make(config: AssetConfig, stage: str) -> Model:
        nonlocal asked_s
        if time.monotonic() - asked_s >= _ASK_EVERY_S:
            if WriteLock(store, yields=True).is_wanted():
                raise _StoreWantedError
            asked_s = time.monotonic()
        return registry.make(config, stage)

    with asset_lock(store, job.asset), closing(job.workspace.replay(make=make)) as replay:
        is_done = False
        with suppress(_StoreWantedError):
            view = replay.view(job.asset, np.array([int(job.issues[0].timestamp())]))
            if not has_nothing(view).all():
                for stage in pipeline.issue_stages(view.config):
                    view.forecast(stage)
                for stage, anchor in due_fits(job, replay):
                    replay.fitted(job.asset, stage, anchor)
            is_done = True
        replay.flush()
    return is_done
