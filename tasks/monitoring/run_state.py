"""What one run leaves for the next and for `status`, in the store's `operations/journal.json`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from tasks.monitoring.alarms import Alarm, AlarmKind
from tasks.store import Store
from tasks.store.files import DamagedFileError, read_json, write_json


class LastRun(BaseModel):
    name: str
    finished_at: datetime
    failed: bool
    # For a link to Prefect's UI. None if Prefect was out of reach.
    flow_run_id: str | None = None


class RunState(BaseModel):
    last_run: LastRun | None = None
    last_live_issue: datetime | None = None
    # The last scheduled issue that `serve` has seen to.
    caught_up_to: datetime | None = None
    inputs_seen_at: datetime | None = None
    # By source, the newest weather run that a live issue has had.
    newest_runs: dict[str, datetime] = {}
    # The alarms that only a run can find.
    alarms: list[Alarm] = []
    # The raised alarms that Prefect, and the webhook, have been told of.
    announced: list[Alarm] = []
    called: list[Alarm] = []
    undelivered: list[datetime] = []
    maintained_at: datetime | None = Field(default=None, alias="tidied_at")

    def replace_alarms(self, kind: AlarmKind, alarms: Iterable[Alarm], subjects: Iterable[str] | None = None) -> None:
        """Put `alarms` in place of those of their kind: of all subjects, or of those that were looked at."""
        seen = None if subjects is None else set(subjects)
        kept = [old for old in self.alarms if old.kind != kind or (seen is not None and old.subject not in seen)]
        self.alarms = [*kept, *alarms]


def read_run_state(store: Store) -> RunState:
    """Return the run state. A damaged one starts anew: the next run finds it all again, and must not stop."""
    try:
        return RunState.model_validate(read_json(_path(store), {}))
    except (DamagedFileError, ValidationError):
        return RunState()


@contextmanager
def run_state(store: Store) -> Iterator[RunState]:
    """Yield the run state, to be changed. The caller holds the writer's lock."""
    entries = read_run_state(store)
    before = entries.model_dump(mode="json", by_alias=True)
    yield entries
    if (after := entries.model_dump(mode="json", by_alias=True)) != before:
        write_json(_path(store), after)


def _path(store: Store) -> Path:
    return store.folder("operations") / "journal.json"
