"""Synthetic weather and measurements, written straight into a store, for tests of the models."""

import tomllib
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from data_contracts.project import Project
from data_contracts.tables import TIME
from models.weather.generic_curve import generic_share
from tasks.contracts import inputs
from tasks.forecasting import jobs, planning
from tasks.forecasting.reading import trial_replay
from tasks.store import Store

START = pd.Timestamp("2021-01-01", tz="UTC")
HOUR = pd.Timedelta("1h")
METER = '{ path = "none.csv", time = "time", power = "power", unit = "MW", stamp = "end" }'


def day(number):
    return START + pd.Timedelta(days=number)


def seconds(times):
    return pd.DatetimeIndex(times).as_unit("s").asi8


def wandering(rng, count, memory_h):
    """Hourly noise with unit variance."""
    kept = np.exp(-1 / memory_h)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count))


def true_wind(days, seed=0):
    """Hourly u, v and speed, indexed by time."""
    rng, times = np.random.default_rng(seed), pd.date_range(START, periods=(days + 4) * 24, freq="h")
    u, v = 2 + 5.5 * wandering(rng, len(times), 30), 5.5 * wandering(rng, len(times), 30)
    return pd.DataFrame({"u": u, "v": v, "speed": np.hypot(u, v)}, times)


def weather_runs(wind, days, error_ms=1.0, seed=1, every="12h", leads=60):
    """Runs of that wind at 100 m, each with its own wandering error."""
    rng, runs = np.random.default_rng(seed), []
    for run_time in pd.date_range(START, day(days), freq=every):
        part = wind[run_time : run_time + leads * HOUR]
        u, v = (part[name].to_numpy() + error_ms * wandering(rng, len(part) + 30, 8)[30:] for name in "uv")
        columns = {"valid_time": part.index, "u_100m": u, "v_100m": v, "speed_100m": np.hypot(u, v)}
        runs.append(pd.DataFrame({"run_time": run_time, "known_at": run_time, **columns}))
    return pd.concat(runs, ignore_index=True)


def interval_means(hourly):
    return ((hourly + hourly.shift()) / 2).iloc[1:]


def farm_power(wind, capacity_mw=10, gain=1.0):
    speed = interval_means(wind.speed)
    return pd.Series(capacity_mw * generic_share(gain * speed.to_numpy()), speed.index)


def measurement_rows(power_mw, late=timedelta(0), **columns):
    never = pd.Series(pd.NaT, power_mw.index, dtype=TIME)
    rows = {"power_mw": power_mw, "flags": 0, "known_at": power_mw.index + late, "flagged_at": never}
    return pd.DataFrame({**rows, "invalid_at": never, **columns}).rename_axis("end").reset_index()


def run_stages(job):
    """What the pipeline's tasks do with a job, without Prefect. Returns the outcome of `compute_intervals`."""
    if job.asset in job.workspace.project.farms:
        jobs.correct_wind(job)
    jobs.run_members(job)
    outcome = jobs.compute_intervals(job)
    jobs.publish(job)
    if outcome.failure:
        raise outcome.failure
    return outcome


@dataclass
class Scratch:
    """A project whose inputs are put straight into its store."""

    project: Project
    store: Store

    @classmethod
    def of(cls, folder: Path, toml: str):
        project = Project.parse(tomllib.loads(toml), folder / "meltemi.toml")
        store = Store.open(project)
        with store.writing():
            return cls(project, store)

    @classmethod
    def farm(cls, folder: Path, forecast='models = ["wppt"]', meter=METER, more=""):
        """One 10 MW farm `a` with the source `nwp`."""
        farm = f"[farms.a]\ncapacity_mw = 10\n{f'scada = {meter}' if meter else ''}"
        return cls.of(folder, f'[forecast]\n{forecast}\n[nwp.nwp]\npath = "none.csv"\n{farm}\n{more}')

    def weather(self, runs, site="a", source="nwp"):
        self.store.weather(source, site).write(runs)
        return self

    def measured(self, power_mw, asset="a", **options):
        self.store.measurements(asset).write(measurement_rows(power_mw, **options))
        return self

    def validate(self):
        """What `validate_inputs` does, without Prefect. Returns its findings."""
        groups = inputs.unvalidated(self.project, self.store)
        return [found for group in groups for found in inputs.validate(self.project, self.store, group)]

    def replay(self):
        return trial_replay(self.project, self.store)

    def backfill(self, start, end=None, **options):
        times = self.project.forecast.scheduled(start, end) if end else [start]
        return [run_stages(job) for job in planning.plan(self.project, self.store, times, **options)]

    def published(self, asset="a", model="combined"):
        return self.store.forecasts(asset).read(models=[model])
