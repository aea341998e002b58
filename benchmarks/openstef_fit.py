"""Prints the seconds that OpenSTEF's LightGBM workflow takes to fit nine quantiles. `refit.py` runs it."""

import sys
import time
from datetime import timedelta

import numpy as np
import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime, Quantile
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

HOUR = timedelta(hours=1)

rows = pd.read_parquet(sys.argv[1]).rename_axis("timestamp")
settings = ForecastingWorkflowConfig(
    model_id="farm",
    model="lgbm",
    quantiles=[Quantile(tenths / 10) for tenths in range(1, 10)],
    sample_interval=HOUR,
    horizons=[LeadTime(24 * HOUR)],
    mlflow_storage=None,
)
data = TimeSeriesDataset(rows.assign(windspeed=np.hypot(rows["u100"], rows["v100"])), HOUR)
began = time.perf_counter()
create_forecasting_workflow(settings).fit(data)
print(time.perf_counter() - began)
