"""Short jobs go to the workers several at a time, and each asset still has its own outcome."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from tasks.forecasting.batches import AssetBatch
from tasks.forecasting.jobs import Job, Outcome
from tasks.forecasting.workspace import Workspace
from tests.made_up import Scratch, day


@pytest.mark.parametrize("lost", [False, True])
def test_a_job_that_fails_among_others_fails_alone(tmp_path, lost):
    scratch = Scratch.farm(tmp_path, more="".join(f"[farms.f{at}]\ncapacity_mw = 5\n" for at in range(11)))
    workspace, calls, done = Workspace.open(scratch.project, scratch.store), [], []
    batch = AssetBatch([Job(workspace, farm, (day(1),), tmp_path) for farm in scratch.project.farms], on_dask=True)

    def call_each(work, pieces, on_dask):
        for piece in pieces:
            calls.append(piece)
            ended = Future()
            try:
                if lost and len(calls) == 1:
                    raise TimeoutError
                ended.set_result(work(piece))
            except Exception as error:
                ended.set_exception(error)
            yield piece, ended

    def work(job):
        if job.asset == "f7":
            raise ValueError("broken")
        return Outcome("nothing", "nothing")

    run = SimpleNamespace(call_each=call_each, workers=SimpleNamespace(slots=2), errors={}, log=lambda text: None)
    with pytest.raises(ValueError, match="broken"):
        batch.run(run, work, lambda job, outcome: done.append(job.asset))
    assert sorted(done) == sorted(set(scratch.project.farms) - {"f7"})
    assert [asset for asset, _ in run.errors] == ["f7"]
    # Four portions of three, then the broken job, and those of the portion that was lost.
    assert len(calls) == 4 + 1 + 3 * lost
