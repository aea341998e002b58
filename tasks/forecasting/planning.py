"""Cuts the issues that a command asks for into jobs of an asset and a few months."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import groupby

from data_contracts.errors import DamagedFileError
from data_contracts.project import Project
from models import registry
from models.replay.clock import month_of
from models.replay.model import Fitted
from tasks.forecasting.changes import apply_changes
from tasks.forecasting.job import Job
from tasks.forecasting.workspace import Workspace
from tasks.store import Store

# Rough CPU seconds, good enough to tell whether worker processes will pay for their start.
JOB_START_S, _ISSUE_S, _FIT_S = 0.3, 0.002, 2.0
_WARM_UP_MONTHS = 5


def plan(
    project: Project, store: Store, times: Sequence[datetime], assets: Sequence[str] = (), overwrite: bool = False
) -> list[dict[str, list[Job]]]:
    """Waves to run one after another. Within a wave assets are independent, and each one's jobs run in order.

    The caller holds the writer's lock, and has taken in the inputs.
    """
    registry.check_names(project)
    for asset in assets:
        project.asset(asset)
    if not (times := sorted(set(times))):
        return []
    workspace = Workspace.open(project, store)
    apply_changes(workspace, int(times[-1].timestamp()))
    waves: dict[int, dict[str, list[Job]]] = {}
    for asset in dict.fromkeys(assets or project.assets):
        published: set[datetime] = set()
        # The asset's own jobs will meet a damaged file again, and fail without stopping the others.
        with suppress(DamagedFileError):
            published.update(() if overwrite else store.forecasts(asset).issue_times(times[0], times[-1]))
        if jobs := _jobs(workspace, asset, [time for time in times if time not in published]):
            waves.setdefault(_depth(project, asset), {})[asset] = jobs
    return [waves[depth] for depth in sorted(waves)]


def prune(project: Project, store: Store, before: datetime) -> int:
    """Remove old checkpoints and fits, and count them. A later backfill of those times makes them again."""
    workspace = Workspace.open(project, store)
    return sum(workspace.state(asset).prune(int(before.timestamp())) for asset in project.assets)


def _jobs(workspace: Workspace, asset: str, times: list[datetime]) -> list[Job]:
    members = registry.members(workspace.setups[asset])
    refitting = sum(issubclass(registry.model_class(name), Fitted) for name in members)
    months_a_job = 3 if refitting <= 3 else 1
    jobs: list[Job] = []
    for _, group in groupby(times, lambda time: int(month_of(int(time.timestamp()))) // months_a_job):
        issues = tuple(group)
        months = (issues[-1] - issues[0]).days / 30
        months += 0 if jobs or workspace.state(asset).folder.exists() else _WARM_UP_MONTHS
        cost_s = JOB_START_S + _ISSUE_S * len(issues) + months * (JOB_START_S + _FIT_S * refitting)
        jobs.append(Job(workspace, asset, issues, cost_s))
    return jobs


def _depth(project: Project, asset: str) -> int:
    return 1 + max((_depth(project, part) for part in project.parts(asset)), default=-1)
