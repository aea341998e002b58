"""An `[nwp.NAME]` table."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from data_contracts.project.scada import FileForm, Share
from data_contracts.project.section import Duration, Section, parse_duration, suggestion

HIGHEST_LEVEL_M = 500
MOST_STEPS = 5000

# The time after which a feed's run is whole on its host, when all goes well.
FEED_DELAYS = {"ecmwf": timedelta(hours=9), "gfs": timedelta(hours=5, minutes=30)}


class OpenMeteoModel(NamedTuple):
    centre: str
    # Those at which the model itself has wind.
    heights_m: tuple[int, ...]
    delay: timedelta
    # Every run of 00, 06, 12 and 18 UTC reaches at least this far.
    shortest_h: int
    first_run: datetime = datetime(2026, 4, 2, tzinfo=UTC)


OPEN_METEO_MODELS = {
    "ecmwf_ifs": OpenMeteoModel("ECMWF", (10, 100, 200), timedelta(hours=7), 72, datetime(2024, 3, 14, tzinfo=UTC)),
    "ecmwf_ifs025": OpenMeteoModel("ECMWF", (10, 100), timedelta(hours=9), 72),
    "ecmwf_aifs025_single": OpenMeteoModel("ECMWF", (10, 100), timedelta(hours=9), 240),
    "ncep_gfs_global": OpenMeteoModel("NOAA", (10, 80, 100), timedelta(hours=7), 240),
    "ncep_hrrr_conus": OpenMeteoModel("NOAA", (10, 80), timedelta(hours=3), 36),
    "dwd_icon_global": OpenMeteoModel("DWD", (10, 80, 120, 180), timedelta(hours=6), 96),
    "dwd_icon_eu": OpenMeteoModel("DWD", (10, 80, 120, 180), timedelta(hours=4), 96),
    "dwd_icon_d2": OpenMeteoModel("DWD", (10, 80, 120, 180), timedelta(hours=3), 36),
}

_KEY_COLUMNS = ("site", "latitude", "longitude", "run_time", "valid_time", "lead_hours", "member")
_SCALAR_COLUMNS = (
    *("temperature", "humidity", "pressure", "sea_level_pressure"),
    *("ghi", "direct", "diffuse", "thermal", "top_net", "precipitation", "cloud", "cloud_water", "cloud_ice"),
)
_WIND_COLUMN = re.compile(r"(u|v|speed|direction)([1-9]\d{0,2}(?:\.\d+)?)")


class NwpUnits(Section):
    """Units of files that state none, or state them wrongly."""

    speed: Literal["m/s", "kt", "km/h", "mph"] | None = None
    direction: Literal["from", "to"] | None = None
    temperature: Literal["K", "degC", "degF"] | None = None
    radiation: Literal["W/m2", "J/m2", "Wh/m2"] | None = None


class NwpSource(FileForm):
    path: str | None = Field(None, min_length=1)
    feed: Literal["ecmwf", "gfs", "open-meteo"] | None = None
    base_url: str | None = Field(None, pattern=r"^https?://[^\s/?#]+[^\s?#]*$")
    keep_downloads: Duration = timedelta(days=2)
    delay: Duration = timedelta(0)
    # A run older than this is stale. By default: as soon as the next run is overdue.
    stale_after: Duration | None = None
    # The leads of a complete run. By default: those of earlier runs.
    steps: tuple[timedelta, ...] = ()
    heights_m: tuple[Annotated[float, Field(gt=0, le=HIGHEST_LEVEL_M)], ...] = ()
    grid_points: Literal[4, 16, 36] = 16
    # Our name for a quantity, and the file's name for its column or variable.
    columns: dict[str, str] = {}
    # Which model to ask Open-Meteo for, or to read where the names of columns end with several.
    model: str | None = Field(None, min_length=1)
    units: NwpUnits = NwpUnits()
    # For files that state no run time: a time, or a `strptime` layout to look for in their paths.
    run_time: str | None = None
    reanalysis: bool | None = None
    # What the radiation is summed or averaged over, for files that do not say, or say wrongly.
    radiation_window: Literal["run", "1h", "6h", "24h", "step", "instant"] | None = None
    # Whether u and v follow the grid's axes, for files that do not say, or say wrongly.
    grid_relative: bool | None = None
    # The contract's limits, on a week of runs.
    max_incomplete_share: Share = 0.1
    max_speed_ms: float = Field(default=70.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _feed_has_its_delay(cls, values: object) -> object:
        if isinstance(values, dict) and isinstance(feed := values.get("feed"), str) and feed in FEED_DELAYS:
            return {"delay": FEED_DELAYS[feed], **values}
        if isinstance(values, dict) and values.get("feed") == "open-meteo":
            values = {"model": "ecmwf_ifs", **values}
            if model := OPEN_METEO_MODELS.get(str(values["model"])):
                return {"delay": model.delay, **values}
        return values

    @field_validator("steps", mode="before")
    @classmethod
    def _expand_steps(cls, written: object) -> tuple[timedelta, ...]:
        leads: set[timedelta] = set()
        for item in written if isinstance(written, list | tuple) else [written]:
            if not isinstance(item, str) or not (match := re.fullmatch(r"(.+) to (.+) by (.+)", item)):
                leads.add(parse_duration(item))
                continue
            first, last, step = map(parse_duration, match.groups())
            if not step or last < first or (last - first) % step or (last - first) // step > MOST_STEPS:
                raise ValueError(f'{item!r} is not a range of up to {MOST_STEPS} steps, like "0h to 48h by 3h".')
            leads.update(first + count * step for count in range((last - first) // step + 1))
        return tuple(sorted(leads))

    @field_validator("columns")
    @classmethod
    def known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in (*_KEY_COLUMNS, *_SCALAR_COLUMNS) and not _WIND_COLUMN.fullmatch(role):
                examples = (*_KEY_COLUMNS, *_SCALAR_COLUMNS, "u10", "v10", "speed100", "direction100")
                raise ValueError(f"unknown key {role!r}. {suggestion(role, examples)}")
        return columns

    @model_validator(mode="after")
    def _open_meteo_has_it(self) -> Self:
        if self.feed != "open-meteo":
            return self
        if (model := OPEN_METEO_MODELS.get(name := str(self.model))) is None:
            cause = "mixes several models" if re.search("seamless|best_match", name) else "is not known"
            raise ValueError(f"model {name!r} {cause}. Choose one of {', '.join(OPEN_METEO_MODELS)}.")
        if not set(self.heights_m) <= set(model.heights_m):
            own = ", ".join(map(str, model.heights_m))
            raise ValueError(f"{name} has wind at {own} m. Choose heights_m among those; hub_height_m may be any.")
        for key in ("columns", "units", "run_time", "reanalysis", "radiation_window"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} describes files, and would misread Open-Meteo's replies. Remove it.")
        return self

    @model_validator(mode="after")
    def _files_or_feed(self) -> Self:
        if (self.path is None) == (self.feed is None):
            raise ValueError('give either path, like "nwp/*.grib2", or feed, "open-meteo", "ecmwf" or "gfs".')
        if self.path and self.base_url:
            raise ValueError("base_url goes with feed, not with path. Remove it.")
        return self
