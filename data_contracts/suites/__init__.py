"""Great Expectations suites, written as plain values so that only a validation pays for importing the library."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Rule:
    """An expectation that tests row by row, such as `expect_column_values_to_be_between`."""

    name: str
    expectation: str
    arguments: dict[str, Any] = field(hash=False)
    # What is wrong with a row that fails, to follow "3% of the rows": "are missing".
    fault: str = ""
    # The share of all rows that may fail.
    tolerated: float = 0.0
    # Whether a row that fails is kept from the models.
    rejects: bool = False


@dataclass(frozen=True)
class Suite:
    name: str
    rules: tuple[Rule, ...]
