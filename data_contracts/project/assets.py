"""The tables of the assets: `[farms.NAME]`, `[solar.NAME]`, `[regions.NAME]`, `[loads.NAME]` and `[systems.NAME]`."""

import operator
from datetime import date, datetime, timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from data_contracts.errors import MeltemiError
from data_contracts.project.scada import FileForm, ScadaSource
from data_contracts.project.section import Duration, Name, Section, Zone, suggestion
from data_contracts.tables import Kind
from data_contracts.times import parse_time
from data_contracts.turbines import turbine_type


def _moment(value: object) -> datetime:
    try:
        return parse_time(value.isoformat() if isinstance(value, date) else str(value))
    except MeltemiError as error:
        raise ValueError(str(error)) from None


def _path_alone(value: object) -> object:
    return {"path": value} if isinstance(value, str) else value


class CapacityChange(Section):
    since: Annotated[datetime, BeforeValidator(_moment)]
    capacity_mw: float = Field(ge=0)


class OutageFile(FileForm):
    path: str


class PowerCurveFile(FileForm):
    """One turbine's power by wind speed. The two columns need naming only if their headers do not tell."""

    path: str
    speed: str | None = None
    power: str | None = None


class VendorFile(FileForm):
    """Someone else's forecasts of the farm."""

    path: str
    issue_time: str = "issue_time"
    valid_time: str = "valid_end"
    power: str = "mean"
    unit: Literal["W", "kW", "MW"] = "MW"
    stamp: Literal["start", "end"] = "end"
    delay: Duration = timedelta(0)


class Plant(Section):
    """What a wind farm and a solar plant share."""

    # Before the first of `capacity_changes`, if there are any.
    capacity_mw: float = Field(gt=0)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    site: str | None = None
    export_limit_mw: float | None = Field(None, gt=0, allow_inf_nan=False)
    capacity_changes: tuple[CapacityChange, ...] = ()
    outages: Annotated[OutageFile | None, BeforeValidator(_path_alone)] = None
    scada: ScadaSource | None = None

    @property
    def largest_capacity_mw(self) -> float:
        return max([self.capacity_mw, *(change.capacity_mw for change in self.capacity_changes)])

    @model_validator(mode="after")
    def _shared_keys_fit_together(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        if len({change.since for change in self.capacity_changes}) < len(self.capacity_changes):
            raise ValueError("two capacity_changes have the same time. Keep one.")
        return self


class Farm(Plant):
    kind: ClassVar[Kind] = "farm"

    hub_height_m: float | None = Field(None, ge=5, le=400)
    turbines: int | None = Field(None, ge=1, le=10_000)
    turbine: Annotated[str, AfterValidator(turbine_type)] | None = None
    power_curve: Annotated[PowerCurveFile | None, BeforeValidator(_path_alone)] = None
    cut_out_ms: float = Field(default=25.0, ge=15, le=60)
    vendor: VendorFile | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.turbine and self.power_curve:
            raise ValueError("turbine and power_curve both give the power curve. Keep one.")
        if self.scada and self.scada.available_turbines and not self.turbines:
            raise ValueError("scada.available_turbines needs the farm's number of `turbines`. Add it.")
        return self


class SolarPlant(Plant):
    """A PV plant, or an area's rooftops. Its `capacity_mw` is the most that its inverters give."""

    kind: ClassVar[Kind] = "solar"

    # The panels' rating and their degrees, from level and clockwise from north. All are only where the fit starts.
    dc_capacity_mw: float | None = Field(None, gt=0)
    tilt: float | None = Field(None, ge=0, le=90)
    azimuth: float | None = Field(None, ge=0, le=360)

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.scada and self.scada.available_turbines:
            raise ValueError("a solar plant has no turbines to count. Give scada.available_capacity instead.")
        if self.dc_capacity_mw and not 0.5 <= self.dc_capacity_mw / self.capacity_mw <= 3:
            raise ValueError("dc_capacity_mw must be 0.5 to 3 times capacity_mw. Give both in MW.")
        return self


class Region(Section):
    kind: ClassVar[Kind] = "region"

    farms: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()
    # For a region of which only some farms are listed.
    capacity_mw: float | None = Field(None, gt=0)
    capacity_changes: tuple[CapacityChange, ...] = ()
    export_limit_mw: float | None = Field(None, gt=0, allow_inf_nan=False)
    # The farms that the upscaling rests on. By default they are chosen on their errors.
    references: tuple[str, ...] = ()
    scada: ScadaSource | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if not self.farms and not self.regions:
            raise ValueError("list its `farms`, or its `regions`.")
        if self.capacity_changes and self.capacity_mw is None:
            raise ValueError("capacity_changes needs the `capacity_mw` that holds before the first. Add it.")
        if len({change.since for change in self.capacity_changes}) < len(self.capacity_changes):
            raise ValueError("two capacity_changes have the same time. Keep one.")
        return self


class Load(Section):
    kind: ClassVar[Kind] = "load"

    timezone: Zone = "UTC"
    holidays: str | None = None
    extra_holidays: tuple[date, ...] = ()
    # Where its weather is taken from: a position on a grid, or a table's site.
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    site: str | None = None
    # Whether PV behind the meter lowers it. While unset, it is left out of the digests of the settings.
    rooftop_solar: bool = Field(False, exclude_if=operator.not_)
    # For `load_ar`: whether each week's mean is taken out before the weekly profile is.
    detrending: Literal["full", "daily"] = "full"
    scada: ScadaSource

    @field_validator("holidays")
    @classmethod
    def _known_place(cls, code: str | None) -> str | None:
        if code is None:
            return None
        from holidays import country_holidays, list_supported_countries

        country, _, subdivision = code.strip().upper().partition("-")
        try:
            country_holidays(country, subdiv=subdivision or None)
        except NotImplementedError:
            places = list_supported_countries()
            known = [f"{country}-{name}" for name in places[country]] if country in places else list(places)
            raise ValueError(f"no holidays are known for {code!r}. {suggestion(code.upper(), known)}") from None
        return code.strip().upper()

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        return self


class ThermalUnit(Section):
    """A unit that the backtest of reserve may commit. Costs are in any one currency."""

    min_mw: float = Field(0, ge=0)
    max_mw: float = Field(gt=0, le=1e6)
    cost_per_mwh: float = Field(ge=0, le=1e9)
    # For each hour that it runs, whatever its output.
    cost_per_hour: float = Field(0, ge=0, le=1e12)
    start_cost: float = Field(0, ge=0, le=1e12)
    min_up: Duration = timedelta(0)
    min_down: Duration = timedelta(0)

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw, {self.min_mw:g}, is above max_mw, {self.max_mw:g}. Correct one of them.")
        return self


_Names = Annotated[tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)]


class System(Section):
    kind: ClassVar[Kind] = "system"

    load: str
    # Farms and regions.
    wind: _Names = ()
    # While empty, it is left out of the digests of the settings.
    solar: _Names = Field((), exclude_if=operator.not_)
    # No forecast reads them, so they are left out of the digests of the settings.
    units: dict[Name, ThermalUnit] = Field({}, exclude=True)

    @model_validator(mode="after")
    def _has_generation(self) -> Self:
        if not self.wind and not self.solar:
            raise ValueError("list its `wind`, its `solar`, or both.")
        if twice := [name for name in self.solar if self.solar.count(name) > 1]:
            raise ValueError(f"the solar plant {twice[0]!r} is listed twice. List it once.")
        return self
