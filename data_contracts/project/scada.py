"""An asset's `scada` table."""

import codecs
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from data_contracts.project.section import Duration, Section, Zone

# To MW; for energy per interval, to MWh.
UNIT_FACTORS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0}
LONGEST_INTERVAL = timedelta(days=1)


def _position_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _several(value: object) -> object:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _unit_spelling(value: object) -> object:
    return next((unit for unit in UNIT_FACTORS if unit.lower() == str(value).strip().lower()), value)


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="replace")
    except LookupError:
        raise ValueError(f'{name!r} is not an encoding. Write it like "cp1252".') from None
    return codecs.lookup(name).name


Column = Annotated[str, BeforeValidator(_position_as_text), Field(min_length=1)]
Columns = Annotated[tuple[Column, ...], BeforeValidator(_several), Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class FileForm(Section):
    """How a table is written. Each is detected when left out, unless the file is ambiguous."""

    timezone: Zone | None = None
    dates: Literal["day_first", "month_first", "year_first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None


class Contract(Section):
    """The shares of a trailing window that may be faulty before the verdict is `degrade`."""

    window: Duration = Field(default=timedelta(days=7), ge=timedelta(hours=1), le=timedelta(days=31))
    max_gap_share: Share = 0.1
    max_invalid_share: Share = 0.02
    max_held_down_share: Share = 0.25


class ScadaSource(FileForm):
    path: str
    time: Annotated[Columns, Field(max_length=7)]  # One column, or those of the day and of the time of day.
    power: Columns  # One column, or one for each turbine.
    unit: Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(_unit_spelling)]
    stamp: Literal["start", "end"]
    interval: Duration | None = None
    missing: tuple[float, ...] = ()
    turbine: Column | None = None
    # Keeps only the rows in which each of these columns holds this text.
    where: dict[str, Column] = {}
    wind_speed: Column | None = None
    wind_direction: Column | None = None
    temperature: Column | None = None  # Of the outside air.
    temperature_unit: Literal["degC", "K", "degF"] = "degC"
    available_turbines: Column | None = None
    available_capacity: Column | None = None
    setpoint: Column | None = None
    setpoint_unit: Literal["W", "kW", "MW", "%"] | None = None
    min_coverage: float = Field(0.6, gt=0, le=1)
    guards: bool = True
    contract: Contract = Contract()
    delay: Duration = timedelta(0)
    # Measurements are missing once the last is this much older than `delay` explains.
    stale_after: Duration = timedelta(hours=3)
    counter: bool = False  # `power` is a meter's running total of energy.

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.turbine and len(self.power) > 1:
            raise ValueError("give `turbine` for a row per turbine, or several `power` columns, not both.")
        if len(set(self.power)) < len(self.power):
            raise ValueError("a `power` column is listed twice. List it once.")
        if self.counter and not self.unit.endswith("h"):
            raise ValueError("a counter holds energy. Give its unit as Wh, kWh or MWh.")
        if self.available_turbines and self.available_capacity:
            raise ValueError("give available_turbines or available_capacity, not both.")
        if self.interval is not None and (not self.interval or LONGEST_INTERVAL % self.interval):
            raise ValueError('interval must divide 24h, like "10min".')
        return self
