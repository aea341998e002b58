"""CPU time of the dashboard's pages for a synthetic fleet, with one year of history and with several.

python -m benchmarks.dashboard [--farms 100] [--years 5] [--keep DIR]
"""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient

from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS, TIME, quantile_column
from meltemi.dashboard import create_app
from tasks.store import Store
from tasks.store.project_file import load_project

MODELS = (PUBLISHED_MODEL, "wppt", "boosted", "neural", *REFERENCE_MODELS)
PAGES = ("/", "/assets/farm1", "/scores", "/data", "/api/v1/assets/farm2/forecast", "/health", "/metrics")
HOUR = pd.Timedelta("1h")
_FARM = """
[farms.farm{}]
capacity_mw = 20
scada = {{ path = "none.csv", time = "time", power = "power", unit = "MW", stamp = "end" }}
"""


def make_fleet(folder: Path, farms: int, years: int) -> None:
    """One farm's files of random numbers, linked under every farm's name."""
    folder.mkdir(parents=True)
    (folder / "meltemi.toml").write_text("synthetic = true\n" + "".join(map(_FARM.format, range(farms))))
    project, random = load_project(folder), np.random.default_rng(0)
    store = Store.open(project)
    issues = pd.date_range(end=pd.Timestamp.now("UTC").floor("6h"), periods=1461 * years, freq="6h")
    with store.writing():
        for _, month in issues.to_series().groupby(issues.strftime("%Y-%m")):
            store.forecasts("farm0").publish(_forecasts(month, project.forecast.quantiles, random))
        ends = pd.date_range(issues[0], issues[-1], freq="h")
        rows = pd.DataFrame({"end": ends, "power_mw": random.uniform(0, 20, len(ends)), "flags": 0, "known_at": ends})
        never = pd.Series(pd.NaT, rows.index, dtype=TIME)
        store.measurements("farm0").write(rows.assign(flagged_at=never, invalid_at=never))
        for number in range(1, farms):
            for part in (store.forecasts, store.measurements):
                shutil.copytree(part("farm0").folder, part(f"farm{number}").folder, copy_function=os.link)


def _forecasts(issues: pd.Series, levels: tuple[float, ...], random: np.random.Generator) -> pd.DataFrame:
    names = ["model", "issue_time", "lead_hours"]
    rows = pd.MultiIndex.from_product([MODELS, issues, np.arange(1.0, 49)], names=names).to_frame(index=False)
    ends, mean = rows["issue_time"] + rows["lead_hours"] * HOUR, random.uniform(3, 17, len(rows))
    times = {"valid_start": ends - HOUR, "valid_end": ends, "published_at": rows["issue_time"]}
    quantiles = {quantile_column(level): mean + 6 * (level - 0.5) for level in levels}
    about = {"asset": "farm0", "kind": "farm", "status": "full", "notes": "", "settings": "none"}
    inputs = {"scada_age_hours": 0.0, "nwp_run": rows["issue_time"], "risk_index": 0.5}
    return rows.assign(mean=mean, **times, **quantiles, **about, **inputs)


def cpu_seconds(folder: Path, page: str) -> tuple[float, float]:
    """For a server that has kept nothing, as after a new issue; and for the same request again."""
    project = load_project(folder)
    client = TestClient(create_app(project, Store.open(project)), base_url="http://localhost")
    marks = [time.process_time()]
    for _ in range(2):
        assert client.get(page).status_code in (200, 503)
        marks.append(time.process_time())
    return marks[1] - marks[0], marks[2] - marks[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--farms", type=int, default=100)
    parser.add_argument("--years", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="Keep the fleets in this folder, and use them again.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for years in sorted({1, options.years}):
            folder = (options.keep or Path(scratch)) / f"{options.farms}_farms_{years}_years"
            if not folder.exists():
                make_fleet(folder, options.farms, years)
            cpu_seconds(folder, PAGES[1])  # Pays for the late imports.
            print(f"{options.farms} synthetic farms, {years} years: CPU seconds of the first request, and of the next")
            for page in PAGES:
                print("  {:32}{:6.2f}{:6.2f}".format(page, *cpu_seconds(folder, page)), flush=True)


if __name__ == "__main__":
    main()
