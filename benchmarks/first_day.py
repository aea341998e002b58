"""From `init` to a trained, live forecast: `python -m benchmarks.first_day [DAYS]`, by default with a year's export.

The default models run under a real `serve`. The weather is synthetic, from a loopback host without quota or latency.
"""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

import meltemi
from benchmarks.command import COMMAND, cost_of, yardstick_ms
from meltemi.score_tables import as_summary
from tasks.monitoring.run_state import read_run_state
from tasks.runtime.schedule import next_free_time
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.first_day import INIT, write_export
from tests.open_meteo_server import open_meteo_host


def follow(folder: Path, began_s: float) -> None:
    """Run `serve` and print its log with the seconds since `began_s`, until the trained models have published."""
    project = load_project(folder)
    words = [COMMAND, "serve", "--port", "0", "--prefect-port", "0"]
    service = subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True)
    dashboard, is_trained = "", False
    try:
        for line in service.stderr:
            text = line.rstrip().partition(" ")[2]
            print(f"{time.perf_counter() - began_s:4.0f} s  {text}", flush=True)
            dashboard = text.split()[-1] if text.startswith("Dashboard:") else dashboard
            if is_trained and ": published" in text:
                break
            if text.startswith("History: trained"):
                is_trained, last_live = True, read_run_state(Store.open(project)).last_live_issue
                if not next_free_time(project, datetime.now(UTC), last_live):
                    print("A scheduled issue is next, so the trained models wait for that one.")
                    break
        httpx.get(f"{dashboard}/scores", trust_env=False, timeout=60).raise_for_status()
        print(f"{time.perf_counter() - began_s:4.0f} s  The page of scores is shown.")
    finally:
        service.terminate()
        service.wait()


def main() -> None:
    days = int(sys.argv[1]) if sys.argv[1:] else 365
    print(f"{days} days; yardstick {yardstick_ms():.0f} ms; load {os.getloadavg()[0]:.1f}", flush=True)
    with TemporaryDirectory() as name, open_meteo_host() as host:
        write_export(folder := Path(name), days)
        began_s = time.perf_counter()
        cost_of(f"{INIT} --base-url {host.url}", folder)
        follow(folder, began_s)
        print(f"{len(host.queries):,} requests, {host.sent_bytes / 1e6:.1f} MB; load {os.getloadavg()[0]:.1f}")
        print(f"\nSynthetic data.\n{as_summary(meltemi.evaluate(project=folder))}")


if __name__ == "__main__":
    main()
