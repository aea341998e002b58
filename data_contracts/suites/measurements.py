"""The contracts of wind and solar SCADA and of load, on a trailing window of measurements.

A batch has a row for every interval of the window: `time`, `reading` (the power as a share of capacity, or the load
in MW; empty in a gap), and `reading_fault` and `held_down`, the name of a flag or "none".
"""

from data_contracts.project.scada import Contract
from data_contracts.suites import Rule, Suite

NONE = "none"
# Shares of installed capacity. A farm at rest draws a little, and turbines overshoot a little in cold air.
FARM_RANGE = (-0.1, 1.15)


def wind_suite(contract: Contract) -> Suite:
    """Return the suite of a farm's or a region's power.

    >>> [rule.name for rule in wind_suite(Contract()).rules if rule.rejects]
    ['range']
    """
    bounds = {"min_value": FARM_RANGE[0], "max_value": FARM_RANGE[1]}
    return Suite("wind_scada", _rules(contract, bounds, "are beyond the farm's capacity", "are stops or curtailment"))


def solar_suite(contract: Contract) -> Suite:
    """Return the suite of a solar plant's power.

    >>> solar_suite(Contract()).name
    'solar_scada'
    """
    bounds = {"min_value": FARM_RANGE[0], "max_value": FARM_RANGE[1]}
    return Suite("solar_scada", _rules(contract, bounds, "are beyond the plant's capacity", "are stops or curtailment"))


def load_suite(contract: Contract, guards: bool = True) -> Suite:
    """Return the suite of a load. Without guards a negative load is only counted, since a net load may be so.

    >>> any(rule.rejects for rule in load_suite(Contract(), guards=False).rules)
    False
    """
    return Suite("load", _rules(contract, {"min_value": 0}, "are negative", "are disconnections", guards))


def _rules(
    contract: Contract, bounds: dict[str, float], beyond: str, held_down: str, rejects: bool = True
) -> tuple[Rule, ...]:
    reading, in_set = {"column": "reading"}, "expect_column_values_to_be_in_set"
    return (
        Rule("gaps", "expect_column_values_to_not_be_null", reading, "are missing", contract.max_gap_share),
        Rule(
            "range", "expect_column_values_to_be_between", reading | bounds, beyond, contract.max_invalid_share, rejects
        ),
        Rule(
            "readings",
            in_set,
            {"column": "reading_fault", "value_set": [NONE]},
            "are unreadable, duplicate, out of range, stuck or spikes",
            contract.max_invalid_share,
        ),
        Rule(
            "held_down", in_set, {"column": "held_down", "value_set": [NONE]}, held_down, contract.max_held_down_share
        ),
    )
