"""A scratch project filled through the real ingest, and the scores that the benchmarks share."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.public_data import CAPACITY_MW
from models import registry
from models.replay.asset_config import AssetConfig
from models.replay.engine import Replay
from models.replay.model import Model
from models.replay.results import LEVELS
from models.replay.view import AsOfView
from models.uncertainty.shapes import at_levels
from tasks.forecasting import jobs, planning
from tasks.forecasting.workspace import Workspace
from tasks.nwp.ingest import ingest_weather
from tasks.scada.ingest import ingest_measurements
from tasks.store import Store
from tasks.store.project_file import load_project

TWICE_DAILY = 'every = "12h"\nhorizon = "48h"\n'
DAY_AHEAD = 'every = "24h"\nhorizon = "24h"\n'
PERCENTILES = np.arange(1, 100) / 100


def meter(column: str, more: str = "") -> str:
    return f'scada = {{ path = "scada/*", time = "time", power = "{column}", unit = "MW", stamp = "end"{more} }}\n'


def farms(names: Iterable[str], measured: Iterable[str] | None = None, more: str = "") -> str:
    has_meter = set(names if measured is None else measured)
    return "".join(f"[farms.{n}]\ncapacity_mw = {CAPACITY_MW}\n{meter(n, more) * (n in has_meter)}" for n in names)


class Trial:
    def __init__(self, forecast: str, assets: str, power: pd.DataFrame, weather: pd.DataFrame | None = None) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="meltemi-benchmark-"))
        atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        (self.folder / "scada").mkdir()
        source = "" if weather is None else '[nwp.nwp]\npath = "nwp*.parquet"\n'
        (self.folder / "meltemi.toml").write_text(f"[forecast]\n{forecast}\n{source}{assets}")
        if weather is not None:
            weather.to_parquet(self.folder / "nwp.parquet")
        self.project = load_project(self.folder)
        self.store = Store.open(self.project)
        self.deliver(power)

    def deliver(self, power: pd.DataFrame) -> None:
        power.rename_axis("time").reset_index().to_parquet(self.folder / f"scada/{power.index[-1]:%Y%m%d%H}.parquet")
        with self.store.writing():
            for source in self.project.nwp:
                ingest_weather(self.project, self.store, source)
            ingest_measurements(self.project, self.store)

    def replay(self, make: Callable[[AssetConfig, str], Model] = registry.make) -> Replay:
        """It keeps its results in memory."""
        return Replay(Workspace.open(self.project, self.store).inputs(), make=make)

    def issues(self, first: pd.Timestamp, last: pd.Timestamp) -> np.ndarray:
        return np.array([time.timestamp() for time in self.project.forecast.scheduled(first, last)], np.int64)

    def publish(self, first: pd.Timestamp, last: pd.Timestamp) -> None:
        """A backfill in this process, without Prefect."""
        for job in planning.plan(self.project, self.store, self.project.forecast.scheduled(first, last)):
            jobs.compute_intervals(job)
            jobs.publish(job)


def real(view: AsOfView, series: pd.Series) -> np.ndarray:
    """[issue, lead] in the models' unit. Flagged values count too."""
    ends = pd.to_datetime(view.ends.ravel(), unit="s", utc=True)
    return series.reindex(ends).to_numpy().reshape(view.shape) / view.capacity_mw()


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def pinball(quantiles: np.ndarray, observed: np.ndarray) -> float:
    """Over the 99 percentiles."""
    errors = observed[..., None] - at_levels(quantiles, np.broadcast_to(PERCENTILES, (*observed.shape, 99)))
    return float(np.nanmean(np.maximum(PERCENTILES * errors, (PERCENTILES - 1) * errors)))


def band(quantiles: np.ndarray, observed: np.ndarray, share: float) -> tuple[float, float]:
    """The share of the observations that a central band held, and its mean width."""
    low, high = (quantiles[..., np.abs(LEVELS - level).argmin()] for level in (0.5 - share / 2, 0.5 + share / 2))
    held = (observed >= low - 1e-6) & (observed <= high + 1e-6)
    return float(held[np.isfinite(observed)].mean()), float((high - low).mean())
