"""Prepares a synthetic fleet for `live_issue`, with the Meltemi that is on the path, be it this one or an earlier one.

All farms have the same weather and power. So one farm's history is worked out, and its files are made the others' too.
`live_issue` runs this file by its path, and it imports only what every release has.
"""

import importlib
import json
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import synthetic, trial
from models.wind import learned, neural
from tasks import forecasting
from tasks.forecasting.workspace import Workspace
from tasks.store import Store, state

IS_FIRST_RELEASE = hasattr(forecasting, "forecast")
EVERY = pd.Timedelta(hours=6)
# The last issue that a prepared fleet has published. Half of its month is out, as on an average day.
PREPARED = synthetic.END - 8 * EVERY
# Long enough for a farm to have outgrown its prior in every week that the intervals learn from.
HISTORY_YEARS = 0.8
# A farm and as many neighbours as one can have.
_SMALLEST_FLEET = 11
_RESULTS_NEEDED_FOR = pd.Timedelta(weeks=14)

Kept = dict[tuple[Any, ...], tuple[tuple[Any, ...], dict[str, Any]]]


def names(count: int) -> list[str]:
    return [f"farm{number}" for number in range(count)]


def farms(count: int) -> str:
    """Return their sections of the project file. They lie at random, so that neighbours are seldom in one batch."""
    places = np.random.default_rng(0).uniform((50, 5), (55, 15), (count, 2))
    return "".join(
        f"{trial.farms([name])}latitude = {north}\nlongitude = {east}\n"
        for name, (north, east) in zip(names(count), places, strict=True)
    )


def inputs(count: int, first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the runs from `first` to `last`, and the power that was measured since the run before them."""
    weather, power = _one_farm()
    runs, measured = weather[weather["run_time"].between(first, last)], power["farm0"][first - EVERY : last].iloc[1:]
    sites = pd.Categorical(names(count)).repeat(len(runs))
    return pd.concat([runs] * count).assign(site=sites), pd.DataFrame(dict.fromkeys(names(count), measured))


def deliver(folder: Path, count: int, time: pd.Timestamp) -> None:
    weather, power = inputs(count, time, time)
    weather.to_parquet(folder / f"nwp_{time:%d%H}.parquet")
    power.rename_axis("time").to_csv(folder / f"scada/{time:%d%H}.csv")


def delivered(folder: Path, time: pd.Timestamp) -> pd.DataFrame:
    return pd.read_csv(folder / "delivered" / f"forecast_{time:%Y-%m-%dT%H%MZ}.csv")


def write_project(folder: Path, count: int) -> None:
    settings = '[operations]\ndeliver_to = "delivered"\ndeliver_as = "csv"\n[nwp.nwp]\npath = "nwp*.parquet"\n'
    (folder / "meltemi.toml").write_text(settings + farms(count))


def prepare(folder: Path, count: int, years: float = HISTORY_YEARS) -> None:
    """Make a project whose store holds the history. The files that it came from have been rotated away."""
    weather, power = inputs(_SMALLEST_FLEET, synthetic.END - pd.Timedelta(days=int(years * 365)), PREPARED)
    small = trial.Trial("", farms(_SMALLEST_FLEET), power, weather)
    kept = _first_farm_published(small)
    (folder / "scada").mkdir(parents=True)
    write_project(folder, count)
    project = trial.load_project(folder)
    store = Store.open(project)
    with store.writing():
        for part in ("weather/nwp", "measurements", "readings"):
            for farm in names(count):
                shutil.copytree(small.store.root / part / "farm0", store.root / part / farm)
        if not IS_FIRST_RELEASE:
            trial.planning.plan(project, store, [PREPARED])
        copy = partial(_copy, Workspace.open(small.project, small.store), Workspace.open(project, store), kept)
        with ProcessPoolExecutor() as pool:
            list(pool.map(copy, names(count), chunksize=-(-count // 4)))


@cache
def _one_farm() -> tuple[pd.DataFrame, pd.DataFrame]:
    return synthetic.fleet(1, 5)


def _first_farm_published(small: trial.Trial) -> Kept:
    """Publish the month so far for one farm, and return the calls by which it stored its state."""
    # Fits are not what is timed, so the networks are trained briefly. The models keep their full size.
    learned.Learned.history_s, neural._STEPS = 120 * 24 * 3600, 20 if IS_FIRST_RELEASE else ((0,), (20,))
    kept: Kept = {}

    def noting(keep: Callable[..., None]) -> Callable[..., None]:
        def noted(self: state.AssetState, *arguments: Any, **options: Any) -> None:
            keep(self, *arguments, **options)
            if self.folder.parent.name == "farm0":
                # The first release stored a month's results anew each time, where later ones add to them.
                place = [len(kept)] if keep.__name__ == "keep_results" else [*arguments[:-1], *options]
                kept[keep.__name__, *place] = arguments, options

        return noted

    for name in {"keep_page", "keep_results", "keep_state"} & set(vars(state.AssetState)):
        setattr(state.AssetState, name, noting(getattr(state.AssetState, name)))
    times = small.project.forecast.scheduled(PREPARED.replace(day=1, hour=0), PREPARED)
    if IS_FIRST_RELEASE:
        [wave] = forecasting.plan(small.project, small.store, times)
        for job in wave["farm0"]:
            forecasting.forecast(job)
    else:
        for job in trial.planning.plan(small.project, small.store, times, ["farm0"]):
            trial.jobs.compute_intervals(job)
            trial.jobs.publish(job)
        # In the files that live issues would have left.
        forecasts = small.store.forecasts("farm0")
        rows = pa.concat_tables(forecasts.tables(None, None, None))
        shutil.rmtree(forecasts.folder)
        forecasts.publish(rows, "ten days")
    return kept


def _copy(small: Workspace, fleet: Workspace, kept: Kept, farm: str) -> None:
    sites = [each.inputs() for each in (small, fleet)]
    old, new = (
        (each.setup if IS_FIRST_RELEASE else each.config)(name).neighbourhood.sites
        for each, name in zip(sites, ("farm0", farm), strict=True)
    )
    renamed, stored = dict(zip(old, new, strict=True)), fleet.state(farm)
    oldest_month = (PREPARED - _RESULTS_NEEDED_FOR).tz_localize(None).to_period("M").ordinal
    for (method, *_), ((*place, content), options) in kept.items():
        if place[1] == "fit":
            # A fit names the neighbours that it reads.
            parts = json.dumps(content.outline).split('"')
            content = content._replace(outline=json.loads('"'.join(renamed.get(part, part) for part in parts)))
        if method == "keep_state" or place[1] >= oldest_month:
            getattr(stored, method)(*place, content, **options)
    getattr(stored, "flush", lambda: None)()
    (folder := fleet.store.forecasts(farm).folder).mkdir(parents=True)
    for path in small.store.forecasts("farm0").files():
        rows = pq.read_table(path)
        asset = pa.repeat(pa.scalar(farm, rows["asset"].type), len(rows))
        pq.write_table(rows.set_column(rows.schema.get_field_index("asset"), "asset", asset), folder / path.name)


def _serve_as_the_first_release(folder: Path) -> None:
    """Publish each time that is read, and print the seconds. That release's `serve` ran flows in its own process."""
    project = trial.load_project(folder)
    fleet = SimpleNamespace(folder=folder, project=project, store=Store.open(project))
    with importlib.import_module("benchmarks.live_issue").lasting_process(fleet) as seconds_for:
        for line in sys.stdin:
            print("seconds", seconds_for(pd.Timestamp(line.strip())), flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "prepare":
        prepare(Path(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
    else:
        _serve_as_the_first_release(Path(sys.argv[2]))
