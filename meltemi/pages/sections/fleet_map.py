"""The farms and loads on a map: how much each gives or takes, and which need attention."""

from dataclasses import replace

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project.forecast import floor_time
from meltemi.formats import number
from meltemi.pages.blocks import Badge, PageSection
from meltemi.pages.maps import MapSite, lay_out, position_text
from meltemi.pages.sections import forecast
from meltemi.pages.view import AssetView, PageView
from tasks.monitoring.alarms import Alarm


def map_section(view: PageView) -> PageSection | None:
    settings = view.project.plants | view.project.loads
    assets = [asset for asset in view.assets if asset.name in settings]
    # Critical alarms come first, and each asset keeps its first.
    alarms = {alarm.subject: alarm for alarm in reversed(view.health.alarms)} if view.live else {}
    sites = []
    for asset in assets:
        own = settings[asset.name]
        if own.latitude is not None and own.longitude is not None:
            sites.append(_site(asset, own.latitude, own.longitude, alarms.get(asset.name)))
    if not sites:
        return None
    title = "Forecast for now" if view.live else "Forecast for the latest issue's first step"
    left_out = len(assets) - len(sites)
    intro = (
        f"Farms{', solar plants' * bool(view.project.solar)} and loads"
        + f"; {left_out} left out for lack of a position" * bool(left_out)
    )
    return PageSection("Map", [lay_out(sites, title)], intro)


def _site(asset: AssetView, latitude: float, longitude: float, alarm: Alarm | None) -> MapSite:
    page, capacity_mw = asset.page, asset.capacity_mw
    try:
        power_mw, status = asset.cached(
            "map", lambda: _present(asset), floor_time(page.now, page.project.forecast.step)
        )
    except MeltemiError:
        power_mw, status = None, Badge("Unreadable", "critical")
    if alarm and status.tone != "critical":
        status = Badge(alarm.kind.replace("_", " ").capitalize(), "critical" if alarm.critical else "warning")
    amount = f"{number(power_mw)}{f' of {capacity_mw:g}' if capacity_mw else ''} MW"
    about = f"{asset.name}: {amount}\n{status.text}\n{position_text(latitude, longitude)}"
    site = MapSite(asset.link, latitude, longitude, capacity_mw or power_mw or 0, "load", status.tone, about)
    if not capacity_mw:
        return site
    return replace(site, fill="unknown" if power_mw is None else min(max(int(5 * power_mw / capacity_mw), 0), 4))


def _present(asset: AssetView) -> tuple[float | None, Badge]:
    if asset.issue.empty:
        return None, Badge("No forecast", "critical")
    first = asset.ahead.iloc[0]
    # A forecast that has run out says nothing about now.
    is_unknown = pd.isna(first["mean"]) or (asset.page.live and first["valid_end"] <= asset.page.now)
    return None if is_unknown else float(first["mean"]), forecast.status_badge(forecast.worst_status(asset.issue))
