"""`wppt`: the dynamic model over the adaptive power curve (Nielsen 2006, section 6). For each lead `k`:

    p(t + k) = a1 p(t) + a2 p(t - 1) + b curve(t + k) + c curve(t + 1) + daily harmonics + m

The paper has neither `b` nor `c`; with `c` the model can carry the curve's present error forward. An old measurement
uses the coefficients of the lead that matches its distance, and without a recent one a second set does without it.
The forgetting factor tunes itself in the unbounded form, `1 - 1 / (least + exp(g))`, which no step can drive to zero.
"""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.recursive import error_and_slope, estimate, fade_slopes, observe
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.compiled import compiled
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

_HARMONICS = 3
# The inputs: the curve, a constant, the harmonics, and last the three that come with a measurement.
_UNMEASURED = 2 + 2 * _HARMONICS
_INPUTS = _UNMEASURED + 3
_OLDEST_USEFUL_H = 12
# The memory starts at the first of these, and tunes itself between the other two.
_MEMORY_DAYS, _LEAST_MEMORY_DAYS, _MOST_MEMORY_DAYS = 250.0, 10.0, 1000.0
# It is tuned on so many leads, by so much a day for each unit of relative gain in squared error.
_TUNED_LEADS, _TUNING_RATE = 6, 3.0
# The hours in which an error of the curve is taken to fade, until the data says otherwise.
_ERROR_MEMORY_H = 3.0
_USUAL_SQUARED_ERROR = 0.02
_PULL = np.array([3.0, 20.0, *[60.0] * (2 * _HARMONICS), 1.0, 1.5, 1.0])


class Wppt(Adaptive):
    """Joins the power curve with the latest measurements, by recursive least squares.

    >>> from models.scores.example import rmse
    >>> rmse("wppt"), rmse("climatology")
    (0.05, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        # Sets of coefficients: one per lead with a measurement, then one per lead without.
        self._prior = np.zeros((2 * config.leads, _INPUTS))
        self._prior[:, 0] = 1
        self._prior[: config.leads, _UNMEASURED] = np.exp(-config.leads_h / _ERROR_MEMORY_H)
        self._prior[:, -1] = -self._prior[:, _UNMEASURED]
        self.information = np.zeros((2 * config.leads, _INPUTS, _INPUTS))
        self.moment = np.zeros((2 * config.leads, _INPUTS))
        self.log_memory_days = float(np.log(_MEMORY_DAYS - _LEAST_MEMORY_DAYS))
        self._tuned = np.unique(np.linspace(0, config.leads - 1, _TUNED_LEADS).astype(np.int64))
        self.information_slope = np.zeros((len(self._tuned), _UNMEASURED, _UNMEASURED))
        self.moment_slope = np.zeros((len(self._tuned), _UNMEASURED))

    @property
    def memory_days(self) -> float:
        return _LEAST_MEMORY_DAYS + float(np.exp(self.log_memory_days))

    def learn(self, batch: TrainingBatch) -> None:
        a_day = DAY / self.config.cadence_s
        kept = 1 - 1 / (a_day * self.memory_days)
        kept_slope = (1 - kept) * (1 - _LEAST_MEMORY_DAYS / self.memory_days)
        sums = self.information, self.moment, self.information_slope, self.moment_slope
        descent = _learn(*sums, self._prior, self._tuned, kept, kept_slope, *batch.cached(_inputs), batch.target)
        step = min(max(_TUNING_RATE * descent / (_USUAL_SQUARED_ERROR * a_day * len(self._tuned)), -0.3), 0.3)
        self.log_memory_days = min(max(self.log_memory_days + step, 0.0), float(np.log(_MOST_MEMORY_DAYS)))

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(_predict(self.information, self.moment, self._prior, *view.cached(_inputs)))


def _inputs(view: AsOfView) -> tuple[Floats, Times]:
    """The inputs for each issue and lead, and the set of coefficients that serves them."""
    config, curve = view.config, view.forecast("wppt_curve").mean
    last, before = view.latest(2).T
    angles = (2 * np.pi / DAY * (view.ends % DAY))[..., None] * np.arange(1, _HARMONICS + 1)
    inputs = np.ones((*view.shape, _INPUTS))
    inputs[..., 0] = curve
    inputs[..., 2:_UNMEASURED] = np.concatenate([np.sin(angles), np.cos(angles)], axis=-1)
    measured = np.column_stack([last, np.where(np.isnan(before), last, before), curve[:, 0]])
    inputs[..., _UNMEASURED:] = measured[:, None, :]
    fresh, distance = view.age_steps()[:, None] <= config.steps(_OLDEST_USEFUL_H), view.distance_steps()
    usable = np.isfinite(measured).all(axis=1, keepdims=True) & fresh & (distance < config.leads)
    inputs[~usable, _UNMEASURED:] = 0
    return inputs, np.where(usable, distance, config.leads + np.arange(config.leads)).astype(np.int64)


@compiled
def _learn(
    information: Floats,
    moment: Floats,
    information_slope: Floats,
    moment_slope: Floats,
    prior: Floats,
    tuned: Times,
    kept: float,
    kept_slope: float,
    inputs: Floats,
    sets: Times,
    target: Floats,
) -> float:
    """Returns the direction in which the log of the memory should move."""
    leads, descent, few = target.shape[1], 0.0, _UNMEASURED
    for row, lead in np.ndindex(target.shape):
        if np.isfinite(target[row, lead] + inputs[row, lead, 0]):
            at, slot = leads + lead, np.searchsorted(tuned, lead)
            if slot < len(tuned) and tuned[slot] == lead:
                sums = information[at, :few, :few], moment[at, :few], information_slope[slot], moment_slope[slot]
                error, slope = error_and_slope(*sums, prior[at], _PULL, inputs[row, lead, :few], target[row, lead])
                descent += error * slope
                fade_slopes(*sums, kept, kept_slope)
            observe(information[at], moment[at], inputs[row, lead, :few], target[row, lead], 1.0, kept)
            at = sets[row, lead]
            if at < leads:
                observe(information[at], moment[at], inputs[row, lead], target[row, lead], 1.0, kept)
    return descent


@compiled
def _predict(information: Floats, moment: Floats, prior: Floats, inputs: Floats, sets: Times) -> Floats:
    share = np.empty(sets.shape)
    for row, lead in np.ndindex(sets.shape):
        at = sets[row, lead]
        share[row, lead] = (estimate(information[at], moment[at], prior[at], _PULL) * inputs[row, lead]).sum()
    return np.minimum(np.maximum(share, 0.0), 1.0)
