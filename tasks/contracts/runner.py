"""Validating tables against suites with Great Expectations, which is imported only here and only when needed."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.suites import Rule, Suite

Columns = dict[str, NDArray[Any]]

# The library keeps its current context in a global.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class RuleResult:
    rule: Rule
    failed: NDArray[np.bool_]  # For each row.

    @property
    def share(self) -> float:
        return float(self.failed.mean()) if len(self.failed) else 0.0

    @property
    def broken(self) -> bool:
        return self.share > self.rule.tolerated + 1e-12


@dataclass(frozen=True)
class Batch:
    """The rows of one page of the Data Docs."""

    subject: str
    name: str
    suite: Suite
    rows: pd.DataFrame
    as_of: datetime | None


def validate(batches: Mapping[str, tuple[Suite, Columns]]) -> dict[str, list[RuleResult]]:
    """Each batch's outcomes, in the order of its rules.

    A validation costs the same for ten rows as for ten thousand, so batches whose suites differ only in what they
    tolerate are validated as one table. A rule must therefore test each row on its own.
    """
    alike: dict[str, list[str]] = {}
    for name, (suite, _) in batches.items():
        alike.setdefault(repr([(rule.expectation, rule.arguments) for rule in suite.rules]), []).append(name)
    outcomes = {}
    for names in alike.values():
        parts, suite = [batches[name][1] for name in names], batches[names[0]][0]
        sizes = [len(next(iter(part.values()))) for part in parts]
        filled = [part for part, size in zip(parts, sizes, strict=True) if size]
        read = {rule.arguments["column"] for rule in suite.rules if filled}
        table = pd.DataFrame({column: np.concatenate([part[column] for part in filled]) for column in read})
        cuts = np.cumsum(sizes)[:-1]
        failed = [np.split(rows, cuts) for rows in _failed_rows(suite, table)]
        for at, name in enumerate(names):
            rules = batches[name][0].rules
            outcomes[name] = [RuleResult(rule, rows[at]) for rule, rows in zip(rules, failed, strict=True)]
    return outcomes


@contextmanager
def library() -> Iterator[Any]:
    """The `great_expectations` module: quiet, and sending no usage statistics."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logging.getLogger("great_expectations").setLevel(logging.ERROR)
        import great_expectations

        yield great_expectations


def new_context(gx: Any) -> Any:
    from great_expectations.data_context.types.base import DataContextConfig, InMemoryStoreBackendDefaults

    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars={"globally": False},
        analytics_enabled=False,
    )
    return gx.get_context(project_config=config, mode="ephemeral")


def expectation_of(gx: Any, rule: Rule, **more: Any) -> Any:
    kind = getattr(gx.expectations, rule.expectation.title().replace("_", ""))
    return kind(**rule.arguments, meta={"rule": rule.name}, **more)


def _failed_rows(suite: Suite, table: pd.DataFrame) -> list[NDArray[np.bool_]]:
    failed = {rule.name: np.zeros(len(table), dtype=bool) for rule in suite.rules}
    if table.empty:
        return list(failed.values())
    with library() as gx:
        asset = new_context(gx).data_sources.add_pandas("meltemi").add_dataframe_asset(suite.name)
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": table})
        expectations = gx.ExpectationSuite(suite.name, [expectation_of(gx, rule) for rule in suite.rules])
        form = {"result_format": "COMPLETE", "partial_unexpected_count": 0, "return_unexpected_index_query": False}
        for result in batch.validate(expectations, result_format=form).results:
            name = result.expectation_config.meta["rule"]
            if "unexpected_count" not in result.result:
                raise RuntimeError(f"The rule {name!r} of {suite.name} could not be run: {result.exception_info}")
            failed[name][result.result.get("unexpected_index_list") or []] = True
    return list(failed.values())
