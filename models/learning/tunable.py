"""A fitted model whose structure `meltemi tune` can search."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from data_contracts.arrays import Floats, Mask
from models.learning.search import Genes, Search, complex_search
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.view import AsOfView, TrainingBatch

_HELD_OUT_EVERY, _HELD_OUT_BLOCK_S = 6, 3 * DAY
_VALIDATION_SHARE = 0.25


class Tunable(Fitted):
    name: ClassVar[str]
    # Each gene's default, least and most.
    genes: ClassVar[dict[str, tuple[int, int, int]]]
    search: ClassVar[Callable[[Genes, Genes, Genes, np.random.Generator], Search]] = complex_search
    history_s = 365 * DAY
    least_history_s = 14 * DAY

    def fit(self, history: TrainingBatch) -> None:
        tuned, defaults = history.tuned(self.name), self.gene_table()[0]
        self.fit_with(history, tuned if tuned and len(tuned) == len(defaults) else defaults)

    def fit_with(self, history: TrainingBatch, genes: Genes) -> None:
        raise NotImplementedError

    @classmethod
    def gene_table(cls) -> list[Genes]:
        """The defaults, the least and the most."""
        return list(zip(*cls.genes.values(), strict=True))

    @classmethod
    def allows(cls, genes: Genes) -> bool:
        return True

    def validation_error(self, history: TrainingBatch, genes: Genes) -> float:
        """Fitted on the earlier part of a history, and scored on the issues after it."""
        if not self.allows(genes):
            return np.inf
        measured = np.flatnonzero(history.due.any(axis=1))
        first = int(measured[int(len(measured) * (1 - _VALIDATION_SHARE))])
        self.fit_with(history.before(int(history.issues[first])), genes)
        forecast = np.clip(self.predict(history.rows(first, len(history.issues))).mean, *self.config.bounds)
        return error_over_leads(forecast - history.target[first:])


def held_out_issues(view: AsOfView) -> Mask:
    """Blocks of days spread through the history, on which training is stopped."""
    return np.asarray((view.issues - view.issues[0]) // _HELD_OUT_BLOCK_S % _HELD_OUT_EVERY == 2)


def error_over_leads(errors: Floats) -> float:
    """The mean of each lead's RMSE, so that the small errors of the first hours count too (Pinson 2003, III.B)."""
    counts = np.isfinite(errors).sum(axis=0)
    squares = np.nansum(errors**2, axis=0)[counts > 0] / counts[counts > 0]
    return float(np.sqrt(squares).mean()) if len(squares) else np.inf
