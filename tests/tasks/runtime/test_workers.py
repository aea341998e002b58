import os
import time
from contextlib import closing
from pathlib import Path

import psutil

from tasks.runtime.workers import Workers
from tests.commands import is_running, wait_for


def test_a_worker_that_hangs_is_replaced_also_from_a_process_that_shares_it(tmp_path):
    def hang(sign):
        Path(f"{sign}.part").write_text(str(os.getpid()))
        Path(f"{sign}.part").rename(sign)
        time.sleep(600)

    with closing(Workers(None, tmp_path, count=2)) as owner:
        owner.connect(preload=())
        with closing(Workers(None, tmp_path, count=2, shared=owner.access)) as workers:
            client = workers.connect()
            call = workers.start(hang, tmp_path / "pid", on_dask=True)
            stuck = psutil.Process(
                int(wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
            )
            call.stop()
            wait_for(lambda: not is_running(stuck))
            wait_for(lambda: len(client.nthreads()) == 2)
            assert workers.result(workers.start(abs, -3, on_dask=True)) == 3
            # Workers that are there already take many pieces from the first on, but not a few short ones.
            assert os.getpid() not in workers.map(lambda _: os.getpid(), range(8))
            assert list(workers.map(lambda _: os.getpid(), range(2))) == [os.getpid()] * 2
