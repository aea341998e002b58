"""What a farm runs by default."""

from models.catalog import Catalog

CATALOGS = (
    Catalog(
        "farm",
        members={"boosted": "models.wind.boosted:Boosted", "neural": "models.wind.neural:Neural"},
        defaults=("wppt", "boosted", "neural"),
        without_meter=("wppt",),
        stand_ins=("wppt",),
        stages={"lent_curve": "models.wind.lent_curve:LentCurve"},
    ),
)
