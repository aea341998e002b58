"""Removing old state. All of it follows from the inputs, so whatever wants it again works it out again."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from functools import cache

from data_contracts.project import Project
from models import pipeline, registry
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, WEEK
from models.replay.measurements import LATEST_ARRIVAL
from models.replay.model import Fitted, Windowed
from tasks.forecasting.workspace import Workspace
from tasks.store import Store

# Any stage may look so far back, as a region does for how its parts' errors go together.
_LEAST_REACH_S = 10 * WEEK


def prune(project: Project, store: Store, before: datetime) -> int:
    """Remove the checkpoints, fits and months of results that issues from `before` on do not read, and count them."""
    workspace, time = Workspace.open(project, store), int(before.timestamp())
    count = sum(workspace.state(asset).prune(time) for asset in project.assets)
    for (asset, stage), reach_s in _reaches_s(workspace.configs).items():
        # Late data takes the state back, and the stages then read from there.
        count += workspace.state(asset).prune_results(stage, time - reach_s - LATEST_ARRIVAL)
    return count


def _reaches_s(configs: Mapping[str, AssetConfig]) -> dict[pipeline.Node, int]:
    """Return how far back from an issue each stage's results are read, by the fits and windows that it feeds."""
    nodes, readers = pipeline.all_stages(configs), defaultdict[pipeline.Node, list[pipeline.Node]](list)
    for asset, stage in nodes:
        for feed in pipeline.feeds(configs[asset], stage):
            readers[feed].append((asset, stage))

    @cache
    def reads_back_s(asset: str, stage: str) -> int:
        kind, config, own_s = registry.model_class(stage, configs[asset].kind), configs[asset], 0
        if issubclass(kind, Fitted):
            own_s = kind.history_s + kind.months_between_fits * 31 * DAY
        elif issubclass(kind, Windowed):
            own_s = (kind.weeks + 1) * WEEK + config.delay_s
        # A stage that keeps no results is worked out again for each of its own readers.
        return own_s + (0 if kind.kept else reach_s((asset, stage)))

    def reach_s(node: pipeline.Node) -> int:
        return max((reads_back_s(*reader) for reader in readers[node]), default=0)

    return {node: max(reach_s(node), _LEAST_REACH_S) for node in nodes}
