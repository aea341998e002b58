"""Dropping stored history. It needs no Prefect."""

from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.times import parse_time
from tasks.monitoring.forgetting import Forgotten, Period, forget_readings, forget_vendor, forget_weather
from tasks.store import Store
from tasks.store.project_file import load_project


def forget(
    *,
    asset: str | None = None,
    source: str | None = None,
    vendor: str | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    yes: bool = False,
    project: Path | str = ".",
    store: Path | str | None = None,
) -> Forgotten:
    """Remove an `asset`'s readings, a weather `source`'s runs, or the forecasts of a farm's `vendor` from the store.

    Without `yes` nothing is removed, and the result says what would be. The period is from `start` up to `end`; a
    run counts by its run time. The name need not be in the project file any more. Published forecasts stay.

    >>> import meltemi
    >>> day = {"start": "2025-03-10T00:00Z", "end": "2025-03-11T00:00Z"}
    >>> meltemi.forget(asset="ridge", **day, yes=True, project="island").count  # Ten-minute readings.
    144
    """
    choices = ((forget_readings, asset), (forget_weather, source), (forget_vendor, vendor))
    if len(chosen := [(action, name) for action, name in choices if name is not None]) != 1:
        raise MeltemiError("Name one thing to forget, with --asset, --source or --vendor.")
    bounds = {"start_s": start, "end_s": end}
    period = Period(**{key: int(parse_time(time).timestamp()) for key, time in bounds.items() if time is not None})
    if period.start_s >= period.end_s:
        raise MeltemiError("The period is empty. Give a --start that is before --end.")
    opened, (action, name) = Store.open(load_project(project), store), chosen[0]
    with opened.writing() if yes and opened.root.exists() else nullcontext():
        return action(opened, name, period, yes)
