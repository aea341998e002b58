"""What the physical member has learned of a solar plant, beside what the project file says."""

from meltemi.formats import number
from meltemi.pages.blocks import PageSection, Tile, Tiles
from meltemi.pages.maps import position_text
from meltemi.pages.view import AssetView

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def panels_section(asset: AssetView) -> PageSection | None:
    if asset.kind != "solar" or not asset.latest_issue:
        return None
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.reading import fitted_plant

    plant = asset.cached("plant", lambda: fitted_plant(asset.page.project, asset.page.store, asset.name))
    if plant is None or plant.position is None:
        return None
    stated, panels = asset.page.project.solar[asset.name], plant.panels
    latitude, longitude = plant.position
    is_found, capacity_mw = stated.latitude is None, stated.capacity_mw

    def beside(degrees: float | None) -> str:
        return "" if degrees is None else f"; stated: {degrees:g}°"

    facing = _COMPASS[round(panels.azimuth_deg / 45) % 8]
    place = position_text(round(latitude), round(longitude)) if is_found else position_text(latitude, longitude)
    tiles = [
        Tile("Tilt", f"{panels.tilt_deg:.0f}°", f"from level{beside(stated.tilt)}"),
        Tile("Azimuth", f"{round(panels.azimuth_deg) % 360}°", f"facing {facing}{beside(stated.azimuth)}"),
        Tile("In full sun", f"{number(panels.scale * capacity_mw)} MW", "at 1,000 W/m² and 25 °C, before the limit"),
        Tile("Inverter limit", f"{number(panels.limit * capacity_mw)} MW", "as seen" if panels.limit < 1 else "stated"),
        Tile("Position", place, "from the course of its days" if is_found else "stated"),
    ]
    intro = "As fitted by the latest issue. They also take up shade and the weather model's bias."
    return PageSection("Panels", [Tiles(tiles)], intro)
