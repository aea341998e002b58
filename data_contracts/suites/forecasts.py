"""The contract that every forecast must keep before it is published.

A batch has a row for each asset, model and issue: `mean` (empty if any of its values is), `least_rise_mw` (from one
quantile to the next), `least_room_mw` (from the mean and the quantiles to the physical bounds), `least_wind_room_ms`
(the lesser of those two for a farm's wind) and `lacking_share` (of its intervals, for which an input was missing).
"""

from data_contracts.project.operations import Operations
from data_contracts.suites import Rule, Suite

# A forecast that breaks one of these never goes out.
BINDING = ("values", "order", "bounds")
# A wind that breaks this one is left empty, and its power goes out.
WIND_RULE = "wind"
FASTEST_WIND_MS = 100.0


def forecast_suite(operations: Operations) -> Suite:
    """Return the forecasts' suite.

    >>> [rule.name for rule in forecast_suite(Operations()).rules]
    ['values', 'order', 'bounds', 'wind', 'status']
    """
    between = "expect_column_values_to_be_between"
    lacking = {"column": "lacking_share", "max_value": 0.5}
    return Suite(
        "forecasts",
        (
            Rule("values", "expect_column_values_to_not_be_null", {"column": "mean"}, "had missing values"),
            Rule("order", between, {"column": "least_rise_mw", "min_value": 0}, "had quantiles that cross"),
            Rule("bounds", between, {"column": "least_room_mw", "min_value": -1e-4}, "had impossible values"),
            Rule(WIND_RULE, between, {"column": "least_wind_room_ms", "min_value": 0}, "had an impossible wind"),
            Rule("status", between, lacking, "lacked an input", operations.max_degraded_share),
        ),
    )
