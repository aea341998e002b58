"""The commented project file that `meltemi init` writes."""

import json
import re
from dataclasses import dataclass
from math import inf
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from data_contracts.times import format_time
from tasks.nwp.feeds.catalog import first_run
from tasks.outputs.first_farm import ExportFacts, FirstFarm, check_capacity, in_words, position_doubts
from tasks.store.files import atomic
from tasks.store.project_file import parse_project

_FIT_IT = "Fit it to your files, then run `meltemi check`."
_TEMPLATE = """\
# A Meltemi project. {first_step}
# Paths are globs, relative to this file or absolute.

[forecast]
every = "6h"       # issue times, counted from 00:00 UTC
horizon = "48h"
step = "1h"        # or 10min, 15min, 20min, 30min
quantiles = [0.025, 0.075, 0.25, 0.5, 0.75, 0.925, 0.975]
# models = ["{quickest}"]    # the members to run and combine; this one alone is the quickest

# Weather forecasts: any number of sources, or none.
[nwp.weather]
{nwp}

[{kind}.{name}]
{farm}
# site = {quoted_name}     # the name of its weather; by default the farm's

# Measurements. Without them {unmeasured}.
{scada}

{others}

# [loads.island]
# timezone = "Atlantic/Canary"
# holidays = "ES-CN"
# scada = {{ path = "load/*.csv", time = "time", power = "demand", unit = "MW", stamp = "end" }}

# [systems.grid]       # net load, for `meltemi reserve`
# load = "island"
# {part}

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

_WIND = {
    "kind": "farms",
    "quickest": "wppt",
    "unmeasured": "a farm is forecast from a generic power curve",
    "others": "# [regions.north]\n# farms = [{}]    # with a `scada` table of its own if the total is metered\n\n"
    "# [solar.field]\n# capacity_mw = 5    # with a position and a `scada` table, as for a farm",
    "part": 'wind = ["north"]     # and any solar plants, like solar = ["field"]',
}
_SOLAR = {
    "kind": "solar",
    "quickest": "solar_physical",
    "unmeasured": "the plant is forecast from its physics alone",
    "others": "# [farms.ridge]\n# capacity_mw = 20    # with a position and a `scada` table, as for the solar plant",
    "part": "solar = [{}]",
}
_PANELS = """\
# dc_capacity_mw = 24    # the panels' rating; capacity_mw is the inverters'
# tilt = 25              # in degrees; the measurements overrule all three
# azimuth = 180          # clockwise from north\
"""

_NWP = """\
path = "nwp/*"     # GRIB, netCDF or a table; or, in place of a path, feed = "open-meteo", "ecmwf" or "gfs"
delay = "6h"       # a past run counts as available this long after its run time\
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


_OPEN_METEO = """\
# Open-Meteo's free tier is for non-commercial use only. For any other, you need its paid key or a server of your own.
feed = "open-meteo"
model = "ecmwf_ifs"
{base_url}\
"""
_TERMS = (
    "The weather comes from Open-Meteo, whose free tier is for non-commercial use only. "
    "For any other use you need its paid key, or a server of your own."
)
# The options of `init`, by the keys that they fill.
_OPTIONS = {"latitude": "--lat", "longitude": "--lon"} | {
    key: f"--{key.replace('_', '-')}" for key in ("capacity_mw", "hub_height_m", "turbine", "timezone", "base_url")
}


@dataclass(frozen=True)
class NewProject:
    file: Path
    # What was understood, for the user to hold against what was meant.
    facts: list[str]
    warnings: list[str]


def write_template(folder: Path, farm: FirstFarm) -> NewProject:
    """Write the project file, unless it would not work. The measurements' settings are proposed from the export."""
    file = folder / FILE_NAME
    if file.exists() or file.is_symlink():
        raise MeltemiError(f"{file} exists already. Edit it, or move it away first.")
    # Options are checked before the export is read, which they would otherwise be blamed on.
    _parse(_text(farm, _SCADA + f"\ntimezone = {_quoted(farm.timezone or 'UTC')}"), file)
    new = NewProject(file, [], list(position_doubts(farm)))
    if farm.lat is not None and farm.lon is not None:
        new.facts.append(f"{farm.name} is at {in_words(farm.lat, farm.lon)}.")
    text = _with_export(farm, farm.scada, new) if farm.scada else _text(farm, None if farm.has_position else _SCADA)
    with atomic(file) as scratch:
        scratch.write_text(text, encoding="utf-8")
    if farm.has_position and not farm.base_url:
        new.warnings.append(_TERMS)
    return new


def _with_export(farm: FirstFarm, export: Path, new: NewProject) -> str:
    """Return the project file's text, and add to `new` what the export shows."""
    from tasks.scada.proposal import propose

    # A small farm's kW look like MW, unless the capacity tells them apart.
    for unit in (None, "kW", "W"):
        proposal = propose(export, new.file.parent, farm.timezone, unit)
        text = _text(farm, proposal.lines, proposal.highest_mw)
        if proposal.is_zone_guessed:
            doubt = f"The times in {export} have no offset from UTC."
            if farm.has_position:
                raise MeltemiError(f"{doubt} Give their zone, like --timezone Europe/Lisbon, or --timezone UTC.")
            new.warnings.append(f"{doubt} `timezone` is only a guess: put in their zone.")
        if not farm.has_position and farm.capacity_mw is None:
            return text
        project = _parse(text, new.file)
        source = project.plants[farm.name].scada
        assert source
        facts = ExportFacts.read(export, source)
        if not (proposal.is_unit_guessed and facts.peak_mw > 100 * (farm.capacity_mw or inf)):
            break
    assert source
    new.warnings.extend(check_capacity(farm, facts, source))
    new.facts.append(
        f"Its power is {source.power[0]!r}, in {source.unit}, from {format_time(facts.first)} to "
        f"{format_time(facts.last)}, with peaks of {facts.peak_mw:.4g} MW. Times mark each interval's {source.stamp}."
    )
    if (archive := first_run(project.nwp["weather"])) and facts.last <= archive:
        new.warnings.append(
            f"The archive of weather runs begins on {archive:%Y-%m-%d}, after the last measurement. "
            "Add a later export, since the models can learn little from this one."
        )
    if farm.capacity_mw is None:
        new.warnings.append("`capacity_mw` is only the export's highest power: put in the installed capacity.")
        return _text(farm, proposal.lines, float(f"{max(proposal.highest_mw, facts.peak_mw):.3g}"))
    return text


def _text(farm: FirstFarm, scada: str | None, highest_mw: float | None = None) -> str:
    """Return the project file. Without `scada`, that table is only a comment."""
    capacity = "20.0     # installed capacity: put in yours"
    if highest_mw:
        capacity = f"{highest_mw}     # the file's highest power: put in the installed capacity"
    keys = [
        f"capacity_mw = {capacity if farm.capacity_mw is None else farm.capacity_mw}",
        *["# With grids and feeds the position is needed. In a table, the farm's rows are those of its `site`."]
        * (not farm.has_position),
        _key("latitude", farm.lat, "41.3"),
        _key("longitude", farm.lon, "-8.0"),
    ]
    if farm.solar:
        keys.append(_PANELS)
        scada = scada and scada.replace('\n# wind_speed = "wind"', "")
    else:
        curve = '"V90/2000"    # its power curve, until the measurements teach a better one'
        keys += [_key("hub_height_m", farm.hub_height_m, "80"), _key("turbine", farm.turbine, curve)]
    words = {key: text.format(_quoted(farm.name)) for key, text in (_SOLAR if farm.solar else _WIND).items()}
    base_url = _key("base_url", farm.base_url, '"http://localhost:8080"    # a server of your own')
    name = farm.name if re.fullmatch(r"[A-Za-z0-9_-]+", farm.name) else _quoted(farm.name)
    table = f"[{words['kind']}.{name}.scada]\n{scada or _SCADA}"
    return _TEMPLATE.format(
        **words,
        first_step="Run `meltemi serve` in this folder." if farm.has_position else _FIT_IT,
        nwp=_OPEN_METEO.format(base_url=base_url) if farm.has_position else _NWP,
        name=name,
        quoted_name=_quoted(farm.name),
        farm="\n".join(keys),
        scada=table if scada else re.sub(r"(?m)^(?!#)", "# ", table),
    )


def _key(key: str, value: str | float | None, example: str) -> str:
    if value is None:
        return f"# {key} = {example}"
    return f"{key} = {_quoted(value) if isinstance(value, str) else float(value)}"


def _quoted(text: str) -> str:
    """A JSON string is also one of TOML."""
    return json.dumps(text, ensure_ascii=False)


def _parse(text: str, file: Path) -> Project:
    """Return the project, or raise its fault under the name of the option that caused it."""
    from models.registry import check_names

    try:
        check_names(project := parse_project(text, file))
    except MeltemiError as error:
        message = str(error).removeprefix(f"{file}: ")
        for key, option in _OPTIONS.items():
            message = re.sub(rf"^(farms|solar|nwp)\.\S*\.{key}\b", option, message)
        raise MeltemiError(message) from None
    return project
