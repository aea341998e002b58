"""When a weather source is stale. A forecast's status, `meltemi status` and the alarms all use this one rule."""

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.project.nwp import NwpSource

# In seconds. An older run covers no interval, however long the horizon.
OLDEST_USABLE_RUN = 17 * 86400
# How many of the newest usable runs the rule looks at.
RUNS_FOR_CYCLE = 5
_CYCLE_OF_A_LONE_RUN_S = 86400


def nwp_stale_from_s(source: NwpSource, run_time_s: Floats, known_at_s: Floats) -> Floats:
    """Return the time from which the newest run is stale, for each row of runs; NaN for a row with none.

    The arrays are [row, `RUNS_FOR_CYCLE`] in seconds since 1970, newest run first, and padded with NaN. A run is stale
    once it is older than the source's `stale_after`. Without that key, it is stale when the next one is due: one
    cycle after it arrived. Here, runs come every 6 hours, and that of 18:00 arrived at 23:00:

    >>> runs_s = 3600 * np.array([[18, 12, 6, 0, np.nan]])
    >>> nwp_stale_from_s(NwpSource(path="nwp/*"), runs_s, runs_s + 5 * 3600) / 3600
    array([29.])
    """
    if source.stale_after is not None:
        return run_time_s[:, 0] + source.stale_after.total_seconds() + 1
    # The second longest of the last gaps: one lost run does not stretch the cycle, nor uneven cycles shorten it.
    gaps = -np.sort(np.diff(run_time_s, axis=1), axis=1)
    cycle = np.nan_to_num(np.where(np.isnan(gaps[:, 1]), gaps[:, 0], gaps[:, 1]), nan=_CYCLE_OF_A_LONE_RUN_S)
    return np.asarray(np.maximum(known_at_s[:, 0], run_time_s[:, 0] + source.delay.total_seconds()) + cycle)
