"""`sgp`: very short-term models that hand over to a network for each day ahead (Ramirez 2009, section 4).

SGP's very short term: ARMA(1,1), the new reference and a network, fused by a fuzzy system (Ramirez 2009, 4.1).
"""

import warnings

import numpy as np
from scipy.signal import lfilter

from data_contracts.arrays import Floats
from models.learning.architectures import KINDS, Elman, Modular, trained_network
from models.learning.fuzzy import FuzzySystem
from models.learning.fuzzy_member import stacked_inputs
from models.learning.network import Scaling
from models.learning.search import Genes, genetic_search
from models.learning.training import Schedule
from models.learning.tunable import Tunable, held_out_issues
from models.replay.clock import DAY
from models.replay.conditions import without_weather
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import filtered_speed_ms, mean_of_present, site_direction_deg
from models.weather.trajectory import Hours, held_at_edges, winds
from models.wind.features import clock_columns

_DAY_INPUTS = ("speed", "speed_ahead", "east", "north", "temperature", "run_age", "hour_sin", "hour_cos")
_SCHEDULE = Schedule(steps=300, batch=24, rate=0.02, decay=0.1)
_MODULAR, _ELMAN, _FEED_FORWARD = (KINDS.index(kind) for kind in ("modular", "elman", "feed_forward"))
_LEAST_ISSUES = 8
VERY_SHORT_H = 4.5
SHORT_INPUTS = ("kalman_speed", "east", "north", "last_power", "power_1", "power_2", "power_3")
_NETWORK = Schedule(steps=200, batch=64, rate=0.03, decay=0.1)
_FUSION = Schedule(steps=60, batch=128, rate=0.005, decay=1.0)
_LEAST_CASES, _ARMA_VALUES, _ARMA_RUN_IN = 20, 1500, 24


class Sgp(Tunable):
    """Hands over from very short-term models to a network for each day ahead.

    >>> from models.scores.example import rmse
    >>> rmse("sgp"), rmse("climatology")
    (0.04, 0.23)
    """

    name = "sgp"
    search = genetic_search
    genes = {
        **{f"day_{name}": (1, 0, 1) for name in _DAY_INPUTS},
        **{f"{day}_kind": (kind, 0, _ELMAN) for day, kind in zip("abc", (_ELMAN, _ELMAN, _MODULAR), strict=True)},
        **{f"{day}_size": (10, 3, 20) for day in "abc"},
        **{f"short_{name}": (int(name != "power_3"), 0, 1) for name in SHORT_INPUTS},
        "short_kind": (_FEED_FORWARD, 0, _MODULAR),
        "short_size": (5, 2, 12),
    }

    @classmethod
    def allows(cls, genes: Genes) -> bool:
        chosen = dict(zip(cls.genes, genes, strict=True))
        return any(chosen[f"day_{name}"] for name in _DAY_INPUTS) and any(chosen[f"short_{n}"] for n in SHORT_INPUTS)

    def fit_with(self, history: TrainingBatch, genes: Genes) -> None:
        chosen, random = dict(zip(self.genes, genes, strict=True)), np.random.default_rng(history.now // DAY)
        self.used = [at for at, name in enumerate(_DAY_INPUTS) if chosen[f"day_{name}"]]
        inputs, held = history.cached(_day_inputs), held_out_issues(history)
        self.scaling = Scaling(inputs[history.due][:, self.used])
        scaled = self.scaling(inputs[..., self.used])
        target = np.where(np.isnan(inputs[..., 0]), np.nan, history.target)
        self.days: list[Modular | Elman | None] = []
        for day, leads in zip("abc", self._day_leads(), strict=False):
            issues = np.isfinite(target[:, leads]).any(axis=1)
            cases = scaled[issues, leads], target[issues, leads], np.flatnonzero(held[issues])
            kind, size = KINDS[chosen[f"{day}_kind"]], chosen[f"{day}_size"]
            enough = (issues & ~held).sum() >= _LEAST_ISSUES
            self.days.append(trained_network(kind, size, *cases, _SCHEDULE, random) if enough else None)
        used = [at for at, name in enumerate(SHORT_INPUTS) if chosen[f"short_{name}"]]
        self.short = VeryShortTerm(history, used, KINDS[chosen["short_kind"]], chosen["short_size"], random)
        self.hand_over = self._hand_over(history, held)

    def predict(self, view: AsOfView) -> Forecast:
        short, days = self.short(view), self._by_day(view)
        return Forecast(np.where((view.distance_steps() < self.hand_over) | np.isnan(days), short, days))

    def _hand_over(self, history: TrainingBatch, held: np.ndarray) -> int:
        """The number of steps for which the very short-term models did better on the held-out days."""
        gains = (self._by_day(history) - history.target) ** 2 - (self.short(history) - history.target) ** 2
        known = np.isfinite(gains) & held[:, None]
        by_step = np.bincount(history.distance_steps()[known].astype(int), gains[known], 1)
        return int(np.cumsum(by_step).argmax()) + 1

    def _by_day(self, view: AsOfView) -> Floats:
        inputs, forecast = view.cached(_day_inputs), np.full(view.shape, np.nan)
        scaled = self.scaling(inputs[..., self.used])
        for network, leads in zip(self.days, self._day_leads(), strict=True):
            if network:
                forecast[:, leads] = network(scaled[:, leads])
        return np.where(np.isnan(inputs[..., 0]), np.nan, forecast)

    def _day_leads(self) -> list[slice]:
        """Of models A, B and C. C also serves any days after the third."""
        day = self.config.steps(24)
        return [slice(at * day, None if at == 2 else (at + 1) * day) for at in range(3) if at * day < self.config.leads]


def _day_inputs(view: AsOfView) -> Floats:
    config, hours, clock = view.config, Hours(view.config), clock_columns(view, seasons=False)
    wind = winds(view, config.sources, config.site)
    temperature, run_age = (
        mean_of_present([view.weather(name, source) for source in config.sources], view.shape)
        for name in ("temperature_k", "run_age_h")
    )
    return stacked_inputs(
        view,
        np.where(without_weather(view), np.nan, hours.at(wind.lagged_speed)),
        hours.at(hours.smoothed(wind.lagged_speed, 1.5), 2),
        *(hours.at(part / np.maximum(wind.speed, 0.1)) for part in (wind.u, wind.v)),
        temperature,
        run_age + config.leads_h,
        clock["day_sin"],
        clock["day_cos"],
    )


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
    speed = filtered_speed_ms(view)
    angle, latest = np.radians(site_direction_deg(view)), held_at_edges(view.latest(4).astype(float))
    return stacked_inputs(view, speed, np.sin(angle), np.cos(angle), *latest.T[..., None])
