"""Which column of a weather table holds what."""

from dataclasses import dataclass, field

from data_contracts.errors import MeltemiError
from tasks.nwp.quantities import WINDS, Quantity, plain, quantity_named, split_unit
from tasks.nwp.request import Request
from tasks.tabular import fold

# The first name that a table has is taken.
_KEY_NAMES = {
    "site": "site siteid sitename farm windfarm location station zoneid",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "run_time": "runtime forecastreferencetime referencetime refdatetime reftime inittime initialtime issuetime "
    "basetime analysistime run",
    "valid_time": "validtime validdatetime targettime time datetime timestamp",
    "lead_hours": "leadhours leadtime lead forecasthour hors step",
    "member": "member ensemblemember realization number",
}
USUAL_NAMES = ("site", "run_time", "valid_time", "u10", "v10", "u100", "v100")


@dataclass
class Columns:
    keys: dict[str, str] = field(default_factory=dict)
    values: dict[Quantity, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_columns(header: list[str], request: Request) -> Columns:
    """Those that the source's `columns` name, then those recognised among the rest."""
    found, named = Columns(), request.source.columns
    for role, name in named.items():
        if quantity := quantity_named(role):
            found.values[quantity] = name
        else:
            found.keys[role] = name
    taken = set(map(fold, named.values()))
    free = [name for place, name in enumerate(header, 1) if fold(name) not in taken and str(place) not in taken]
    by_word = {plain(split_unit(name)[0]).removesuffix("utc"): name for name in reversed(free)}
    for role, words in _KEY_NAMES.items():
        if role not in found.keys and (word := next((word for word in words.split() if word in by_word), None)):
            found.keys[role] = by_word[word]
    # In a table made from cfgrib's dataset, `time` is the run's.
    if "run_time" not in found.keys and by_word.get("time") not in (None, found.keys.get("valid_time")):
        found.keys["run_time"] = by_word["time"]

    heightless = []
    for name in free:
        if (quantity := quantity_named(split_unit(name)[0])) is None:
            continue
        if quantity.name in WINDS and quantity.height_m is None:
            heightless.append((quantity.name, name))
        elif quantity.height_m is None or request.wants_height(quantity.height_m):
            found.values.setdefault(quantity, name)
    if heightless:
        role, name = heightless[0]
        cure = f'Name it with its height, like columns = {{ {role}10 = "{name}" }}.'
        if not any(quantity.name in WINDS for quantity in found.values):
            raise MeltemiError(f"column {name!r} does not say at what height its wind is. {cure}")
        found.notes.append(f"column {name!r} is left out, as it does not say at what height its wind is. {cure}")
    _refuse_unusable(found, header)
    return found


def _refuse_unusable(found: Columns, header: list[str]) -> None:
    shown = ", ".join(repr(name[:30]) for name in header[:12])
    if not found.values:
        raise MeltemiError(
            f"it is not GRIB or netCDF, and as a table it has no wind among the columns {shown}. "
            'Name them, like columns = { u10 = "east", v10 = "north" }, or leave the file out of path.'
        )
    if "valid_time" not in found.keys and not {"run_time", "lead_hours"} <= found.keys.keys():
        raise MeltemiError(f'it has no valid_time among {shown}. Name it, like columns = {{ valid_time = "date" }}.')
    for (name, height_m), column in found.values.items():
        partner = {"u": "v", "v": "u", "direction": "speed"}.get(name)
        if partner and not {Quantity(partner, height_m), Quantity("speed", height_m)} & found.values.keys():
            if name == "direction" and Quantity("u", height_m) in found.values:
                continue
            raise MeltemiError(
                f"it has {column!r} but no {partner} at {height_m:g} m, and one component is no wind. "
                f"Add the column, or name it in columns.{partner}{height_m:g}."
            )
