"""Whether publishing is paused in Prefect, as last seen. `status` reads it, and it holds while Prefect is down."""

from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from tasks.store import Store
from tasks.store.files import read_record, write_json


class Pause(BaseModel):
    since: datetime | None = None
    resumed_at: datetime | None = None


def read_pause(store: Store) -> Pause:
    try:
        return Pause.model_validate(read_record(_path(store), {}))
    except ValidationError:
        return Pause()


def note_pause(store: Store, is_paused: bool) -> None:
    """Keep Prefect's answer. This needs no lock."""
    if is_paused == bool(read_pause(store).since):
        return
    now = datetime.now(UTC)
    write_json(_path(store), (Pause(since=now) if is_paused else Pause(resumed_at=now)).model_dump(mode="json"))


def _path(store: Store) -> Path:
    return store.folder("operations") / "pause.json"
