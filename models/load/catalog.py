"""The models of a load."""

from models.catalog import Catalog

CATALOGS = (
    Catalog(
        "load",
        members={
            "day1": "models.load.naive:DayBefore",
            "day7": "models.load.naive:WeekBefore",
            "day_choice": "models.load.naive:DayChoice",
            "load_ar": "models.load.seasonal_ar:SeasonalAutoregression",
            "load_fuzzy": "models.load.fuzzy:HourlyFuzzy",
            "load_boosted": "models.load.learned:LoadBoosted",
            "load_neural": "models.load.learned:LoadNeural",
        },
        defaults=("load_boosted", "load_neural", "load_fuzzy", "load_ar"),
        stand_ins=("day_choice",),
    ),
)
