"""What a model knows of its asset before it has seen any data."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Times
from data_contracts.project import Project
from data_contracts.tables import Kind
from data_contracts.turbines import TurbineCurve
from models.replay.clock import DAY, HOUR

# An interval is forecast by about this many training issues; more of them would only repeat each other.
_TRAINING_OVERLAP = 8


@dataclass(frozen=True)
class Neighbourhood:
    """Places whose weather resembles a farm's, the most alike first."""

    sites: tuple[str, ...] = ()
    measured_farms: tuple[str, ...] = ()
    # A choice made from past weather is unknown before that weather.
    known_at: int = 0
    # The measured farms again, and more of them: the farm borrows from these while it is young.
    lenders: tuple[str, ...] = ()


class Tuning(NamedTuple):
    """What a search found for a model. It may be used only by fits at or after the end of the data that it saw."""

    model: str
    known_at: int
    genes: tuple[int, ...]


@dataclass(frozen=True)
class AssetConfig:
    project: Project
    asset: str
    neighbourhood: Neighbourhood = Neighbourhood()
    tunings: tuple[Tuning, ...] = ()
    # From a farm's `turbine` or `power_curve`.
    curve: TurbineCurve | None = None

    @cached_property
    def kind(self) -> Kind:
        return self.project.asset(self.asset).kind

    @cached_property
    def is_wind(self) -> bool:
        return self.kind in ("farm", "region")

    @cached_property
    def has_capacity(self) -> bool:
        """Wind and solar are modelled as possible power over installed capacity, from 0 to 1; all else in MW."""
        return self.is_wind or self.kind == "solar"

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.has_capacity else (0.0 if self.kind == "load" else -np.inf, np.inf)

    @cached_property
    def step_s(self) -> int:
        return int(self.project.forecast.step.total_seconds())

    @cached_property
    def horizon_s(self) -> int:
        return int(self.project.forecast.horizon.total_seconds())

    @cached_property
    def leads(self) -> int:
        return self.horizon_s // self.step_s

    @cached_property
    def leads_s(self) -> Times:
        return np.arange(1, self.leads + 1, dtype=np.int64) * self.step_s

    @cached_property
    def leads_h(self) -> NDArray[np.float64]:
        return self.leads_s / HOUR

    @cached_property
    def cadence_s(self) -> int:
        """The spacing of the issues that train: all scheduled ones, or some of a dense schedule."""
        every = int(self.project.forecast.every.total_seconds())
        spacings = (spacing for spacing in range(every, DAY, every) if DAY % spacing == 0)
        return next((spacing for spacing in spacings if spacing * _TRAINING_OVERLAP >= self.horizon_s), DAY)

    @cached_property
    def delay_s(self) -> int:
        """How late the asset's measurements come."""
        meter = getattr(self.project.asset(self.asset), "scada", None)
        if meter is None:
            return max((AssetConfig(self.project, part).delay_s for part in self.parts), default=0)
        return int(meter.delay.total_seconds())

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return self.project.parts(self.asset)

    @cached_property
    def farms(self) -> tuple[str, ...]:
        """Of a region or system, through any regions between."""
        return self.project.farms_in(self.asset) if self.parts else ()

    @cached_property
    def has_meter(self) -> bool:
        return getattr(self.project.asset(self.asset), "scada", None) is not None

    @cached_property
    def has_anemometer(self) -> bool:
        meter = self.project.farms[self.asset].scada if self.kind == "farm" else None
        return meter is not None and meter.wind_speed is not None

    @cached_property
    def site(self) -> str | None:
        """The name under which the asset's own weather is stored, if it has any."""
        if self.kind in ("farm", "solar"):
            return self.project.site(self.asset)
        asset = self.project.asset(self.asset)
        return getattr(asset, "site", None) or (None if getattr(asset, "latitude", None) is None else self.asset)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.project.nwp) if self.site else ()

    @cached_property
    def weighs_sources(self) -> bool:
        return self.kind == "farm" and len(self.sources) > 1

    @cached_property
    def hub_height_m(self) -> float | None:
        return self.project.farms[self.asset].hub_height_m if self.kind == "farm" else None

    def steps(self, hours: float) -> int:
        """The number of forecast steps in a span, at least one."""
        return max(1, round(hours * HOUR / self.step_s))
