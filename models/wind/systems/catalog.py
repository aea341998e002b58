"""The papers' systems for a farm."""

from models.catalog import Catalog

_HERE = "models.wind.systems"

CATALOGS = (
    Catalog(
        "farm",
        members={
            "wppt": f"{_HERE}.wppt:Wppt",
            "fuzzy": f"{_HERE}.fuzzy:Fuzzy",
            "fuzzy_ar": f"{_HERE}.fuzzy:FuzzyAutoregression",
            "ar": f"{_HERE}.ar:Autoregression",
            "mos": f"{_HERE}.mos:Mos",
            "mosp": f"{_HERE}.mos:Mosp",
            "forecas": f"{_HERE}.forecas:Forecas",
            "sgp": f"{_HERE}.sgp:Sgp",
            "corrector": f"{_HERE}.corrector:Corrector",
        },
        stages={
            "wppt_curve": f"{_HERE}.wppt_curve:AdaptivePowerCurve",
            "turbine_curves": f"{_HERE}.turbine_curves:TurbineCurves",
            "lead_regression": f"{_HERE}.forecas:LeadRegression",
            "last_days_error": f"{_HERE}.forecas:LastDaysError",
        },
    ),
)
