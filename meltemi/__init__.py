"""Wind-power and load forecasts with calibrated intervals.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from data_contracts.errors import MeltemiError as MeltemiError
    from data_contracts.findings import Finding as Finding
    from meltemi.decisions import bid as bid
    from meltemi.decisions import bid_backtest as bid_backtest
    from meltemi.decisions import ramps as ramps
    from meltemi.decisions import reserve as reserve
    from meltemi.decisions import reserve_backtest as reserve_backtest
    from meltemi.decisions import scenarios as scenarios
    from meltemi.decisions import windows as windows
    from meltemi.history import forget as forget
    from meltemi.jobs import backfill as backfill
    from meltemi.jobs import rebuild as rebuild
    from meltemi.jobs import run as run
    from meltemi.jobs import tune as tune
    from meltemi.projects import check as check
    from meltemi.projects import init as init
    from meltemi.projects import status as status
    from meltemi.results import evaluate as evaluate
    from meltemi.results import export as export
    from meltemi.results import forecasts as forecasts
    from meltemi.results import report as report
    from meltemi.serving import serve as serve
    from tasks.forecasting.tuning import Tuned as Tuned
    from tasks.monitoring.forgetting import Forgotten as Forgotten
    from tasks.monitoring.health import Health as Health
    from tasks.outputs.evaluation import Evaluation as Evaluation
    from tasks.runtime.progress import Summary as Summary

_HOMES = {
    "Evaluation": "tasks.outputs.evaluation",
    "Finding": "data_contracts.findings",
    "Forgotten": "tasks.monitoring.forgetting",
    "Health": "tasks.monitoring.health",
    "MeltemiError": "data_contracts.errors",
    "Summary": "tasks.runtime.progress",
    "Tuned": "tasks.forecasting.tuning",
    "backfill": "meltemi.jobs",
    "bid": "meltemi.decisions",
    "bid_backtest": "meltemi.decisions",
    "check": "meltemi.projects",
    "evaluate": "meltemi.results",
    "export": "meltemi.results",
    "forecasts": "meltemi.results",
    "forget": "meltemi.history",
    "init": "meltemi.projects",
    "ramps": "meltemi.decisions",
    "rebuild": "meltemi.jobs",
    "report": "meltemi.results",
    "reserve": "meltemi.decisions",
    "reserve_backtest": "meltemi.decisions",
    "run": "meltemi.jobs",
    "scenarios": "meltemi.decisions",
    "serve": "meltemi.serving",
    "status": "meltemi.projects",
    "tune": "meltemi.jobs",
    "windows": "meltemi.decisions",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("meltemi")
        if name not in _HOMES:
            raise AttributeError(f"module 'meltemi' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*_HOMES, "__version__"]
