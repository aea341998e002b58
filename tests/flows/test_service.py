"""The clock of `serve`, with a stand-in for the flows."""

from datetime import timedelta

import pytest

from data_contracts.errors import MeltemiError
from flows.service import Service
from tasks.operations.journal import read_journal
from tasks.runtime.progress import Progress
from tasks.runtime.workers import Workers
from tests.made_up import Scratch, day

MINUTE = timedelta(minutes=1)


class FailingFlows:
    def __init__(self, failures):
        self.failures, self.now, self.tried_at = failures, day(1), []

    def run(self, flow, parameters, deployment=None):
        if flow.name == "meltemi-alarms":
            return
        self.tried_at.append((self.now - day(1)) // MINUTE)
        if len(self.tried_at) <= self.failures:
            raise MeltemiError("The share is not mounted.")


@pytest.mark.parametrize(
    ("failures", "minutes", "done"), [(0, [0], True), (2, [0, 1, 6], True), (9, [0, 1, 6, 21], False)]
)
def test_a_failed_issue_is_tried_again_after_growing_pauses(tmp_path, failures, minutes, done):
    scratch, flows = Scratch.farm(tmp_path, meter=None), FailingFlows(failures)
    workers = Workers(tmp_path, scratch.store.root, None, 1)
    service = Service(scratch.project, scratch.store, workers, flows, Progress(), print, clock=lambda: flows.now)
    for _ in range(45):
        service.turn()
        flows.now += MINUTE
    assert flows.tried_at == minutes
    assert read_journal(scratch.store).caught_up_to == (day(1) if done else None)
