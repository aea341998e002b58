"""The contract that every forecast must keep before it is published.

A batch has a row for each asset, model and issue: `mean` (empty if any of its values is), `least_rise_mw` (from one
quantile to the next), `least_room_mw` (from the mean and the quantiles to the physical bounds) and `lacking_share`
(of its intervals, for which an input was missing).
"""

from data_contracts.project.operations import Operations
from data_contracts.suites import Rule, Suite

# A forecast that breaks one of these never goes out.
BINDING = ("values", "order", "bounds")


def forecast_suite(operations: Operations) -> Suite:
    """Return the forecasts' suite.

    >>> [rule.name for rule in forecast_suite(Operations()).rules]
    ['values', 'order', 'bounds', 'status']
    """
    between = "expect_column_values_to_be_between"
    lacking = {"column": "lacking_share", "max_value": 0.5}
    return Suite(
        "forecasts",
        (
            Rule("values", "expect_column_values_to_not_be_null", {"column": "mean"}, "had missing values"),
            Rule("order", between, {"column": "least_rise_mw", "min_value": 0}, "had quantiles that cross"),
            Rule("bounds", between, {"column": "least_room_mw", "min_value": -1e-4}, "had impossible values"),
            Rule("status", between, lacking, "lacked an input", operations.max_degraded_share),
        ),
    )
