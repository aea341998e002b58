"""FORECAS's static branch: a 6-13-1 network for each turbine, and one for the farm's losses (Ramirez 2009, eq. 1)."""

import numpy as np

from data_contracts.arrays import Floats, Mask
from models.learning.fuzzy_member import stacked_inputs
from models.learning.network import Network, Scaling
from models.learning.training import Schedule
from models.learning.tunable import held_out_issues
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import site_direction_deg, site_speed_ms

_HIDDEN, _LOSS_HIDDEN, _LOSS_INPUTS = 13, 4, 3
_SCHEDULE = Schedule(steps=700, batch=128, rate=0.02, decay=0.02)
_LEAST_CASES = 100
# A turbine that gives nothing while the farm gives this much is off, and teaches nothing about its curve.
_WINDY_SHARE = 0.1


class TurbineCurves(Fitted):
    """Without columns for turbines, the farm is one turbine. The outage plan's named turbines are left out.

    >>> from models.scores.example import rmse
    >>> rmse("turbine_curves"), rmse("climatology")
    (0.05, 0.23)
    """

    history_s = 365 * DAY
    least_history_s = 14 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random, inputs = np.random.default_rng(history.now // DAY), _inputs(history)
        self.scaling = Scaling(inputs[history.due])
        scaled, held = self.scaling(inputs), np.broadcast_to(held_out_issues(history)[:, None], history.shape)
        usable = history.due & np.isfinite(inputs[..., 0])

        def trained(target: Floats, cases: Mask, count: int, hidden: int) -> Network:
            network = Network([count, hidden, 1], random)
            checks = np.flatnonzero(held[cases])[:: 1 + int(cases.sum()) // 20_000]
            stops = checks if len(checks) < cases.sum() / 2 else None
            network.fit(scaled[cases][:, :count], target[cases], _SCHEDULE, random, stops)
            return network

        self.networks: dict[str, Network] = {}
        self.sizes_mw: dict[str, float] = {}
        self.losses: Network | None = None
        for column in (name for name in history.measured_columns() if name.startswith("turbine_")):
            power_mw, name = history.answers(column), column.removeprefix("turbine_").removesuffix("_mw")
            running = usable & np.isfinite(power_mw) & ~((power_mw <= 0) & (history.target > _WINDY_SHARE))
            if running.sum() >= _LEAST_CASES and (size_mw := float(power_mw[running].max())) > 0:
                self.networks[name], self.sizes_mw[name] = trained(power_mw / size_mw, running, 6, _HIDDEN), size_mw
        if self.networks:
            self.losses = trained(
                self._aggregated(history, scaled) - history.target, usable, _LOSS_INPUTS, _LOSS_HIDDEN
            )
        elif usable.sum() >= _LEAST_CASES:
            self.networks[""], self.sizes_mw[""] = trained(history.target, usable, 6, _HIDDEN), 1.0

    def predict(self, view: AsOfView) -> Forecast:
        inputs = _inputs(view)
        if not self.networks:
            return Forecast(np.full(view.shape, np.nan))
        scaled = self.scaling(inputs)
        losses = self.losses(scaled[..., :_LOSS_INPUTS])[..., 0] if self.losses else 0
        return Forecast(
            np.where(np.isnan(inputs[..., 0]), np.nan, np.clip(self._aggregated(view, scaled) - losses, 0, 1))
        )

    def _aggregated(self, view: AsOfView, scaled: Floats) -> Floats:
        """The turbines that are on, as a share of the capacity that the plan leaves for so many."""
        off = {_plain(name): during for name, during in view.turbines_off().items()}
        total, count = np.zeros(view.shape), np.zeros(view.shape)
        for name, network in self.networks.items():
            on = ~off.get(_plain(name), np.zeros(view.shape, bool))
            total += on * self.sizes_mw[name] * network(scaled)[..., 0]
            count += on
        return np.asarray(total / np.maximum(count, 1) / np.mean(list(self.sizes_mw.values())))


def _inputs(view: AsOfView) -> Floats:
    """Speed and direction, and the same an hour earlier."""
    angle = np.radians(site_direction_deg(view))
    now = (site_speed_ms(view), np.sin(angle), np.cos(angle))
    earlier = np.maximum(np.arange(view.config.leads) - view.config.steps(1), 0)
    return stacked_inputs(view, *now, *(np.where(np.isnan(part[:, earlier]), part, part[:, earlier]) for part in now))


def _plain(name: str) -> str:
    return "".join(name.casefold().split())
