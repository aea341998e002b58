"""A `[farms.NAME]` table."""

from datetime import date, datetime, timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from data_contracts.errors import MeltemiError
from data_contracts.project.scada import FileForm, ScadaSource
from data_contracts.project.section import Duration, Section
from data_contracts.tables import Kind
from data_contracts.times import parse_time


def _moment(value: object) -> datetime:
    try:
        return parse_time(value.isoformat() if isinstance(value, date) else str(value))
    except MeltemiError as error:
        raise ValueError(str(error)) from None


class CapacityChange(Section):
    since: Annotated[datetime, BeforeValidator(_moment)]
    capacity_mw: float = Field(ge=0)


class OutageFile(FileForm):
    path: str


class VendorFile(FileForm):
    """Someone else's forecasts of the farm."""

    path: str
    issue_time: str = "issue_time"
    valid_time: str = "valid_end"
    power: str = "mean"
    unit: Literal["W", "kW", "MW"] = "MW"
    stamp: Literal["start", "end"] = "end"
    delay: Duration = timedelta(0)


class Farm(Section):
    kind: ClassVar[Kind] = "farm"

    # Before the first of `capacity_changes`, if there are any.
    capacity_mw: float = Field(gt=0)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    hub_height_m: float | None = Field(None, ge=5, le=400)
    site: str | None = None
    turbines: int | None = Field(None, ge=1, le=10_000)
    cut_out_ms: float = Field(default=25.0, ge=15, le=60)
    export_limit_mw: float | None = Field(None, gt=0, allow_inf_nan=False)
    capacity_changes: tuple[CapacityChange, ...] = ()
    outages: Annotated[OutageFile | None, BeforeValidator(lambda v: {"path": v} if isinstance(v, str) else v)] = None
    scada: ScadaSource | None = None
    vendor: VendorFile | None = None

    @property
    def largest_capacity_mw(self) -> float:
        return max([self.capacity_mw, *(change.capacity_mw for change in self.capacity_changes)])

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        if self.scada and self.scada.available_turbines and not self.turbines:
            raise ValueError("scada.available_turbines needs the farm's number of `turbines`. Add it.")
        if len({change.since for change in self.capacity_changes}) < len(self.capacity_changes):
            raise ValueError("two capacity_changes have the same time. Keep one.")
        return self
