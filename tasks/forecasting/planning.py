"""Cuts the issues that a command asks for into jobs of an asset and a few months."""

import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import groupby

from data_contracts.errors import DamagedFileError
from data_contracts.project import Project
from models import pipeline, registry
from models.replay.clock import DAY, month_of
from models.replay.model import Fitted
from tasks.forecasting.built import interim_folder
from tasks.forecasting.changes import apply_changes
from tasks.forecasting.interim import Interim
from tasks.forecasting.jobs import Job, due_fits
from tasks.forecasting.workspace import Workspace
from tasks.store import Store
from tasks.store.files import remove_tree
from tasks.store.waiting import read_waiting

# Rough CPU seconds, good enough to tell whether worker processes will pay for their start.
JOB_START_S, _ISSUE_S, _FIT_S, _REFIT_S = 0.3, 0.002, 2.0, 5.0
_WARM_UP_MONTHS = 5


def plan(
    project: Project,
    store: Store,
    times: Sequence[datetime],
    assets: Sequence[str] = (),
    overwrite: bool = False,
    notes: tuple[str, ...] = (),
    is_live: bool = False,
) -> list[Job]:
    """Return the jobs for what is not out yet. The caller holds the writer's lock, and has ingested the inputs.

    If the issues are live, those of assets that wait for a rebuild are interim ones.
    """
    registry.check_names(project)
    for asset in assets:
        project.asset(asset)
    if not (times := sorted(set(times))):
        return []
    workspace, jobs = Workspace.open(project, store), list[Job]()
    apply_changes(workspace, int(times[-1].timestamp()))
    _remove_abandoned_rows(store)
    interim = _interim(workspace, times[0]) if is_live else None
    fitted = {asset: _fitted_members(workspace, asset) for asset in dict.fromkeys(assets or project.assets)}
    # A live issue may have to wait for a job's end, so jobs with many fits are shorter.
    farms_and_loads = [count for asset, count in fitted.items() if not project.parts(asset)]
    months_a_job = 3 if max(farms_and_loads or fitted.values(), default=0) <= 3 else 1
    periods = {at: int(month_of(int(at.timestamp()))) // months_a_job for at in times}
    for asset, count in fitted.items():
        published: set[datetime] = set()
        # The asset's own jobs will meet a damaged file again, and fail without stopping the others.
        with suppress(DamagedFileError):
            published.update(() if overwrite else store.forecasts(asset).issue_times(times[0], times[-1]))
        its_interim = interim if interim and asset in interim.has_state else None
        its_notes = (*notes, its_interim.note(asset)) if its_interim else notes
        warm_up = 0 if its_interim or workspace.state(asset).folder.exists() else _WARM_UP_MONTHS
        for period, group in groupby((at for at in times if at not in published), periods.__getitem__):
            issues, pending = tuple(group), store.folder("pending", uuid.uuid4().hex)
            months = (issues[-1] - issues[0]).days / 30 + warm_up
            cost_s, warm_up = least_cost_s(issues) + warm_up * JOB_START_S + months * _FIT_S * count, 0
            jobs.append(Job(workspace, asset, issues, pending, period, cost_s, its_notes, overwrite, its_interim))
    return jobs


def refits(project: Project, store: Store, after_issue: datetime) -> list[Job]:
    """Return a job for each asset with a fit that later issues will need, and that can be made now."""
    workspace, due = Workspace.open(project, store), []
    apply_changes(workspace, int(after_issue.timestamp()))
    waiting = read_waiting(store)
    for asset in (asset for asset in project.assets if asset not in waiting):
        job = Job(workspace, asset, (after_issue,), store.folder("pending"), cost_s=_REFIT_S)
        workspace.state(asset).settle()
        with suppress(DamagedFileError):
            due += [job] * bool(due_fits(job, workspace.replay(writing=False)))
    return due


def least_cost_s(issues: Sequence[datetime]) -> float:
    """Return roughly what some issues of an asset cost, without any fit."""
    return JOB_START_S * (1 + (issues[-1] - issues[0]).days / 30) + _ISSUE_S * len(issues)


def first_run_cost_s(workspace: Workspace, asset: str) -> float:
    """Return roughly what it costs to work out an asset's state from nothing."""
    return _WARM_UP_MONTHS * (JOB_START_S + _FIT_S * _fitted_members(workspace, asset))


def _interim(workspace: Workspace, first_issue: datetime) -> Interim | None:
    """A project's first issue has nothing earlier to go on from, so it waits for its state."""
    if not (waiting := read_waiting(workspace.store)) or not workspace.store.published_assets():
        return None
    remove_tree(interim_folder(workspace.store), ignore_errors=True)
    return Interim.of(workspace, waiting, int(first_issue.timestamp()))


def _fitted_members(workspace: Workspace, asset: str) -> int:
    return sum(issubclass(registry.model_class(name), Fitted) for name in pipeline.members(workspace.configs[asset]))


def _remove_abandoned_rows(store: Store) -> None:
    """Younger ones may belong to a backfill that has lent the store."""
    for folder in store.folder("pending").glob("*/"):
        with suppress(FileNotFoundError):
            if time.time() - folder.stat().st_mtime > 7 * DAY:
                remove_tree(folder, ignore_errors=True)
