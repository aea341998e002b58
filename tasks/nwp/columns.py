"""What the columns of a weather table hold, going by their names."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from data_contracts.errors import MeltemiError
from tasks.nwp.quantities import (
    HOW_TO_NAME,
    WINDS,
    Quantity,
    listed,
    looks_like_wind,
    plain,
    quantity_named,
    split_unit,
)
from tasks.nwp.request import WeatherRequest
from tasks.tabular import fold

# The first name that a table has is taken.
_KEY_NAMES = {
    "site": "site siteid sitename farm windfarm location station zoneid",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "run_time": "runtime forecastreferencetime referencetime refdatetime reftime inittime initialtime issuetime "
    "basetime analysistime run",
    "valid_time": "validtime validdatetime validdate targettime time datetime timestamp",
    "lead_hours": "leadhours leadtime lead forecasthour hors step",
    "member": "member ensemblemember realization number",
    "location_id": "locationid",
}
_MEMBER = re.compile(r"[_ .-](?:member|mem|ens)[_ ]?(\d{1,3})(?![^\W_])|[_-]m(\d{1,3})$", re.IGNORECASE)
_PREVIOUS_DAY = re.compile(r"[_ ]previous[_ ]day(\d)", re.IGNORECASE)
# How the names of Open-Meteo's models begin.
_MODELS = (
    "best_match|ecmwf|era5|cerra|gfs|ncep|icon|dwd|gem|cmc|jma|kma|meteofrance|arpege|arome|metno|knmi|dmi|ukmo|bom|cma"
    "|italia_meteo|meteoswiss|geosphere"
)


class Content(NamedTuple):
    """What a column of values holds."""

    quantity: Quantity
    member: int | None = None
    # The column comes from runs that are at least so many days older than each valid time.
    days_before: int = 0


@dataclass
class TableColumns:
    keys: dict[str, str] = field(default_factory=dict)
    values: dict[Content, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def has_wind(self) -> bool:
        return any(content.quantity.name in WINDS for content in self.values)


def unit_of(name: str) -> str | None:
    """Return the unit in a column's name, also where a member's number follows it."""
    return split_unit(name)[1] or split_unit(_MEMBER.sub("", name))[1]


def content_named(name: str, chosen_model: str | None = None) -> tuple[Content | None, str]:
    """Return what a column holds, and the model that its name ends with, if any.

    >>> content_named("wind_speed_80m_member02_icon_eu (km/h)")
    (Content(quantity=Quantity(name='speed', height_m=80.0), member=2, days_before=0), 'icon_eu')
    """
    member, days = _MEMBER.search(name) or _MEMBER.search(split_unit(name)[0]), _PREVIOUS_DAY.search(name)
    rest = split_unit(_PREVIOUS_DAY.sub("", _MEMBER.sub("", name)))[0]
    rest = _MEMBER.sub("", rest).strip()
    models = f"{_MODELS}|{re.escape(chosen_model)}" if chosen_model else _MODELS
    model = re.search(rf"[_ ]((?:{models})[\w ]*)$", rest, re.IGNORECASE)
    if (quantity := quantity_named(split_unit(rest[: model.start()])[0] if model else rest)) is None:
        return None, ""
    content = Content(quantity, int(member[1] or member[2]) if member else None, int(days[1]) if days else 0)
    return content, model[1].lower().replace(" ", "_") if model else ""


def find_columns(header: list[str], request: WeatherRequest) -> TableColumns:
    """Find the columns that the source's `columns` name, then those recognised among the rest."""
    found, source = TableColumns(), request.source
    # A user may name a column without its unit.
    whole_names = {fold(split_unit(name)[0]): name for name in reversed(header)}
    spelled = set(map(fold, header))
    for role, written in source.columns.items():
        name = written if fold(written) in spelled else whole_names.get(fold(written), written)
        if quantity := quantity_named(role):
            days = _PREVIOUS_DAY.search(name)
            if request.wants(quantity.name):
                found.values[Content(quantity, None, int(days[1]) if days else 0)] = name
        else:
            found.keys[role] = name
    taken = set(map(fold, [*found.keys.values(), *found.values.values()]))
    free = [name for place, name in enumerate(header, 1) if fold(name) not in taken and str(place) not in taken]
    _find_keys(found, free)

    contents = {name: content_named(name, source.model) for name in free if name not in found.keys.values()}
    contents = {name: item for name, item in contents.items() if not item[0] or request.wants(item[0].quantity.name)}
    if request.wants_radiation and "r" in contents:
        # ECMWF's short name, which is too short to trust in any table.
        contents["r"] = Content(Quantity("humidity")), ""
    model = _chosen_model(found, list(contents.values()), source.model)
    heightless, left_out = [], []
    # The chosen model's columns come before those that name none.
    for name, (content, its_model) in sorted(contents.items(), key=lambda item: not item[1][1]):
        if content is None or its_model not in ("", model):
            left_out += [name] * (looks_like_wind(name) and not (content and source.model))
        elif content.quantity.name in WINDS and content.quantity.height_m is None:
            heightless.append((content.quantity.name, name))
        elif content.quantity.height_m is None or request.wants_height(content.quantity.height_m):
            if found.values.setdefault(content, name) != name and content.quantity.name in WINDS:
                left_out.append(name)
        else:
            left_out.append(name)
    if heightless:
        role, name = heightless[0]
        cure = f'Name it with its height, like columns = {{ {role}10 = "{name}" }}.'
        if not found.has_wind:
            raise MeltemiError(f"column {name!r} does not say at what height its wind is. {cure}")
        found.notes.append(f"column {name!r} is left out, as it does not say at what height its wind is. {cure}")
        left_out += [name for _, name in heightless[1:]]
    found.notes += request.left_out_notes(left_out)
    _keep_previous_runs(found)
    _refuse_unusable(found, header)
    return found


def _find_keys(found: TableColumns, free: list[str]) -> None:
    by_word = {plain(split_unit(name)[0]).removesuffix("utc"): name for name in reversed(free)}
    for role, words in _KEY_NAMES.items():
        if role not in found.keys and (word := next((word for word in words.split() if word in by_word), None)):
            found.keys[role] = by_word[word]
    # In a table made from cfgrib's dataset, `time` is the run's.
    if "run_time" not in found.keys and by_word.get("time") not in (None, found.keys.get("valid_time")):
        found.keys["run_time"] = by_word["time"]
    # Beside a lead, a `date` could be either time.
    if "date" in by_word and "lead_hours" not in found.keys and "hour" not in by_word:
        found.keys.setdefault("valid_time", by_word["date"])


def _chosen_model(found: TableColumns, contents: list[tuple[Content | None, str]], wanted: str | None) -> str:
    """Return the model whose columns are read; empty for only those that name none."""
    of_winds = list(dict.fromkeys(model for content, model in contents if content and content.quantity.name in WINDS))
    models = [model for model in of_winds or dict.fromkeys(model for _, model in contents) if model]
    if wanted and wanted.lower() in models:
        return wanted.lower()
    if not models or (not wanted and (found.has_wind or "" in of_winds)):
        return ""
    if wanted or len(models) > 1:
        what = f"no model {wanted!r}, only" if wanted else "several models:"
        raise MeltemiError(
            f'it holds {what} {", ".join(models)}. Choose one, like model = "{models[0]}" (--model on the command '
            "line). To use more, give each a source of its own."
        )
    return models[0]


def _keep_previous_runs(found: TableColumns) -> None:
    """Leave out the newest values where older runs stand beside them, as they belong to no one run."""
    if any(content.days_before for content in found.values):
        newest = [found.values.pop(content) for content in list(found.values) if not content.days_before]
        if newest:
            found.notes.append(
                f"only its previous_day columns are read, and not {listed(newest)}, which would look ahead."
            )


def _refuse_unusable(found: TableColumns, header: list[str]) -> None:
    shown = listed(header)
    if not found.values:
        raise MeltemiError(
            f"it is not GRIB or netCDF, and as a table it has no wind among the columns {shown}. "
            f"{HOW_TO_NAME} Or leave the file out of path."
        )
    if "valid_time" not in found.keys and not {"run_time", "lead_hours"} <= found.keys.keys():
        raise MeltemiError(f'it has no valid_time among {shown}. Name it, like columns = {{ valid_time = "date" }}.')
    quantities = {content.quantity: column for content, column in found.values.items()}
    for (name, height_m), column in quantities.items():
        partner = {"u": "v", "v": "u", "direction": "speed"}.get(name)
        if partner and not {Quantity(partner, height_m), Quantity("speed", height_m)} & quantities.keys():
            if name == "direction" and Quantity("u", height_m) in quantities:
                continue
            raise MeltemiError(
                f"it has {column!r} but no {partner} at {height_m:g} m, and one component is no wind. "
                f"Add the column, or name it in columns.{partner}{height_m:g}."
            )
