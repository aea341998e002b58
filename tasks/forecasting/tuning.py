"""Searches for models' structure, in short rounds that any worker can take up where the last one stopped."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import suggestion
from models import registry
from models.learning.search import Genes, run_search
from models.learning.tunable import Tunable
from models.replay.asset_config import Tuning
from models.replay.clock import DAY
from tasks.forecasting.changes import apply_changes
from tasks.forecasting.workspace import Workspace
from tasks.runtime.locks import asset_lock
from tasks.store import Store
from tasks.store.files import read_record, write_json
from tasks.store.tunings import add_tuning

_ROUND_S = 15.0
_LEAST_DAYS = 60
_MOST_ROUNDS = 5000
# Among many candidates one is a little better by luck.
_LEAST_GAIN = 0.003


@dataclass(frozen=True)
class Search:
    workspace: Workspace = field(repr=False)
    asset: str
    model: str
    until: int
    cost_s: float

    @property
    def record(self) -> Path:
        return self.workspace.store.folder("searches", self.asset, self.model) / f"{self.until}.json"


@dataclass(frozen=True)
class Tuned:
    """Errors are the mean over the leads of the RMSE on the last quarter of the history, as a share of capacity."""

    asset: str
    model: str
    until: datetime
    tried: int
    default_error: float
    error: float
    # The settings that differ from the defaults; none if those stay.
    changes: dict[str, int]


def tunable_models() -> list[str]:
    return [name for name in registry.MEMBER_KINDS if issubclass(registry.model_class(name), Tunable)]


def plan_searches(
    project: Project,
    store: Store,
    models: Sequence[str],
    assets: Sequence[str],
    until: datetime | None,
    budget_s: float,
    slots: int,
) -> tuple[list[Search], int]:
    """Return a search for each asset and model, and the number of rounds. The caller holds the writer's lock."""
    tunable, workspace = tunable_models(), Workspace.open(project, store)
    for name in models:
        if name not in tunable:
            raise MeltemiError(f"The model {name!r} has nothing to tune. {suggestion(name, tunable)}")
    pairs = [
        (asset, name, int((until or span[1]).timestamp()))
        for asset in assets or project.assets
        for name in dict.fromkeys(models or project.forecast.models)
        if name in tunable and registry.MEMBER_KINDS[name] == project.asset(asset).kind
        if (span := store.measurements(asset).span())
    ]
    if not pairs:
        raise MeltemiError(f"No measured asset runs a model that can be tuned. Give --model. {suggestion('', tunable)}")
    apply_changes(workspace, max(pair[2] for pair in pairs))
    each_s = budget_s * min(slots, len(pairs)) / len(pairs)
    count = max(round(each_s / _ROUND_S), 1)
    return [Search(workspace, *pair, each_s / count) for pair in pairs], count


def search(part: Search) -> None:
    """The search is seeded, so going through the recorded errors again brings it to where it stopped."""
    with asset_lock(part.workspace.store, part.asset), closing(part.workspace.replay()) as replay:
        deadline, known = time.monotonic() + part.cost_s, _recorded(part)
        model = registry.make(replay.inputs.config(part.asset), part.model)
        assert isinstance(model, Tunable)
        history = replay.history(part.asset, part.until, model.history_s)
        if history is None or history.days < _LEAST_DAYS:
            raise MeltemiError(f"A search needs {_LEAST_DAYS} days of sound measurements. Try again when it has them.")

        def errors_of(candidates: Sequence[Genes]) -> list[float]:
            for at, genes in enumerate(candidates):
                if genes not in known and known and time.monotonic() > deadline:
                    return [known[each] for each in candidates[:at]]
                if genes not in known:
                    known[genes] = model.validation_error(history, genes)
            return [known[genes] for genes in candidates]

        start, low, high = model.gene_table()
        run_search(
            type(model).search(start, low, high, np.random.default_rng(part.until // DAY)), errors_of, _MOST_ROUNDS
        )
        write_json(part.record, [[genes, error if np.isfinite(error) else None] for genes, error in known.items()])


def conclude(part: Search) -> Tuned:
    kind, tried = registry.model_class(part.model), _recorded(part)
    assert issubclass(kind, Tunable)
    default, best = kind.gene_table()[0], min(tried, key=tried.__getitem__)
    best = best if tried[best] < tried[default] * (1 - _LEAST_GAIN) else default
    if best != default or any(each.model == part.model for each in part.workspace.configs[part.asset].tunings):
        add_tuning(part.workspace.store, part.asset, Tuning(part.model, part.until, best))
    changes = {name: gene for name, gene, usual in zip(kind.genes, best, default, strict=True) if gene != usual}
    until = datetime.fromtimestamp(part.until, UTC)
    return Tuned(part.asset, part.model, until, len(tried), tried[default], tried[best], changes)


def _recorded(part: Search) -> dict[Genes, float]:
    return {tuple(genes): np.inf if error is None else error for genes, error in read_record(part.record, [])}
