"""A `[loads.NAME]` table."""

from datetime import date
from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from data_contracts.project.scada import ScadaSource
from data_contracts.project.section import Section, Zone, suggestion
from data_contracts.tables import Kind


class Load(Section):
    kind: ClassVar[Kind] = "load"

    timezone: Zone = "UTC"
    holidays: str | None = None
    extra_holidays: tuple[date, ...] = ()
    # Where its temperature is taken from: a position on a grid, or a table's site.
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    site: str | None = None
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
