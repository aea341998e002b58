"""Making forecasts."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from data_contracts.errors import MeltemiError
from data_contracts.project.section import parse_duration
from data_contracts.times import format_time, parse_time
from meltemi.launch import launch
from tasks.runtime.progress import Summary
from tasks.runtime.schedule import backfill_times, issue_time
from tasks.store.project_file import load_project

if TYPE_CHECKING:
    from tasks.forecasting.tuning import Tuned


def run(
    at: str | datetime | None = None,
    *,
    project: Path | str = ".",
    overwrite: bool = False,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Summary:
    """Ingest new data and publish one issue: that of `at`, on the grid of steps, or else the present one.

    Raises `MeltemiError` if an asset could not be forecast, after the others are published.

    >>> import meltemi
    >>> meltemi.run("2025-05-01T00:00Z", project="island").line()
    '2025-05-01T00:00Z: published 5 forecasts (5 full).'
    """
    settings, now = load_project(project), datetime.now(UTC)
    time = issue_time(settings, None if at is None else parse_time(at), now)
    summary: Summary = launch(
        "flows.run:run",
        {"at": format_time(time), "overwrite": overwrite},
        project,
        settings,
        store=store,
        scheduler=scheduler,
        workers=workers,
        progress=progress,
    )
    return summary


def backfill(
    start: str | datetime,
    end: str | datetime,
    *,
    project: Path | str = ".",
    assets: Sequence[str] = (),
    overwrite: bool = False,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Summary:
    """Publish every scheduled issue from `start` to `end`, inclusive, that is not out yet.

    `scheduler` is the address of a Dask cluster. Without it, `workers` local processes do the work; by default one
    for each core, if the work is long enough to pay for their start.

    >>> import meltemi
    >>> summary = meltemi.backfill("2025-04-30T18:00Z", "2025-05-01T06:00Z", project="island", assets=["ridge"])
    >>> summary.published, summary.already_published
    (2, 1)
    """
    settings, first, last = load_project(project), parse_time(start), parse_time(end)
    times = backfill_times(settings, first, last, datetime.now(UTC))
    names = [assets] if isinstance(assets, str) else list(assets)
    for name in names:
        settings.asset(name)
    summary: Summary = launch(
        "flows.backfill:backfill",
        {"start": format_time(times[0]), "end": format_time(last), "assets": names, "overwrite": overwrite},
        project,
        settings,
        store=store,
        scheduler=scheduler,
        workers=workers,
        progress=progress,
    )
    return summary


def rebuild(
    *,
    project: Path | str = ".",
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> list[str]:
    """Work out the state that an upgrade, an edit or an added farm has outdated, and return the assets rebuilt.

    It publishes nothing, and lends the store to live issues.

    >>> import meltemi
    >>> meltemi.rebuild(project="island")
    []
    """
    rebuilt: list[str] = launch(
        "flows.rebuild:rebuild",
        {},
        project,
        load_project(project),
        store=store,
        scheduler=scheduler,
        workers=workers,
        progress=progress,
    )
    return rebuilt


def tune(
    *,
    project: Path | str = ".",
    models: Sequence[str] = (),
    assets: Sequence[str] = (),
    budget: str | timedelta = "10min",
    until: str | datetime | None = None,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> "list[Tuned]":
    """Search for the best inputs and sizes of `models`, on the data up to `until`, for about `budget` in all.

    >>> import meltemi
    >>> [found] = meltemi.tune(project="island", models=["fuzzy"], assets=["ridge"], budget="1s")
    >>> found.model, found.error <= found.default_error
    ('fuzzy', True)
    """
    settings = load_project(project)
    try:
        seconds = parse_duration(budget).total_seconds()
    except ValueError as error:
        raise MeltemiError(f"budget: {error}") from None
    chosen = {"models": models, "assets": assets}
    parameters: dict[str, object] = {
        key: [names] if isinstance(names, str) else list(names) for key, names in chosen.items()
    }
    parameters |= {"budget": f"{seconds:.0f}s", "until": until and format_time(parse_time(until))}
    found: list[Tuned] = launch(
        "flows.tune:tune",
        parameters,
        project,
        settings,
        store=store,
        scheduler=scheduler,
        workers=workers,
        progress=progress,
    )
    return found
