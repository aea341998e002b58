"""`wppt`: the dynamic model over the adaptive power curve (Nielsen 2006, section 6). For each lead `k`:

    p(t + k) = a1 p(t) + a2 p(t - 1) + b curve(t + k) + c curve(t + 1) + daily harmonics + m

The paper has neither `b` nor `c`; with `c` the model can carry the curve's present error forward. An old measurement
uses the coefficients of the lead that matches its distance, and without a recent one a second set does without it.
"""

import numpy as np

from models.compiled import compiled
from models.recursive import estimate, observe
from models.replay.clock import DAY, Times
from models.replay.model import Adaptive, Floats, Forecast
from models.replay.setup import Setup
from models.replay.view import Lesson, View

_HARMONICS = 3
# The inputs: the curve, a constant, the harmonics, and last the three that come with a measurement.
_UNMEASURED = 2 + 2 * _HARMONICS
_INPUTS = _UNMEASURED + 3
_OLDEST_USEFUL_H = 12
_MEMORY_DAYS = 250.0
# The hours in which an error of the curve is taken to fade, until the data says otherwise.
_ERROR_MEMORY_H = 3.0
_PULL = np.array([3.0, 20.0, *[60.0] * (2 * _HARMONICS), 1.0, 1.5, 1.0])


class Wppt(Adaptive):
    def __init__(self, setup: Setup, argument: str = "") -> None:
        super().__init__(setup, argument)
        # Sets of coefficients: one per lead with a measurement, then one per lead without.
        self._prior = np.zeros((2 * setup.leads, _INPUTS))
        self._prior[:, 0] = 1
        self._prior[: setup.leads, _UNMEASURED] = np.exp(-setup.leads_h / _ERROR_MEMORY_H)
        self._prior[:, -1] = -self._prior[:, _UNMEASURED]
        self.information = np.zeros((2 * setup.leads, _INPUTS, _INPUTS))
        self.moment = np.zeros((2 * setup.leads, _INPUTS))
        self.kept_per_sample = np.full(2 * setup.leads, 1 - setup.cadence_s / (_MEMORY_DAYS * DAY))

    def learn(self, lesson: Lesson) -> None:
        _learn(self.information, self.moment, self.kept_per_sample, *lesson.cached(_inputs), lesson.target)

    def predict(self, view: View) -> Forecast:
        return Forecast(_predict(self.information, self.moment, self._prior, *view.cached(_inputs)))


def _inputs(view: View) -> tuple[Floats, Times]:
    """The inputs for each issue and lead, and the set of coefficients that serves them."""
    setup, curve = view.setup, view.forecast("wppt_curve").mean
    last, before = view.latest(2).T
    angles = (2 * np.pi / DAY * (view.ends % DAY))[..., None] * np.arange(1, _HARMONICS + 1)
    inputs = np.ones((*view.shape, _INPUTS))
    inputs[..., 0] = curve
    inputs[..., 2:_UNMEASURED] = np.concatenate([np.sin(angles), np.cos(angles)], axis=-1)
    measured = np.column_stack([last, np.where(np.isnan(before), last, before), curve[:, 0]])
    inputs[..., _UNMEASURED:] = measured[:, None, :]
    leads, age = np.arange(setup.leads), view.age_steps()[:, None]
    usable = np.isfinite(measured).all(axis=1, keepdims=True) & (age <= setup.steps(_OLDEST_USEFUL_H))
    usable = usable & (leads + age < setup.leads)
    inputs[~usable, _UNMEASURED:] = 0
    return inputs, np.where(usable, leads + age, setup.leads + leads).astype(np.int64)


@compiled
def _learn(information: Floats, moment: Floats, kept: Floats, inputs: Floats, sets: Times, target: Floats) -> None:
    leads = target.shape[1]
    for row, lead in np.ndindex(target.shape):
        if np.isfinite(target[row, lead] + inputs[row, lead, 0]):
            at = leads + lead
            observe(information[at], moment[at], inputs[row, lead, :_UNMEASURED], target[row, lead], 1.0, kept[at])
            at = sets[row, lead]
            if at < leads:
                observe(information[at], moment[at], inputs[row, lead], target[row, lead], 1.0, kept[at])


@compiled
def _predict(information: Floats, moment: Floats, prior: Floats, inputs: Floats, sets: Times) -> Floats:
    share = np.empty(sets.shape)
    for row, lead in np.ndindex(sets.shape):
        at = sets[row, lead]
        share[row, lead] = (estimate(information[at], moment[at], prior[at], _PULL) * inputs[row, lead]).sum()
    return np.minimum(np.maximum(share, 0.0), 1.0)
