"""Reading what was published. Nothing here writes to the store or needs Prefect."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from data_contracts.project import Project
from data_contracts.tables import PUBLISHED_MODEL
from data_contracts.times import parse_time
from tasks.outputs import export as exports
from tasks.outputs.evaluation import Evaluation, Scoring
from tasks.outputs.measured import Flagged
from tasks.store import Store
from tasks.store.paths import located
from tasks.store.project_file import load_project

__all__ = ["Evaluation", "evaluate", "export", "forecasts", "report"]

Time = str | datetime | None


def forecasts(
    *,
    project: Path | str = ".",
    model: str = PUBLISHED_MODEL,
    assets: Sequence[str] = (),
    start: Time = None,
    end: Time = None,
    store: Path | str | None = None,
) -> pd.DataFrame:
    """Return the forecast table of the issues from `start` to `end`, inclusive: the published one, or one member's.

    >>> import meltemi
    >>> rows = meltemi.forecasts(project="island", assets=["ridge"], start="2025-04-30T18:00Z")
    >>> rows[["asset", "valid_end", "lead_hours", "status"]].head(2)
       asset                 valid_end  lead_hours status
    0  ridge 2025-04-30 19:00:00+00:00         1.0   full
    1  ridge 2025-04-30 20:00:00+00:00         2.0   full
    >>> bool(rows["mean"].between(rows["q2_5"], rows["q97_5"]).all())
    True
    """
    return exports.Selection(*_open(project, store), model, _names(assets), *_period(start, end)).read()


def export(
    out: Path | str,
    *,
    project: Path | str = ".",
    model: str = PUBLISHED_MODEL,
    assets: Sequence[str] = (),
    start: Time = None,
    end: Time = None,
    store: Path | str | None = None,
) -> Path:
    """Write `forecasts` to a `.parquet`, `.csv` or CF `.nc` file, and return its path.

    >>> import meltemi
    >>> path = meltemi.export("ridge.parquet", project="island", assets=["ridge"], start="2025-04-30T18:00Z")
    >>> len(pd.read_parquet(path))  # One issue of 48 hours.
    48
    """
    path = located(out)
    exports.export(exports.Selection(*_open(project, store), model, _names(assets), *_period(start, end)), path)
    return path


def evaluate(
    *,
    project: Path | str = ".",
    assets: Sequence[str] = (),
    models: Sequence[str] = (),
    start: Time = None,
    end: Time = None,
    flagged: Flagged = "out",
    compare: tuple[str, str] | None = None,
    store: Path | str | None = None,
) -> Evaluation:
    """Score the issues from `start` to `end` by the ANEMOS protocol.

    `flagged` leaves flagged measurements `"out"`, takes them all `"in"`, or takes in only real `"stops"`. `compare`
    names two models whose difference gets a bootstrap interval; by default the published one meets each other.

    >>> import meltemi
    >>> scores = meltemi.evaluate(project="island", assets=["ridge"]).scores.set_index("model")
    >>> bool(scores.loc["combined", "nrmse"] < scores.loc["persistence", "nrmse"])
    True
    """
    return Scoring(*_open(project, store), *_period(start, end), _names(models), flagged, compare).of(_names(assets))


def report(
    out: Path | str | None = None,
    *,
    project: Path | str = ".",
    assets: Sequence[str] = (),
    start: Time = None,
    end: Time = None,
    flagged: Flagged = "out",
    store: Path | str | None = None,
) -> Path:
    """Write one self-contained HTML page, by default `report.html` beside the project file, and return its path.

    >>> import meltemi
    >>> meltemi.report(project="island", assets=["ridge"]).name
    'report.html'
    """
    from meltemi.pages.markup import write_report
    from meltemi.pages.view import PageView

    view = PageView(*_open(project, store), *_period(start, end), flagged, chosen=_names(assets))
    return write_report(view, view.project.folder / "report.html" if out is None else located(out))


def _open(place: Path | str, store: Path | str | None) -> tuple[Project, Store]:
    project = load_project(place)
    return project, Store.open(project, store)


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _period(start: Time, end: Time) -> tuple[datetime | None, datetime | None]:
    return None if start is None else parse_time(start), None if end is None else parse_time(end)
