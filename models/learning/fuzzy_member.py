"""A forecast by one fuzzy system over all leads: fitted at each anchor, and adapted online between them."""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.fuzzy import MOST_RULES, FuzzySystem, rule_count
from models.learning.search import Genes
from models.learning.training import Schedule
from models.learning.tunable import Tunable, error_over_leads, held_out_issues
from models.replay.clock import DAY
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

_SCHEDULE = Schedule(steps=500, batch=256, rate=0.015, decay=0.1)
_MOST_HELD_OUT_CASES, _LEAST_CASES = 5000, 50
# The size of the online step that a day of new measurements makes.
_RATE_A_DAY = 0.02


class FuzzyMember(Tunable):
    """Its genes are the numbers of fuzzy sets of its inputs, in the order of `_inputs`."""

    def _inputs(self, view: AsOfView) -> Floats:
        """[issue, lead, input]. Where the first is NaN, there is no forecast."""
        raise NotImplementedError

    def _target(self, batch: TrainingBatch) -> Floats:
        return batch.target

    @classmethod
    def allows(cls, genes: Genes) -> bool:
        return any(genes) and rule_count(genes) <= MOST_RULES

    def fit_with(self, history: TrainingBatch, genes: Genes) -> None:
        inputs, target = self._inputs(history), self._target(history)
        usable, held = np.isfinite(target + inputs[..., 0]), held_out_issues(history)
        trains, checks = usable & ~held[:, None], np.flatnonzero(held & usable.any(axis=1))
        checks = checks[:: 1 + len(checks) * self.config.leads // _MOST_HELD_OUT_CASES]
        self.system: FuzzySystem | None = None
        if trains.sum() < _LEAST_CASES:
            return
        self.system = FuzzySystem(inputs[trains], target[trains], genes)
        check_inputs, check_target = inputs[checks], target[checks]

        def held_out_error() -> float:
            return error_over_leads(self._answer(check_inputs) - check_target)

        random = np.random.default_rng(history.now // DAY)
        self.system.fit(inputs[trains], target[trains], _SCHEDULE, random, held_out_error if len(checks) else None)

    def learn(self, batch: TrainingBatch) -> None:
        inputs, target = self._inputs(batch), self._target(batch)
        if self.system and (usable := np.isfinite(target + inputs[..., 0])).any():
            days = min(usable.sum() / self.config.leads * self.config.cadence_s / DAY, 3)
            self.system.adapt(inputs[usable], target[usable], _RATE_A_DAY * days)

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(self._answer(self._inputs(view)))

    def _answer(self, inputs: Floats) -> Floats:
        if self.system is None:
            return np.full(inputs.shape[:-1], np.nan)
        answer = self.system(inputs.reshape(-1, inputs.shape[-1])).reshape(inputs.shape[:-1])
        return np.where(np.isnan(inputs[..., 0]), np.nan, np.clip(answer, *self.config.bounds))


def stacked_inputs(view: AsOfView, *columns: Floats) -> Floats:
    return np.stack([np.broadcast_to(column, view.shape) for column in columns], axis=-1, dtype=np.float32)
