"""A `[regions.NAME]` table."""

from typing import ClassVar

from pydantic import Field

from data_contracts.project.scada import ScadaSource
from data_contracts.project.section import Section
from data_contracts.tables import Kind


class Region(Section):
    kind: ClassVar[Kind] = "region"

    farms: tuple[str, ...] = Field(min_length=1)
    capacity_mw: float | None = Field(None, gt=0)
    scada: ScadaSource | None = None
