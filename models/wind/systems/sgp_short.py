"""SGP's very short term: ARMA(1,1), the new reference and a network, fused by a fuzzy system (Ramirez 2009, 4.1)."""

import warnings

import numpy as np
from scipy.signal import lfilter

from models.fuzzy_member import stacked_inputs
from models.learning.architectures import Elman, Modular, trained_network
from models.learning.fuzzy import FuzzySystem
from models.learning.network import Scaling
from models.learning.training import Schedule
from models.replay.model import Floats
from models.replay.view import AsOfView, TrainingBatch
from models.tunable import held_out_issues
from models.weather.site_wind import mean_of_present, site_direction_deg
from models.weather.trajectory import held_at_edges

VERY_SHORT_H = 4.5
INPUTS = ("kalman_speed", "east", "north", "last_power", "power_1", "power_2", "power_3")
_NETWORK = Schedule(steps=200, batch=64, rate=0.03, decay=0.1)
_FUSION = Schedule(steps=60, batch=128, rate=0.005, decay=1.0)
_LEAST_CASES, _ARMA_VALUES, _ARMA_RUN_IN = 20, 1500, 24


class VeryShortTerm:
    """One network and one fusion for each distance, in steps, from the last measurement."""

    def __init__(
        self, history: TrainingBatch, used: list[int], kind: str, hidden: int, random: np.random.Generator
    ) -> None:
        self.used, self.arma = used, fitted_arma(history)
        inputs, steps, target = _inputs(history)[..., used], history.distance_steps(), history.target
        self.scaling = Scaling(inputs[history.due])
        scaled, held = self.scaling(inputs), np.broadcast_to(held_out_issues(history)[:, None], history.shape)
        others = self._others(history)
        self.networks: list[Modular | Elman] = []
        self.fusions: list[FuzzySystem] = []
        for distance in range(min(int(VERY_SHORT_H * 3600 // history.config.step_s), history.config.leads)):
            cases = history.due & (steps == distance)
            if (cases & ~held).sum() < _LEAST_CASES:
                break
            own = scaled[cases][:, None], target[cases][:, None], np.flatnonzero(held[cases])
            self.networks.append(trained_network(kind, hidden, *own, _NETWORK, random))
            three = np.column_stack([self.networks[-1](scaled[cases]), others[cases]])
            self.fusions.append(FuzzySystem(three, target[cases], (2, 2, 1)))
            self.fusions[-1].fit(three, target[cases], _FUSION, random)

    def __call__(self, view: AsOfView) -> Floats:
        """NaN beyond its reach."""
        scaled, steps, others = self.scaling(_inputs(view)[..., self.used]), view.distance_steps(), self._others(view)
        forecast = np.full(view.shape, np.nan)
        for distance, (network, fusion) in enumerate(zip(self.networks, self.fusions, strict=True)):
            if (cases := steps == distance).any():
                forecast[cases] = fusion(np.column_stack([network(scaled[cases]), others[cases]]))
        return forecast

    def _others(self, view: AsOfView) -> Floats:
        mean, keeps, echoes = self.arma
        latest = held_at_edges(view.latest(_ARMA_RUN_IN).astype(float))[:, ::-1] - mean
        surprise = lfilter([1, -keeps], [1, echoes], latest, axis=1)[:, -1:]
        arma = mean + (keeps * latest[:, -1:] + echoes * surprise) * keeps ** np.minimum(view.distance_steps(), 99)
        return stacked_inputs(view, arma, view.forecast("new_reference").mean)


def fitted_arma(history: TrainingBatch) -> tuple[float, float, float]:
    """The mean and the two coefficients, from the last measurements in a row."""
    from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

    first = np.unique(history.ends[history.due], return_index=True)[1]
    series = history.target[history.due][first][-_ARMA_VALUES:]
    if series.std() < 1e-6 or len(series) < 100:
        return float(series.mean()), 0.9, 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = hannan_rissanen(series, ar_order=1, ma_order=1, unbiased=False)[0]
    return (
        float(series.mean()),
        float(np.clip(found.ar_params[0], 0, 0.999)),
        float(np.clip(found.ma_params[0], -0.9, 0.9)),
    )


def _inputs(view: AsOfView) -> Floats:
    speed = mean_of_present([view.forecast(f"kalman:{source}").mean for source in view.config.sources], view.shape)
    angle, latest = np.radians(site_direction_deg(view)), held_at_edges(view.latest(4).astype(float))
    return stacked_inputs(view, speed, np.sin(angle), np.cos(angle), *latest.T[..., None])
