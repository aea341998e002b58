"""A region's reference farms: which they are, which of them are silent, and their joint forecast.

Choosing reference farms on out-of-sample error (Nielsen 2006, section 8.1).

Farms are added one at a time, each time the one that most lowers the error on blocks of time that the regression has
not seen. Everything is worked out from cross products, so a step costs little however long the history is.
"""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Mask
from models import pipeline
from models.learning.references import whole_forecast
from models.replay.clock import DAY
from models.replay.conditions import uses_weather, without_measurements
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import mean_of_present

# Beside the references, so many of the next best stand by for when one is silent.
_SPARE_FARMS = 3
_MOST_CASES = 40_000
MOST_REFERENCES = 12
_BLOCKS = 6
_RIDGE = 1e-4
# A reference must earn its keep: more are taken only while the error is this far above the least.
_TOLERANCE = 0.003


class References:
    def __init__(self, history: TrainingBatch) -> None:
        config = history.config
        fixed = config.project.regions[config.asset].references
        measured = [farm for farm in config.farms if np.isfinite(history.of(farm).output_age_h()).mean() > 0.5]
        candidates = list(fixed or measured or config.farms)
        cases = np.flatnonzero(history.due)
        cases = cases[:: 1 + len(cases) // _MOST_CASES]
        forecasts = np.column_stack([farm_forecast(history, farm).ravel()[cases] for farm in candidates])
        ranking = rank_references(forecasts, history.target.ravel()[cases], *([len(fixed)] if fixed else []))
        self.ranked, self.errors = [candidates[at] for at in ranking.order], ranking.errors
        self.count = len(fixed or ranking.chosen)
        self.farms = self.ranked[: self.count + _SPARE_FARMS]

    def forecasts(self, view: AsOfView) -> Floats:
        """[issue, lead, farm], of the references and of those that stand by."""
        return np.stack([farm_forecast(view, farm) for farm in self.farms], axis=-1).astype(float)

    def silent(self, view: AsOfView) -> Mask:
        """[issue, farm]: without live measurements."""
        return np.column_stack([without_measurements(view.of(farm)) for farm in self.farms])

    def active(self, view: AsOfView) -> Mask:
        """[issue, farm]: the best that have live measurements; if none has, the references on their weather alone."""
        live = ~self.silent(view)
        live[~live.any(axis=1)] = True
        return np.asarray(live & (live.cumsum(axis=1) <= self.count))

    def local(self, view: AsOfView) -> Floats:
        """[issue, lead]: the active references together, as a share of their capacity."""
        capacities = np.stack([view.of(farm).capacity_mw() for farm in self.farms], axis=-1)
        weights = (capacities + 1e-9) * self.active(view)[:, None]
        return np.asarray((self.forecasts(view) * weights).sum(axis=-1) / weights.sum(axis=-1))


class Local(Fitted):
    """The forecast of the reference farms together.

    >>> from models.scores.example import rmse
    >>> rmse("local", "region"), rmse("climatology", "region")
    (0.05, 0.23)
    """

    history_s = 365 * DAY
    least_history_s = 10 * DAY

    def fit(self, history: TrainingBatch) -> None:
        self.references = References(history)

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(self.references.local(view))


def farm_forecast(view: AsOfView, farm: str) -> Floats:
    """Return the farm's combined forecast, as made at each issue; for a fit, that of its adaptive model.

    Both are means of the same power, so weights that are fitted on one suit the other. A fit reads a year or more, for
    which a first backfill would otherwise have to make each of the farm's monthly fits.
    """
    if isinstance(view, TrainingBatch):
        return adaptive_forecast(view, farm)
    return whole_forecast(view.of(farm), pipeline.combination(view.of(farm).config)).mean


def adaptive_forecast(view: AsOfView, farm: str) -> Floats:
    """Return the forecast of the farm's adaptive model, which has one for all of its history at little cost."""
    return whole_forecast(view.of(farm), "wppt" if uses_weather(view) else "new_reference").mean


def area_wind(view: AsOfView) -> tuple[Floats, Floats]:
    """[issue, lead]: the mean forecast speed over the region's farms, and the direction of their mean wind."""
    speed, u, v = (
        mean_of_present(
            [view.of(farm).weather(part, source) for farm in spread_farms(view) for source in view.config.project.nwp],
            view.shape,
        )
        for part in ("speed", "u", "v")
    )
    return speed, np.degrees(np.arctan2(-u, -v)) % 360


def spread_farms(view: AsOfView, most: int = 16) -> list[str]:
    """The largest farms, in the project's order. A fixed number, so that a region of hundreds costs no more."""
    farms = view.config.farms
    largest = sorted(farms, key=lambda farm: -view.config.project.farms[farm].capacity_mw)[:most]
    return [farm for farm in farms if farm in largest]


class Ranking(NamedTuple):
    """Candidates in the order of their choice, and the out-of-sample RMSE with the first 1, 2, ... of them."""

    order: list[int]
    errors: list[float]

    @property
    def chosen(self) -> list[int]:
        enough = np.flatnonzero(np.array(self.errors) <= min(self.errors) * (1 + _TOLERANCE))[0]
        return self.order[: enough + 1]


def rank_references(forecasts: Floats, target: Floats, most: int = MOST_REFERENCES) -> Ranking:
    """`forecasts` is [case, candidate] and `target` [case], in order of time and without NaN."""
    blocks = []
    for cases in np.array_split(np.arange(len(target)), _BLOCKS):
        rows = np.column_stack([forecasts[cases], np.ones(len(cases)), target[cases]]).astype(float)
        blocks.append(rows.T @ rows)
    held_out = np.array(blocks)
    trained = held_out.sum(axis=0) - held_out
    ranking, count = Ranking([], []), forecasts.shape[1]
    for size in range(1, min(most, count) + 1):
        others = np.setdiff1d(np.arange(count), ranking.order)
        sets = np.column_stack([np.tile([count, *ranking.order], (len(others), 1)), others]).astype(int)
        square = (slice(None), sets[:, :, None], sets[:, None, :])
        weights = np.linalg.solve(trained[square] + _RIDGE * len(target) * np.eye(size + 1), trained[:, sets, -1:])
        errors = weights.swapaxes(-1, -2) @ (held_out[square] @ weights - 2 * held_out[:, sets, -1:])
        errors = errors[..., 0, 0].sum(axis=0) + held_out[:, -1, -1].sum()
        ranking.order.append(int(others[errors.argmin()]))
        ranking.errors.append(float(np.sqrt(max(errors.min(), 0) / len(target))))
    return ranking
