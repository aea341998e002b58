"""The contract of the published forecasts, on the newest issue.

A batch has a row for each asset and interval: `mean`, `status`, `least_rise_mw` (from one quantile to the next) and
`least_room_mw` (from the mean and the quantiles to the physical bounds).
"""

from data_contracts.project.operations import Operations
from data_contracts.suites import Rule, Suite


def forecast_suite(operations: Operations) -> Suite:
    between = "expect_column_values_to_be_between"
    return Suite(
        "forecasts",
        (
            Rule("values", "expect_column_values_to_not_be_null", {"column": "mean"}, "have no value"),
            Rule("order", between, {"column": "least_rise_mw", "min_value": 0}, "have quantiles that cross"),
            Rule("bounds", between, {"column": "least_room_mw", "min_value": -1e-4}, "are beyond physical bounds"),
            Rule(
                "status",
                "expect_column_values_to_be_in_set",
                {"column": "status", "value_set": ["full", "cold_start"]},
                "lacked an input",
                operations.max_degraded_share,
            ),
        ),
    )
