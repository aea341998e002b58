"""Takes each asset's state back to before the inputs that have come late or been corrected."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from data_contracts.tables import VENDOR_SOURCE
from models import registry
from models.replay.asset_config import AssetConfig
from models.replay.clock import month_of
from models.replay.conditions import MATURE_DAYS
from tasks.forecasting.built import note_new_settings
from tasks.forecasting.inputs import StoredInputs
from tasks.forecasting.workspace import Workspace, digest
from tasks.scada.outages import capacity_plan
from tasks.store.files import DamagedFileError, read_record, remove_tree, write_json
from tasks.store.state import EXTRA_FOLDER, AssetState

# The times from which a farm's installed and planned capacity hold, and those two.
CapacitySteps = list[list[float]]


def apply_changes(workspace: Workspace, until: int) -> None:
    """Make the state ready for issues up to a time.

    Safe to repeat after a kill: the notes go only when every asset has heard of them.
    """
    store, path = workspace.store, workspace.store.folder("state") / "basis.json"
    known = _known_basis(path)
    states = {asset: workspace.state(asset) for asset in workspace.project.assets}
    plans = {farm: _capacity_steps(workspace, farm) for farm in workspace.project.plants}
    basis = {"until": max(until, known["until"]), "settings": _settings(workspace, states), "capacities": plans}
    remove_tree(path.parent / EXTRA_FOLDER, ignore_errors=True)
    if basis["settings"] != known["settings"]:
        note_new_settings(workspace)
    notes = {path: int(read_record(path, 0)) for path in store.folder("changes").rglob("since.json")}
    # No state is newer than the last issue that was planned, so data that comes in order outdates none.
    late = {note: since for note, since in notes.items() if since <= known["until"]}
    if late or plans != known["capacities"]:
        _outdate(workspace, states, late, known["capacities"], plans)
    if basis != known:
        write_json(path, basis)
    for note in notes:
        note.unlink()


def _settings(workspace: Workspace, states: Mapping[str, AssetState]) -> str:
    """Return a digest of all that decides which state is in use."""
    assets = [(asset, state.folder.name, workspace.configs[asset].neighbourhood) for asset, state in states.items()]
    return digest([registry.MODELS, workspace.project.forecast, workspace.fingerprints, assets])


def _outdate(
    workspace: Workspace,
    states: Mapping[str, AssetState],
    notes: Mapping[Path, int],
    known_plans: Mapping[str, CapacitySteps],
    plans: Mapping[str, CapacitySteps],
) -> None:
    inputs = workspace.inputs()
    replanned = {
        farm: _replanned_since(inputs, farm, known_plans[farm], plan)
        for farm, plan in plans.items()
        if known_plans.get(farm, plan) != plan
    }

    def first_change(config: AssetConfig, farms: tuple[str, ...]) -> float:
        times: list[float] = [notes[note] for note in _change_notes(inputs, config, farms) if note in notes]
        return min([*times, *(replanned.get(farm, np.inf) for farm in (config.asset, *farms))])

    @cache
    def changed_since(asset: str) -> float:
        config = inputs.config(asset)
        since = min([first_change(config, config.neighbourhood.measured_farms), *map(changed_since, config.parts)])
        lent_since = first_change(config, config.neighbourhood.lenders)
        return lent_since if lent_since < since and not _was_mature(workspace.state(asset), int(lent_since)) else since

    for asset, state in states.items():
        if (since := changed_since(asset)) < np.inf:
            state.outdate(int(since))


def _was_mature(state: AssetState, time: int) -> bool:
    """Return whether a farm is known to have outgrown its prior, and so its lenders, before a time."""
    learned = state.results("experience", int(month_of(time)) - 1)
    return learned is not None and bool((learned.forecast.mean >= MATURE_DAYS).any())


def _change_notes(inputs: StoredInputs, config: AssetConfig, farms: tuple[str, ...]) -> Iterator[Path]:
    project, around = config.project, config.neighbourhood
    yield inputs.store.weather(VENDOR_SOURCE, config.asset).change_note
    for asset in (config.asset, *farms):
        yield inputs.store.measurements(asset).change_note
    for site in {config.site, *around.sites, *map(project.site, farms)}:
        yield from (inputs.store.weather(source, site).change_note for source in config.sources if site)


def _known_basis(path: Path) -> dict[str, Any]:
    """Return what the stored state rests on. State without this record cannot be trusted, and is removed."""
    if not (known := read_record(path, None)):
        remove_tree(path.parent, ignore_errors=True)
    return known or {"until": 0, "settings": "", "capacities": {}}


def _capacity_steps(workspace: Workspace, farm: str) -> CapacitySteps:
    plan = capacity_plan(workspace.project, farm)
    return [plan.starts_s.tolist(), plan.installed_mw.tolist(), plan.available_mw.tolist()]


def _replanned_since(inputs: StoredInputs, farm: str, old: CapacitySteps, new: CapacitySteps) -> float:
    """Power is learned as a share of planned capacity, so an edit to a past plan is a change of the inputs."""
    config, first = inputs.config(farm), 0
    with suppress(DamagedFileError):
        first = (inputs.first_measurement(farm) or 0) - config.step_s
    times = np.unique(np.maximum([*old[0], *new[0]], max(first, 0)))
    before, after = (np.array(steps[1:])[:, np.searchsorted(steps[0], times, "right") - 1] for steps in (old, new))
    differs = (before != after).any(axis=0)
    return max(float(times[differs][0]) - config.horizon_s, 0) if differs.any() else np.inf
