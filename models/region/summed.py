"""`upscale_sum` and `net_load`: a whole as the sum of its parts' forecasts.

The quantiles are those of the sum, never a sum of quantiles: the parts' distributions are joined by a Gaussian
copula, with the correlation that their errors had in the last weeks.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from data_contracts.arrays import Floats
from data_contracts.tables import POSSIBLE_STAGE
from models.pipeline import correlated_by
from models.region.dependence import LOW_SUN_SHARE, correlation_root, error_correlation
from models.replay.clock import WEEK
from models.replay.model import Model
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView
from models.uncertainty.classes import error_scale

_DRAWS = 512
_CORRELATION_FROM_S = 8 * WEEK
_DRAW_LEVELS = (np.arange(_DRAWS) + 0.5) / _DRAWS


class Summed(Model):
    """Adds up the parts' forecasts.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_sum", "region"), rmse("climatology", "region")
    (0.05, 0.23)
    >>> rmse("net_load", "system"), rmse("climatology", "system")
    (0.46, 2.24)
    """

    # Each part has had its own stand-in.
    covers_missing_weather = True

    def predict(self, view: AsOfView) -> Forecast:
        return view.cached(joined, POSSIBLE_STAGE)


def joined(view: AsOfView, stage: str) -> Forecast:
    """Return the distribution of the sum of what a stage gives for each part."""
    parts, weights = [view.of(part) for part in view.config.parts], part_weights(view)
    forecasts = [part.forecast(stage) for part in parts]
    mean = np.sum([weight * each.mean for weight, each in zip(weights, forecasts, strict=True)], axis=0)
    quantiles = np.empty((*view.shape, len(LEVELS)), np.float32)
    weeks, firsts = np.unique(view.issues // WEEK, return_index=True)
    for week, first, stop in zip(weeks.tolist(), firsts, [*firsts[1:], len(view.issues)], strict=True):
        scores = correlation_root(_correlation(view.rows(first, stop), week * WEEK)) @ _scores(len(parts))
        total = np.zeros((stop - first, view.config.leads, _DRAWS))
        for weight, forecast, own in zip(weights, forecasts, scores, strict=True):
            assert forecast.quantiles is not None
            total += (weight[first:stop, :, None] * forecast.quantiles[first:stop]) @ _reading(LEVELS, ndtr(own))
        quantiles[first:stop] = np.sort(total, axis=-1) @ _reading(_DRAW_LEVELS, LEVELS)
    return Forecast(mean, quantiles)


def _correlation(view: AsOfView, before: int) -> Floats:
    count = _CORRELATION_FROM_S // view.config.cadence_s
    errors = np.full((len(view.config.parts), count, view.config.leads), np.nan)
    for own, part in zip(errors, view.config.parts, strict=True):
        if batch := view.of(part).earlier(before, _CORRELATION_FROM_S):
            error = (batch.target - batch.forecast(correlated_by(batch.config)).mean) / error_scale(batch)
            if batch.config.kind == "solar":
                error[batch.forecast("clear_sky").mean < LOW_SUN_SHARE] = np.nan
            own[(batch.issues - before) // view.config.cadence_s] = error
    return error_correlation(errors.reshape(len(errors), -1), [view.of(p).config.kind for p in view.config.parts])


def part_weights(view: AsOfView) -> list[Floats]:
    """[issue, lead] for each part: what turns its unit into the whole's."""
    sizes = [view.of(part).capacity_mw() for part in view.config.parts]
    if view.config.is_wind:
        listed = np.maximum(np.sum(sizes, axis=0), 1e-9)
        return [size / listed for size in sizes]
    return [sizes[0], *(-size for size in sizes[1:])]


@lru_cache(8)
def _scores(parts: int) -> Floats:
    """Evenly spread normal draws, so that few of them do."""
    # It takes a second to import, and a project without regions never needs it.
    from scipy.stats import qmc

    return np.asarray(ndtri(qmc.Sobol(parts, seed=0).random(_DRAWS).clip(1e-9, 1 - 1e-9))).T


def _reading(known: Floats, wanted: Floats) -> Floats:
    """The matrix that interpolates from values at the `known` levels to the `wanted` ones."""
    place = np.interp(wanted, known, np.arange(len(known)))
    return np.asarray(np.maximum(1 - np.abs(np.arange(len(known))[:, None] - place), 0))
