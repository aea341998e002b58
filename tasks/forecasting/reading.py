"""Looks at a store's models without changing it, so no lock is needed."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from data_contracts.project import Project
from models.replay.clock import month_of
from models.replay.engine import Replay
from models.wind.systems.wppt_curve import AdaptivePowerCurve
from tasks.forecasting.workspace import Workspace
from tasks.store import Store

_CURVE_SPEEDS_MS = np.arange(0, 22.25, 0.25)


def trial_replay(project: Project, store: Store) -> Replay:
    """A replay over the store's inputs that keeps its results in memory, and in which a failing model raises."""
    return Replay(Workspace.open(project, store).inputs())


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
