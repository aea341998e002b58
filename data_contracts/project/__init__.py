"""The project file, `meltemi.toml`, as checked and frozen settings."""

from collections import Counter
from collections.abc import Collection, Iterable
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError, model_validator

from data_contracts.errors import MeltemiError
from data_contracts.project.assets import Farm, Load, Plant, Region, SolarPlant, System
from data_contracts.project.forecast import ForecastSettings
from data_contracts.project.market import Market
from data_contracts.project.nwp import NwpSource
from data_contracts.project.operations import Operations
from data_contracts.project.section import Name, Section, suggestion

FILE_NAME = "meltemi.toml"

Asset = Farm | SolarPlant | Region | Load | System


class Project(Section):
    # Set on made-up data, so that every page and export can say so.
    synthetic: bool = False
    forecast: ForecastSettings = ForecastSettings()
    nwp: dict[Name, NwpSource] = {}
    farms: dict[Name, Farm] = {}
    solar: dict[Name, SolarPlant] = {}
    regions: dict[Name, Region] = {}
    loads: dict[Name, Load] = {}
    systems: dict[Name, System] = {}
    markets: dict[Name, Market] = {}
    operations: Operations = Operations()

    _folder: Path = PrivateAttr(default=Path())

    @classmethod
    def parse(cls, tables: dict[str, Any], file: Path) -> Self:
        """Return the project that `file` holds, or raise one message on its first fault.

        >>> farms = {"ridge": {"capacity_mw": 20}, "cape": {"capacity_mw": 12}}
        >>> project = Project.parse({"farms": farms, "regions": {"north": {"farms": list(farms)}}}, Path(FILE_NAME))
        >>> project.capacity_mw("north")
        32.0
        >>> Project.parse({"farms": {"ridge": {}}}, Path(FILE_NAME))
        Traceback (most recent call last):
        data_contracts.errors.MeltemiError: meltemi.toml: farms.ridge.capacity_mw: this key is required. Add it.
        """
        try:
            project = cls.model_validate(tables)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
            cause = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "missing":
                cause = "this key is required. Add it."
            elif fault["type"] != "value_error":
                cause = f"{cause[0].lower()}{cause[1:]}, not {fault['input']!r}."
            raise MeltemiError(f"{file}: {key + ': ' if key else ''}{cause}") from None
        project._folder = file.parent
        return project

    @property
    def folder(self) -> Path:
        """Return where relative paths start."""
        return self._folder

    @property
    def assets(self) -> dict[str, Asset]:
        return {**self.farms, **self.solar, **self.loads, **self.regions, **self.systems}

    @property
    def plants(self) -> dict[str, Plant]:
        """Return the wind farms and the solar plants."""
        return {**self.farms, **self.solar}

    def key(self, name: str) -> str:
        """Return an asset's key in the project file, such as `farms.ridge`."""
        kind = self.asset(name).kind
        return f"{kind}{'s' * (kind != 'solar')}.{name}"

    def asset(self, name: str) -> Asset:
        if (found := self.farms.get(name) or self.assets.get(name)) is None:
            raise MeltemiError(f"{FILE_NAME} has no asset {name!r}. {suggestion(name, self.assets)}")
        return found

    def parts(self, name: str) -> tuple[str, ...]:
        """Return the assets whose forecasts this one is made from."""
        if system := self.systems.get(name):
            return (system.load, *system.wind, *system.solar)
        return (*region.farms, *region.regions) if (region := self.regions.get(name)) else ()

    def farms_in(self, name: str) -> tuple[str, ...]:
        """Return the farms of an asset, through any regions between."""
        return (
            (name,) if name in self.farms else tuple(farm for part in self.parts(name) for farm in self.farms_in(part))
        )

    def site(self, plant: str) -> str:
        """Return the name under which the weather of a farm or a solar plant is stored."""
        return (self.farms.get(plant) or self.solar[plant]).site or plant

    def capacity_mw(self, name: str) -> float | None:
        """Return installed capacity; None for a load."""
        asset = self.asset(name)
        if isinstance(asset, Region):
            return asset.capacity_mw or sum(self.capacity_mw(part) or 0 for part in self.parts(name))
        return asset.capacity_mw if isinstance(asset, Plant) else None

    def largest_capacity_mw(self, name: str) -> float | None:
        """Return the most that is ever installed; None for what has no capacity."""
        asset = self.asset(name)
        if isinstance(asset, Region):
            stated = max([asset.capacity_mw or 0, *(change.capacity_mw for change in asset.capacity_changes)])
            return stated or sum(self.largest_capacity_mw(part) or 0 for part in self.parts(name))
        return asset.largest_capacity_mw if isinstance(asset, Plant) else None

    @model_validator(mode="after")
    def _names_are_sound(self) -> Self:
        if not self.assets:
            raise ValueError("there is nothing to forecast. Add a [farms.NAME], [solar.NAME] or [loads.NAME] table.")
        # Names become folders, and some file systems ignore letter case.
        for names in ([*self.farms, *self.solar, *self.regions, *self.loads, *self.systems], list(self.nwp)):
            name, count = next(iter(Counter(name.casefold() for name in names).most_common(1)), ("", 0))
            if count > 1:
                raise ValueError(f"the name {name!r} is used twice. Names must differ by more than letter case.")
        return self

    @model_validator(mode="after")
    def _rooftops_have_weather(self) -> Self:
        for name, load in self.loads.items():
            if load.rooftop_solar and not load.site and load.latitude is None:
                raise ValueError(f"loads.{name}: rooftop_solar needs a place. Add latitude and longitude, or a site.")
            if load.rooftop_solar and not self.nwp:
                raise ValueError(f"loads.{name}: rooftop_solar needs radiation. Add an [nwp.NAME] table that has it.")
        return self

    @model_validator(mode="after")
    def _parts_are_sound(self) -> Self:
        for name, region in self.regions.items():
            _refuse_unknown(f"regions.{name}.farms", "farm", region.farms, self.farms)
            _refuse_unknown(f"regions.{name}.regions", "region", region.regions, self.regions)
        for name, system in self.systems.items():
            _refuse_unknown(f"systems.{name}.load", "load", [system.load], self.loads)
            _refuse_unknown(f"systems.{name}.wind", "farm or region", system.wind, [*self.farms, *self.regions])
            _refuse_unknown(f"systems.{name}.solar", "solar plant", system.solar, self.solar)
        try:
            TopologicalSorter({name: region.regions for name, region in self.regions.items()}).prepare()
        except CycleError as error:
            raise ValueError(f"regions.{error.args[1][0]}.regions: it holds itself. Take it out.") from None
        for name in (*self.regions, *self.systems):
            key = f"{self.asset(name).kind}s.{name}"
            farm, count = next(iter(Counter(self.farms_in(name)).most_common(1)), ("", 0))
            if count > 1:
                raise ValueError(f"{key}: {farm!r} is listed twice, perhaps through a region. List it once.")
        for name, region in self.regions.items():
            _refuse_unknown(f"regions.{name}.references", "farm of it", region.references, self.farms_in(name))
            if self.forecast.add_up and region.capacity_mw:
                raise ValueError(f"regions.{name}: with forecast.add_up, list all its farms, and no capacity_mw.")
        return self


def _refuse_unknown(key: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{key}: unknown {kind} {name!r}. {suggestion(name, known)}")
