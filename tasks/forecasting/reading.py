"""Looks at a store's models without changing it, so no lock is needed."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from data_contracts.project import Project
from models import registry
from models.region.linear import LinearUpscaling
from models.replay.clock import month_of
from models.replay.engine import Replay
from models.solar.clear_sky import Plant
from models.solar.physical import Physical
from models.wind.systems.wppt_curve import AdaptivePowerCurve
from tasks.forecasting.workspace import Workspace
from tasks.store import Store

_CURVE_SPEEDS_MS = np.arange(0, 22.25, 0.25)


def trial_replay(project: Project, store: Store) -> Replay:
    """A replay over the store's inputs that keeps its results in memory, and in which a failing model raises."""
    return Replay(Workspace.open(project, store).inputs(), registry.make)


def learned_power_curve(project: Project, store: Store, farm: str) -> pd.DataFrame | None:
    """Expected power by corrected forecast speed, as learned by the end of the month of the latest issue."""
    latest: datetime | None = store.forecasts(farm).latest_issue() if farm in project.farms else None
    replay = Workspace.open(project, store).replay(writing=False)
    if latest is None or not project.nwp or replay.inputs.first_measurement(farm) is None:
        return None
    curve = replay.adapted(farm, "wppt_curve", int(month_of(int(latest.astimezone(UTC).timestamp()))) + 1)
    assert isinstance(curve, AdaptivePowerCurve)
    power_mw = curve.share_at(_CURVE_SPEEDS_MS) * project.farms[farm].capacity_mw
    return pd.DataFrame({"speed_ms": _CURVE_SPEEDS_MS, "power_mw": power_mw})


def fitted_plant(project: Project, store: Store, asset: str) -> Plant | None:
    """A solar plant's position and panels, as fitted by its latest issue."""
    latest = store.forecasts(asset).latest_issue()
    replay = Workspace.open(project, store).replay(writing=False)
    fit = replay.in_force(asset, "solar_physical", int(latest.timestamp())) if latest else None
    return fit.plant if isinstance(fit, Physical) else None


def reference_farms(project: Project, store: Store, region: str) -> pd.DataFrame | None:
    """A row for each farm, as of the latest issue: its rank, the error with the farms up to it, and its weight."""
    latest = store.forecasts(region).latest_issue()
    replay = Workspace.open(project, store).replay(writing=False)
    fit = replay.in_force(region, "upscale_linear", int(latest.timestamp())) if latest else None
    if not isinstance(fit, LinearUpscaling) or not replay.inputs.config(region).has_meter:
        return None
    found, farms = fit.references, project.farms_in(region)
    weights = fit.weights(np.arange(len(found.farms)) < found.count)
    table = pd.DataFrame({"farm": farms}, farms).assign(
        rank=pd.Series(range(1, len(found.ranked) + 1), found.ranked),
        error=pd.Series(found.errors, found.ranked),
        weight=pd.Series(weights[:-1], found.farms).reindex(farms, fill_value=0.0),
        **{
            key: np.array([getattr(project.farms[farm], key) for farm in farms], float)
            for key in ("latitude", "longitude")
        },
    )
    return table.assign(chosen=table["rank"] <= found.count).reset_index(drop=True)
