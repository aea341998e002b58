"""`load_ar`: a seasonal autoregression on the last weeks, less their weekly profile (Dutton 1999, section 2.3)."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.autoregression import continued
from models.load.calendar import is_holiday, local_time
from models.load.naive import last_end, load_at
from models.replay.clock import HOUR
from models.replay.model import Model
from models.replay.results import Forecast
from models.replay.view import AsOfView

_WEEKS, _LEAST_WEEKS = 5, 1.8
_SUNDAY = 6
_ISSUES_AT_ONCE = 64


class SeasonalAutoregression(Model):
    """Forecasts load by seasonal autoregression.

    >>> from models.scores.example import rmse
    >>> rmse("load_ar", "load"), rmse("climatology", "load")
    (0.03, 0.22)
    """

    def predict(self, view: AsOfView) -> Forecast:
        starts = range(0, len(view.issues), _ISSUES_AT_ONCE)
        return Forecast(
            np.concatenate([self._some(view.rows(at, min(at + _ISSUES_AT_ONCE, len(view.issues)))) for at in starts])
        )

    def _some(self, view: AsOfView) -> Floats:
        config, week = self.config, self.config.steps(7 * 24)
        ends = last_end(view) + np.arange(1 - _WEEKS * week, 1) * config.step_s
        loads, slots, ahead = load_at(view, ends), self._slots(ends), self._slots(view.ends)
        forecast, full = np.full(view.shape, np.nan), config.project.loads[config.asset].detrending == "full"
        for row, age in enumerate(view.age_steps()):
            if np.isfinite(loads[row]).sum() >= _LEAST_WEEKS * week:
                residuals, profile = detrended(loads[row], slots[row], week, full)
                forecast[row] = (
                    profile[ahead[row]] + _continuation(residuals, week // 7, int(age) + config.leads)[int(age) :]
                )
        return forecast

    def _slots(self, ends: Times) -> Times:
        """The place in the week by the local clock. A holiday counts as a Sunday."""
        time = local_time(self.config, ends)
        weekday = np.where(is_holiday(self.config, time.day), _SUNDAY, time.weekday)
        return np.asarray((weekday * 24 + time.hour) * HOUR // self.config.step_s, np.int64)


def detrended(load: Floats, slots: Times, week: int, full: bool) -> tuple[Floats, Floats]:
    """The residuals, and the weekly profile to add back. With `full`, each week's own mean is taken out first."""
    known, weeks = np.isfinite(load), np.arange(len(load)) // week
    means = np.zeros(weeks[-1] + 1)
    if full:
        means = np.bincount(weeks[known], load[known], len(means)) / np.maximum(
            np.bincount(weeks[known], None, len(means)), 1
        )
    rest, counts = load - means[weeks], np.bincount(slots[known], None, week)
    profile = np.bincount(slots[known], rest[known], week) / np.where(counts > 0, counts, np.nan)
    return rest - profile[slots], profile + means[-1]


def _continuation(residuals: Floats, day: int, steps: int) -> Floats:
    """Equation 2, with one ordinary term, one of 24 hours, and the one that their product brings."""
    from statsmodels.regression.linear_model import OLS

    lags = np.array([1, day, day + 1])
    rows = np.column_stack([residuals[day + 1 - lag : len(residuals) - lag] for lag in (0, *lags)])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < day or np.linalg.matrix_rank(rows[:, 1:], tol=1e-6) < len(lags):
        return np.zeros(steps)
    coefficients = OLS(rows[:, 0], rows[:, 1:]).fit().params
    reach = 2 * np.nanmax(np.abs(residuals))
    return np.clip(continued(residuals, lags, coefficients, steps), -reach, reach)
