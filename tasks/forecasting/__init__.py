"""Forecasting from a store: plan the jobs of a command, then do each, in any process."""

from models.registry import check_names as check_models
from tasks.forecasting.job import Job, Outcome, forecast, refit_ahead, refit_due
from tasks.forecasting.planning import JOB_START_S, plan, prune
from tasks.forecasting.reading import learned_power_curve, reference_farms, trial_replay

__all__ = [
    "JOB_START_S",
    "Job",
    "Outcome",
    "check_models",
    "forecast",
    "learned_power_curve",
    "plan",
    "prune",
    "reference_farms",
    "refit_ahead",
    "refit_due",
    "trial_replay",
]
