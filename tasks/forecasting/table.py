"""The rows of the forecast table, from the replay's arrays."""

import time
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.tables import (
    POSSIBLE_STAGE,
    PUBLISHED_MODEL,
    REFERENCE_MODELS,
    STATUSES,
    WIND_STAGE,
    quantile_column,
)
from models import pipeline
from models.combined.issued import OF_REAL_OUTPUT, possible
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from tasks.forecasting.status import ForecastStatus

_VERSION = version("meltemi")


def forecast_table(view: AsOfView, forecasts: Mapping[str, Forecast], about: ForecastStatus, settings: str) -> pa.Table:
    config, shape = view.config, (len(forecasts), *view.shape)
    levels = config.project.forecast.quantiles
    values = np.stack([_in_mw(view, forecast, levels) for forecast in forecasts.values()], axis=1)

    def spread(part: NDArray[Any] | float) -> NDArray[Any]:
        return np.broadcast_to(part, shape).ravel()

    def texts(choices: Sequence[str], chosen: NDArray[Any] | int = 0) -> Any:
        return pa.array(choices, pa.large_string()).take(spread(chosen))

    def times(seconds: NDArray[Any]) -> Any:
        return pa.array(spread(seconds.astype("M8[s]").astype("M8[us]")), pa.timestamp("us", "UTC"), from_pandas=True)

    notes = ["; ".join(notes) for name in forecasts for notes in _notes(view, name, about)]
    age_h = view.output_age_h()
    columns = {
        "asset": texts([config.asset]),
        "kind": texts([config.kind]),
        "model": texts(list(forecasts), np.arange(len(forecasts))[:, None, None]),
        "issue_time": times(view.issues[:, None]),
        "valid_start": times(view.ends - config.step_s),
        "valid_end": times(view.ends),
        "lead_hours": spread(config.leads_h),
        **{name: part.ravel() for name, part in zip(["mean", *map(quantile_column, levels)], values, strict=True)},
        "status": texts(STATUSES, about.status),
        "notes": texts(notes, np.arange(len(notes)).reshape(len(forecasts), -1, 1)),
        "scada_age_hours": spread(np.where(np.isfinite(age_h), age_h, np.nan)[:, None]),
        "published_at": times(np.array(int(time.time()))),
        "nwp_run": times(about.nwp_run),
        "risk_index": spread(_risk_index(view)),
        "settings": texts([settings]),
        "meltemi_version": texts([_VERSION]),
        "possible_mw": np.stack([_possible_mw(view, name) for name in forecasts]).ravel(),
    }
    if config.kind == "farm":
        columns |= _wind_columns(view, list(forecasts), levels)
    # A number that is missing is stored as null.
    return pa.table(
        {
            name: pa.array(each, from_pandas=True) if isinstance(each, np.ndarray) else each
            for name, each in columns.items()
        }
    )


def _wind_columns(view: AsOfView, models: list[str], levels: Sequence[float]) -> dict[str, NDArray[np.float32]]:
    """A farm has one wind, so only the published model's rows hold it. Rounded to 1 cm/s, it packs well."""
    names = ["nwp_wind_ms", "wind_ms", *(f"wind_{quantile_column(level)}" for level in levels)]
    raw = mean_of_present([view.weather("speed", source) for source in view.config.sources], view.shape)
    wind = view.forecast(WIND_STAGE)
    values = np.full((len(names), len(models), *view.shape), np.nan, np.float32)
    values[0, models.index(PUBLISHED_MODEL)] = raw.round(2)
    if wind.quantiles is not None:
        values[1:, models.index(PUBLISHED_MODEL)] = _at_levels(wind, levels).round(2)
    return dict(zip(names, values.reshape(len(names), -1), strict=True))


def _at_levels(forecast: Forecast, levels: Sequence[float]) -> Floats:
    """[mean and levels, issue, lead]."""
    assert forecast.quantiles is not None
    place = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
    below = np.minimum(place.astype(int), len(LEVELS) - 2)
    low, high = (forecast.quantiles[..., at].astype(float) for at in (below, below + 1))
    return np.concatenate([forecast.mean[None], np.moveaxis(low + (place - below) * (high - low), -1, 0)])


def _in_mw(view: AsOfView, forecast: Forecast, levels: Sequence[float]) -> NDArray[np.float32]:
    values = (_at_levels(forecast, levels) * view.capacity_mw()).astype(np.float32)
    if not view.config.has_capacity:
        return values
    return _within(values, view.ceiling_mw())


def _possible_mw(view: AsOfView, name: str) -> NDArray[np.float32]:
    published = name == PUBLISHED_MODEL
    if not view.config.has_capacity or (pipeline.combination(view.config) if published else name) in OF_REAL_OUTPUT:
        return np.full(view.shape, np.nan, np.float32)
    forecast = view.forecast(POSSIBLE_STAGE) if published else view.cached(possible, name)
    return _within((forecast.mean.astype(np.float32) * view.capacity_mw()).astype(np.float32), view.capacity_mw())


def _within(values: NDArray[np.float32], most_mw: Floats) -> NDArray[np.float32]:
    """Single precision must not round a full farm up past its capacity or its limit."""
    values = np.minimum(values, most_mw.astype(np.float32))
    return np.where(values > most_mw, np.nextafter(values, np.float32(0)), values)


def _notes(view: AsOfView, name: str, about: ForecastStatus) -> list[list[str]]:
    if name == PUBLISHED_MODEL or name in REFERENCE_MODELS:
        return about.notes
    filled = np.isnan(view.forecast(name).mean).sum(axis=1)
    return [notes + ["filled in by another model"] * bool(gap) for notes, gap in zip(about.notes, filled, strict=True)]


def _risk_index(view: AsOfView) -> Floats | float:
    return view.forecast("risk_index").mean if view.config.is_wind else np.nan
