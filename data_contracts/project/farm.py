"""A `[farms.NAME]` table."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from data_contracts.project.scada import ScadaSource
from data_contracts.project.section import Section
from data_contracts.tables import Kind


class Farm(Section):
    kind: ClassVar[Kind] = "farm"

    capacity_mw: float = Field(gt=0)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    hub_height_m: float | None = Field(None, ge=5, le=400)
    site: str | None = None
    scada: ScadaSource | None = None

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        return self
