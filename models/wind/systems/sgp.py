"""`sgp`: very short-term models that hand over to a network for each day ahead (Ramirez 2009, section 4)."""

import numpy as np

from models.conditions import without_weather
from models.fuzzy_member import stacked_inputs
from models.learning.architectures import KINDS, Elman, Modular, trained_network
from models.learning.network import Scaling
from models.learning.search import Genes, genetic_search
from models.learning.training import Schedule
from models.replay.clock import DAY
from models.replay.model import Floats, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.tunable import Tunable, held_out_issues
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Hours, winds
from models.wind.features import clock_columns
from models.wind.systems.sgp_short import INPUTS as SHORT_INPUTS
from models.wind.systems.sgp_short import VeryShortTerm

_DAY_INPUTS = ("speed", "speed_ahead", "east", "north", "temperature", "run_age", "hour_sin", "hour_cos")
_SCHEDULE = Schedule(steps=300, batch=24, rate=0.02, decay=0.1)
_MODULAR, _ELMAN, _FEED_FORWARD = (KINDS.index(kind) for kind in ("modular", "elman", "feed_forward"))
_LEAST_ISSUES = 8


class Sgp(Tunable):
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
