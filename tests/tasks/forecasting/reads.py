"""Records which stages and settings each stage really reads."""

import sys
from collections import defaultdict

from models import pipeline
from models.replay.asset_config import AssetConfig
from models.replay.engine import Replay
from models.replay.view import AsOfView, TrainingBatch


def record_reads(patch, project):
    """Return a mapping that fills as replays run. What is read outside any stage is filed under None."""
    reads, behind_cached = defaultdict(set), defaultdict(set)
    open_sets = [reads[None]]

    def into(found, call, *arguments):
        open_sets.append(found)
        try:
            return call(*arguments)
        finally:
            open_sets.pop()

    def as_stage(method):
        def run(replay, whose, stage, *rest):
            asset = whose if isinstance(whose, str) else whose.config.asset
            return into(reads[asset, stage], method, replay, whose, stage, *rest)

        return run

    def forecast(view, stage, method=AsOfView.forecast):
        open_sets[-1].add((view.config.asset, stage))
        return method(view, stage)

    def fitted(batch, stage, method=TrainingBatch.fitted):
        open_sets[-1].add((batch.config.asset, stage))
        return method(batch, stage)

    def cached(view, compute, *arguments, method=AsOfView.cached):
        # A stage that finds a value in the cache has read all that went into it.
        found = behind_cached[view.config.asset, compute, arguments]
        value = into(found, method, view, compute, *arguments)
        open_sets[-1] |= found
        return value

    def ceiling_mw(view, method=AsOfView.ceiling_mw):
        open_sets[-1].add("export_limit_mw")
        return method(view)

    def setting(name):
        def get(section):
            reader = sys._getframe(1).f_globals["__name__"]
            if reader.startswith("models.") and reader != pipeline.__name__:
                open_sets[-1].add(name)
            return vars(section)[name]

        return property(get, lambda section, value: vars(section).update({name: value}))

    for name in ("_compute", "fitted", "adapted"):
        patch.setattr(Replay, name, as_stage(getattr(Replay, name)))
    for method in (forecast, cached, ceiling_mw):
        patch.setattr(AsOfView, method.__name__, method)
    patch.setattr(TrainingBatch, "fitted", fitted)
    patch.setattr(AssetConfig, "neighbourhood", setting("neighbourhood"))
    for kind in {type(project.forecast), *(type(project.asset(asset)) for asset in project.assets)}:
        for name in pipeline.SETTINGS.keys() & kind.model_fields:
            patch.setattr(kind, name, setting(name), raising=False)
    return reads
