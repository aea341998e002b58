"""From readings to flagged measurements on the forecast step."""

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats
from models.quality.averaging import average
from models.quality.flagging import FlagTests, flag_farm, flag_load
from models.quality.samples import Samples
from tasks.scada.meter import Meter
from tasks.store.seconds import as_times


def judge(samples: Samples, meter: Meter, forecast_ms: Floats | None = None) -> FlagTests:
    if not meter.source.guards:
        return FlagTests()
    if meter.is_load:
        return flag_load(samples)
    installed = planned = np.full(len(samples), np.nan)
    if meter.plan:
        installed = meter.plan.most_installed_mw(samples.start_s, samples.end_s)
        planned = meter.plan.mean_available_mw(samples.start_s, samples.end_s)
    return flag_farm(samples, installed, planned, forecast_ms, meter.export_limit_mw)


def measurements(samples: Samples, tests: FlagTests, meter: Meter, step_s: int, after_s: int) -> pd.DataFrame:
    """The rows of the intervals that end after a time. One that the samples have only begun is left for later."""
    ends = np.arange(after_s // step_s + 1, -(-samples.end_s[-1] // step_s) + 1) * step_s
    ends = ends if len(ends) else np.array([(after_s // step_s + 1) * step_s])
    made = average(samples, tests, ends, step_s, meter.delay_s, meter.source.min_coverage)
    times = {name: as_times(seconds) for name, seconds in made.times.items()}
    rows = pd.DataFrame({"end": times.pop("end"), **made.values, "flags": made.flags, **times})
    return rows[(ends <= samples.end_s[-1]) | rows["power_mw"].notna()]
