"""A `[regions.NAME]` table."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from data_contracts.project.farm import CapacityChange
from data_contracts.project.scada import ScadaSource
from data_contracts.project.section import Section
from data_contracts.tables import Kind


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
