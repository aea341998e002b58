"""The contracts of a weather source and of a vendor's forecasts. A batch has a row for each run.

Weather has `lack` (what keeps the run from being complete, or "none"), `fastest_ms`, and `stir_ms`: the same speed,
but empty where the run is too short to tell zeros from a calm. In a project that needs radiation it also has
`darkest_w_m2` and `brightest_w_m2`, of the global radiation. A vendor's forecast has `lowest` and `highest`,
as shares of the farm's capacity.
"""

from data_contracts.project.nwp import NwpSource
from data_contracts.suites import Rule, Suite
from data_contracts.suites.measurements import FARM_RANGE, NONE

# The calmest real run stirs more than this at some step and height.
_LEAST_STIR_MS = 0.005
# More than reaches the top of the atmosphere.
MOST_RADIATION_W_M2 = 1500.0
_BETWEEN = "expect_column_values_to_be_between"


def weather_suite(source: NwpSource, with_radiation: bool = False) -> Suite:
    """Return the suite of a source's runs.

    >>> [rule.name for rule in weather_suite(NwpSource(path="nwp/*.grib2")).rules if rule.rejects]
    ['speed', 'zeros']
    """
    whole, in_set = {"column": "lack", "value_set": [NONE]}, "expect_column_values_to_be_in_set"
    fastest = {"column": "fastest_ms", "max_value": source.max_speed_ms}
    stir = {"column": "stir_ms", "min_value": _LEAST_STIR_MS}
    darkest = {"column": "darkest_w_m2", "min_value": 0}
    brightest = {"column": "brightest_w_m2", "max_value": MOST_RADIATION_W_M2}
    radiation = (
        Rule("darkest", _BETWEEN, darkest, "are runs with radiation below zero", rejects=True),
        Rule("brightest", _BETWEEN, brightest, "are runs with more radiation than the sun gives", rejects=True),
    )
    return Suite(
        "nwp",
        (
            Rule("complete", in_set, whole, "are runs that lack steps or values", source.max_incomplete_share),
            Rule("speed", _BETWEEN, fastest, "are runs with an implausible top speed", rejects=True),
            Rule("zeros", _BETWEEN, stir, "are runs whose wind is all zeros", rejects=True),
            *(radiation if with_radiation else ()),
        ),
    )


def vendor_suite() -> Suite:
    """Return the suite of a vendor's forecasts.

    >>> [rule.name for rule in vendor_suite().rules]
    ['lowest', 'highest']
    """
    lowest, highest = (
        {"column": "lowest", "min_value": FARM_RANGE[0]},
        {"column": "highest", "max_value": FARM_RANGE[1]},
    )
    return Suite(
        "vendor",
        (
            Rule("lowest", _BETWEEN, lowest, "are forecasts far below zero", rejects=True),
            Rule("highest", _BETWEEN, highest, "are forecasts beyond the farm's capacity", rejects=True),
        ),
    )
