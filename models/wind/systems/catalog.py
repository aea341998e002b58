"""The papers' systems for a farm."""

from models.catalog import Catalog

CATALOGS = (
    Catalog(
        "farm",
        members={"wppt": "models.wind.systems.wppt:Wppt"},
        stages={"wppt_curve": "models.wind.systems.wppt_curve:AdaptivePowerCurve"},
    ),
)
