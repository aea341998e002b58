"""An asset as far as its measurements are concerned."""

from dataclasses import dataclass

from data_contracts.project import Project
from data_contracts.project.scada import ScadaSource
from tasks.scada.outages import Plan, capacity_plan, steady_plan


@dataclass(frozen=True)
class Meter:
    asset: str
    subject: str  # The project file's key.
    source: ScadaSource
    is_load: bool
    plan: Plan | None = None
    turbines: int | None = None
    # For a farm or a solar plant: each source with the site, by which its power is flagged.
    weather: tuple[tuple[str, str], ...] = ()
    hub_height_m: float | None = None
    export_limit_mw: float | None = None
    is_solar: bool = False

    @property
    def delay_s(self) -> int:
        return int(self.source.delay.total_seconds())


def meters(project: Project) -> list[Meter]:
    found = []
    for name, farm in project.farms.items():
        if farm.scada:
            plan = capacity_plan(project, name)
            weather = tuple((source, project.site(name)) for source in project.nwp)
            about = (name, f"farms.{name}.scada", farm.scada)
            found.append(Meter(*about, False, plan, farm.turbines, weather, farm.hub_height_m, farm.export_limit_mw))
    for name, plant in project.solar.items():
        if plant.scada:
            weather = tuple((source, project.site(name)) for source in project.nwp)
            own = (name, f"solar.{name}.scada", plant.scada, False, capacity_plan(project, name))
            found.append(Meter(*own, weather=weather, export_limit_mw=plant.export_limit_mw, is_solar=True))
    for name, region in project.regions.items():
        if region.scada:
            capacity_mw = project.largest_capacity_mw(name) or 0
            about = (name, f"regions.{name}.scada", region.scada)
            found.append(Meter(*about, False, steady_plan(capacity_mw), export_limit_mw=region.export_limit_mw))
    return found + [Meter(name, f"loads.{name}.scada", load.scada, True) for name, load in project.loads.items()]
