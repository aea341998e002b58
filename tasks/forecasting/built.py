"""For which settings and versions each asset's state was worked out, and which assets wait for a rebuild.

The state of an asset that waits is kept as it was, so that live issues can go on from it.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError

from models import pipeline, registry
from models.replay.asset_config import AssetConfig, Neighbourhood
from tasks.forecasting.workspace import Workspace, digest
from tasks.store import Store
from tasks.store.files import read_record, remove_tree, write_json
from tasks.store.waiting import keep_waiting, read_waiting

# A fit keeps the names of the neighbours that it uses.
_OF_NEIGHBOURS = ("neighbourhood", "lenders")


class Built(BaseModel):
    """What an asset's state was last worked out for. By stage, it has the key and the `state_shape`."""

    neighbourhood: Neighbourhood
    keys: dict[str, str]
    shapes: dict[str, str]

    @classmethod
    def read(cls, workspace: Workspace, asset: str) -> Self | None:
        with suppress(ValidationError):
            return cls.model_validate(read_record(_path(workspace, asset), None))
        return None

    def config(self, present: AssetConfig) -> AssetConfig:
        """Return the present settings with the neighbours that the state knows, as far as they still exist."""
        around, farms = self.neighbourhood, present.project.farms
        measured, lenders = (
            tuple(farm for farm in some if farm in farms) for some in (around.measured_farms, around.lenders)
        )
        return replace(present, neighbourhood=replace(around, measured_farms=measured, lenders=lenders))


def state_shape(config: AssetConfig, stage: str) -> str:
    """Return a digest of what must stay the same for a stage to load its state, whatever that has learned from."""
    sections = config.project.forecast, config.project.asset(config.asset)
    keys = [key for key in pipeline.settings(config, stage) if key not in _OF_NEIGHBOURS]
    settings = [getattr(section, key, None) for key in keys for section in sections]
    return digest([registry.MODELS[stage.partition(":")[0]].version, pipeline.feeds(config, stage), settings])


def note_new_settings(workspace: Workspace) -> None:
    """Find the assets that now wait for a rebuild, and remove the state that nothing will read again."""
    store, keys = workspace.store, _stage_keys(workspace)
    for folder in set(store.folder("state").glob("*/*/")) - {workspace.state(asset).folder for asset in keys}:
        remove_tree(folder)
    before, waiting = read_waiting(store), {}
    for asset, wanted in keys.items():
        built, key = Built.read(workspace, asset), digest(wanted)
        if built and built.keys == wanted and asset not in before:
            continue
        waiting[asset] = key
        if built is None:
            workspace.state(asset).keep_only(wanted)
        elif before.get(asset, key) != key:
            # After a second change old keys may hold again, and their state has missed its old neighbours' late data.
            remove_tree(workspace.state(asset).folder)
    keep_waiting(store, waiting)


def note_built(workspace: Workspace, assets: Iterable[str]) -> None:
    """Let some assets' live issues use their new state, unless the settings have changed again meanwhile."""
    waiting = read_waiting(workspace.store)
    if not (assets := [asset for asset in assets if asset in waiting]):
        return
    keys = _stage_keys(workspace)
    for asset in (asset for asset in assets if waiting[asset] == digest(keys[asset])):
        config = workspace.configs[asset]
        shapes = {stage: state_shape(config, stage) for stage in keys[asset]}
        built = Built(neighbourhood=config.neighbourhood, keys=keys[asset], shapes=shapes)
        write_json(_path(workspace, asset), built.model_dump())
        workspace.state(asset).keep_only(keys[asset])
        del waiting[asset]
    keep_waiting(workspace.store, waiting)
    remove_tree(interim_folder(workspace.store), ignore_errors=True)


def interim_folder(store: Store) -> Path:
    """Return where the tasks of an interim issue hand on their results, which no other issue may read."""
    return store.folder("state") / ".interim"


def _stage_keys(workspace: Workspace) -> dict[str, dict[str, str]]:
    key_of = {asset: workspace.state(asset).key for asset in workspace.configs}
    keys = {asset: dict[str, str]() for asset in workspace.configs}
    for asset, stage in pipeline.all_stages(workspace.configs):
        keys[asset][stage] = key_of[asset](stage)
    return keys


def _path(workspace: Workspace, asset: str) -> Path:
    return workspace.state(asset).folder / "built.json"
