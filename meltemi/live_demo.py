"""The live demo: the synthetic island is brought up to the present, served, and fed."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from meltemi.formats import SYNTHETIC_WARNING
from meltemi.jobs import backfill
from meltemi.listening import listen
from meltemi.serving import serve
from tasks.demo import check_folder
from tasks.demo.live import HISTORY, feed, feeding, open_island
from tasks.runtime import locks
from tasks.runtime.client import configured_api
from tasks.store import Store

# So much is published at the start, to give the pages scores and a track record.
_BACKFILL = timedelta(days=1)
_HOST = "127.0.0.1"


def run_live(folder: Path, say: Callable[[str], None], port: int = 8420, prefect_port: int = 4200) -> None:
    """Serve the island in `folder` until interrupted."""
    # What would stop `serve` is found now, and not after minutes of training.
    check_folder(folder, live=True)
    with listen(_HOST, port, "--port"):
        if not configured_api():
            listen(_HOST, prefect_port, "--prefect-port").close()
    with locks.serving(Store.open(open_island(folder), None)):
        say(SYNTHETIC_WARNING)
        say(f"Bringing the island in {folder} up to the present, with {HISTORY.days} days of history.")
        feed(folder, now := datetime.now(UTC))
    with feeding(folder, say):
        say("Training the models and forecasting the last day. The first time, this takes a few minutes.")
        say(backfill(now - _BACKFILL, now, project=folder, progress=True).line())
        say("New measurements and a new issue come every 10 minutes, and a weather run every 6 hours. Ctrl-C stops.")
        serve(project=folder, host=_HOST, port=port, prefect_port=prefect_port)
