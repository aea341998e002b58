"""The contract of a weather source, on its runs of a trailing week.

A batch has a row for each run: `run_time`, `lack` (what keeps it from being complete, or "none") and `fastest_ms`.
"""

from data_contracts.project.nwp import NwpSource
from data_contracts.suites import Rule, Suite
from data_contracts.suites.measurements import NONE

# No forecast has its strongest wind below this; a run that does is all zeros, or in another unit.
_LEAST_FASTEST_MS = 0.3


def weather_suite(source: NwpSource) -> Suite:
    whole = {"column": "lack", "value_set": [NONE]}
    plausible = {"column": "fastest_ms", "min_value": _LEAST_FASTEST_MS, "max_value": source.max_speed_ms}
    return Suite(
        "nwp",
        (
            Rule(
                "complete",
                "expect_column_values_to_be_in_set",
                whole,
                "are runs that lack steps or values",
                source.max_incomplete_share,
            ),
            Rule("speed", "expect_column_values_to_be_between", plausible, "are runs with an implausible top speed"),
        ),
    )
