"""How a package lists its models for the registry."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from data_contracts.tables import Kind


@dataclass(frozen=True)
class Catalog:
    """Names with their classes as `module:Class`, so that listing a model imports nothing."""

    kind: Kind | None = None
    # What users may name in `models`, for assets of this kind.
    members: Mapping[str, str] = field(default_factory=dict)
    defaults: tuple[str, ...] = ()
    # The defaults of an asset that has no measurements of its own.
    without_meter: tuple[str, ...] = ()
    # The members that fill, in this order, what another leaves empty. `new_reference` always comes last.
    stand_ins: tuple[str, ...] = ()
    # What users may name in `intervals`. Each gets the name of the stage that it serves as its argument.
    interval_methods: Mapping[str, str] = field(default_factory=dict)
    # Stages that only other stages read.
    stages: Mapping[str, str] = field(default_factory=dict)
