"""The commented project file that `meltemi init` writes."""

from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME
from tasks.store.files import atomic

_TEMPLATE = """\
# A Meltemi project. Fit it to your files, then run `meltemi check`.
# Paths are globs, relative to this file or absolute.

[forecast]
every = "6h"       # issue times, counted from 00:00 UTC
horizon = "48h"
step = "1h"        # or 10min, 15min, 20min, 30min
quantiles = [0.025, 0.075, 0.25, 0.5, 0.75, 0.925, 0.975]
# models = ["wppt"]    # the members to run and combine; this one alone is the quickest

# Weather forecasts: any number of sources, or none.
[nwp.weather]
{nwp}
delay = "6h"       # a past run counts as available this long after its run time

[farms.my_farm]
{capacity}
# With grids and feeds these three are needed. In a table, the farm's rows are those of its `site`.
# latitude = 41.3
# longitude = -8.0
# hub_height_m = 80
# site = "my_farm"     # by default the farm's name

# Measurements. Without them a farm is forecast from a generic power curve.
[farms.my_farm.scada]
{scada}

# [regions.north]
# farms = ["my_farm"]    # with a `scada` table of its own if the total is metered

# [loads.island]
# timezone = "Atlantic/Canary"
# holidays = "ES-CN"
# scada = {{ path = "load/*.csv", time = "time", power = "demand", unit = "MW", stamp = "end" }}

# [systems.grid]       # net load, for `meltemi reserve`
# load = "island"
# wind = ["north"]

# [markets.day_ahead]  # for `meltemi bid`
# timezone = "Europe/Madrid"
# gate_closure = "12:00"
# surplus_cost = 10    # per MWh of imbalance
# shortfall_cost = 25

# [operations]
# deliver_to = "outbox"    # a file for each issue
# webhook = "https://example.org/alarms"
# retention = "60d"        # for checkpoints and Prefect's records
"""

_NWP = """\
path = "nwp/*"     # GRIB, netCDF or a table; or, in place of a path, feed = "ecmwf" or "gfs"\
"""

_SCADA = """\
path = "scada/*.csv"
time = "time"      # the names of the columns
power = "power"
unit = "MW"        # or W, kW; for energy per interval Wh, kWh, MWh
stamp = "end"      # whether a time marks the start or the end of its interval
# counter = true   # if `power` is a running total of energy
# timezone = "Europe/Lisbon"    # for times without an offset
# wind_speed = "wind"\
"""


def write_template(folder: Path, scada: Path | None = None) -> Path:
    """Write the project file. With a `scada` file, the measurements' settings are proposed from it."""
    file = folder / FILE_NAME
    if file.exists() or file.is_symlink():
        raise MeltemiError(f"{file} exists already. Edit it, or move it away first.")
    keys, capacity = _SCADA, "capacity_mw = 20.0     # installed capacity: put in yours"
    if scada:
        from tasks.scada.proposal import propose

        keys, highest_mw = propose(scada, folder)
        capacity = f"capacity_mw = {highest_mw}     # the file's highest power: put in the installed capacity"
    with atomic(file) as scratch:
        scratch.write_text(_TEMPLATE.format(nwp=_NWP, scada=keys, capacity=capacity), encoding="utf-8")
    return file
