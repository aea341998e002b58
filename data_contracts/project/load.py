"""A `[loads.NAME]` table."""

from typing import ClassVar

from data_contracts.project.scada import ScadaSource
from data_contracts.project.section import Section, Zone
from data_contracts.tables import Kind


class Load(Section):
    kind: ClassVar[Kind] = "load"

    timezone: Zone = "UTC"
    holidays: str | None = None
    scada: ScadaSource
