"""Takes each asset's state back to before the inputs that have come late or been corrected."""

import hashlib
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from data_contracts.tables import VENDOR_SOURCE
from models import pipeline
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, grid, month_of, month_start
from models.replay.conditions import MATURE_DAYS
from tasks.forecasting.inputs import StoredInputs
from tasks.forecasting.workspace import Workspace
from tasks.store.files import DamagedFileError, read_json, read_record, write_json
from tasks.store.state import AssetState


def apply_changes(workspace: Workspace, until: int) -> None:
    """Safe to repeat after a kill: the notes go only when every asset has heard of them."""
    inputs, store = workspace.inputs(), workspace.store
    states = {asset: workspace.state(asset) for asset in workspace.project.assets}
    current = {state.folder for state in states.values()}
    for folder in set(store.folder("state").glob("*/*/")) - current:
        shutil.rmtree(folder)
    notes = {path: int(read_record(path, 0)) for path in store.folder("changes").rglob("since.json")}
    plans = {asset: _capacity_by_month(inputs, asset, until) for asset in states}
    known_plans = _known_plans(store.folder("state") / "capacities.json")

    def first_change(config: AssetConfig, farms: tuple[str, ...]) -> float:
        times = [notes[note] for note in _change_notes(inputs, config, farms) if note in notes]
        for farm in (config.asset, *farms):
            known = known_plans.get(farm, {})
            times += [int(start) + 1 for start, plan in plans[farm].items() if known.get(start, plan) != plan]
        return min(times, default=float("inf"))

    @cache
    def changed_since(asset: str) -> float:
        config = inputs.config(asset)
        since = min([first_change(config, config.neighbourhood.measured_farms), *map(changed_since, config.parts)])
        lent_since = first_change(config, config.neighbourhood.lenders)
        return lent_since if lent_since < since and not _was_mature(states[asset], int(lent_since)) else since

    stages: dict[str, list[str]] = {asset: [] for asset in states}
    for asset, stage in pipeline.all_stages(workspace.configs):
        stages[asset].append(stage)
    for asset, state in states.items():
        state.keep_only(stages[asset])
        if (since := changed_since(asset)) < float("inf"):
            state.outdate(int(since))
    merged = {asset: known_plans.get(asset, {}) | plan for asset, plan in plans.items()}
    if merged != known_plans:
        write_json(store.folder("state") / "capacities.json", merged)
    for note in notes:
        note.unlink()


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


def _known_plans(path: Path) -> dict[str, dict[str, str]]:
    try:
        return dict(read_json(path, {}))
    except DamagedFileError:
        shutil.rmtree(path.parent)
        return {}


def _capacity_by_month(inputs: StoredInputs, asset: str, until: int) -> dict[str, str]:
    """Power is learned as a share of planned capacity, so an edit to a past plan is a change of the inputs."""
    if (config := inputs.config(asset)).kind != "farm":
        return {}
    try:
        first = inputs.first_measurement(asset)
    except DamagedFileError:
        return {}
    months = range(int(month_of(min(first or until, until))), int(month_of(until + config.horizon_s + DAY)) + 1)
    starts = [month_start(month) for month in (*months, months.stop)]
    ends = grid(starts[0], starts[-1], config.step_s)
    capacity, cuts = inputs.planned_mw(asset, ends)[0], ends.searchsorted(starts, "right")
    return {
        str(start): hashlib.blake2b(capacity[low:high].tobytes(), digest_size=4).hexdigest()
        for start, low, high in zip(starts, cuts, cuts[1:], strict=False)
    }
