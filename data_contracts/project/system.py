"""A `[systems.NAME]` table: a load, less its wind."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from data_contracts.project.section import Section
from data_contracts.tables import Kind


class System(Section):
    kind: ClassVar[Kind] = "system"

    load: str
    # Farms and regions.
    wind: Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
