"""The project file, `meltemi.toml`, as checked and frozen settings."""

from collections import Counter
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError, model_validator

from data_contracts.errors import MeltemiError
from data_contracts.project.farm import Farm
from data_contracts.project.forecast import ForecastSettings
from data_contracts.project.load import Load
from data_contracts.project.nwp import NwpSource
from data_contracts.project.operations import Operations
from data_contracts.project.region import Region
from data_contracts.project.section import Name, Section, suggestion

FILE_NAME = "meltemi.toml"

Asset = Farm | Region | Load


class Project(Section):
    # Set on made-up data, so that every page and export can say so.
    synthetic: bool = False
    forecast: ForecastSettings = ForecastSettings()
    nwp: dict[Name, NwpSource] = {}
    farms: dict[Name, Farm] = {}
    regions: dict[Name, Region] = {}
    loads: dict[Name, Load] = {}
    operations: Operations = Operations()

    _folder: Path = PrivateAttr(default=Path())

    @classmethod
    def parse(cls, tables: dict[str, Any], file: Path) -> Self:
        """The project that `file` holds, or one message on its first fault."""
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
        """Where relative paths start."""
        return self._folder

    @property
    def assets(self) -> dict[str, Asset]:
        return {**self.farms, **self.loads, **self.regions}

    def asset(self, name: str) -> Asset:
        if (found := self.farms.get(name) or self.assets.get(name)) is None:
            raise MeltemiError(f"{FILE_NAME} has no asset {name!r}. {suggestion(name, self.assets)}")
        return found

    def parts(self, name: str) -> tuple[str, ...]:
        """The assets whose forecasts this one is made from."""
        return self.regions[name].farms if name in self.regions else ()

    def site(self, farm: str) -> str:
        """The name under which a farm's weather is stored."""
        return self.farms[farm].site or farm

    def capacity_mw(self, name: str) -> float | None:
        """Installed capacity; None for a load."""
        asset = self.asset(name)
        if isinstance(asset, Region):
            return asset.capacity_mw or sum(self.farms[farm].capacity_mw for farm in asset.farms)
        return asset.capacity_mw if isinstance(asset, Farm) else None

    def largest_capacity_mw(self, name: str) -> float | None:
        """The most that is ever installed; None for what has no capacity."""
        asset = self.asset(name)
        if isinstance(asset, Region):
            return asset.capacity_mw or sum(self.farms[farm].largest_capacity_mw for farm in asset.farms)
        return asset.largest_capacity_mw if isinstance(asset, Farm) else None

    @model_validator(mode="after")
    def _names_are_sound(self) -> Self:
        if not self.assets:
            raise ValueError("there is nothing to forecast. Add a [farms.NAME] or [loads.NAME] table.")
        # Names become folders, and some file systems ignore letter case.
        for names in ([*self.farms, *self.regions, *self.loads], list(self.nwp)):
            name, count = next(iter(Counter(name.casefold() for name in names).most_common(1)), ("", 0))
            if count > 1:
                raise ValueError(f"the name {name!r} is used twice. Names must differ by more than letter case.")
        for name, region in self.regions.items():
            for farm in region.farms:
                if farm not in self.farms:
                    raise ValueError(f"regions.{name}.farms: unknown farm {farm!r}. {suggestion(farm, self.farms)}")
                if region.farms.count(farm) > 1:
                    raise ValueError(f"regions.{name}.farms: {farm!r} is listed twice. List it once.")
        return self
