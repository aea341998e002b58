"""What several weather sources bring, and what a faulty one costs: `python -m benchmarks.sources DATA`.

On the CNR farm in July and August 2018, with four issues a day for 36 hours. The faults are made up, and put into a
real source from 10 July. Names after `DATA` run only those cases.
"""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import Trial, farms, pinball, real, rmse

FIRST, LAST = at("2018-07-10"), at("2018-08-30")
Sources = Mapping[str, pd.DataFrame]


def cases(real_ones: Sources) -> dict[str, Sources]:
    first, second = real_ones["nwp1"], real_ones["nwp2"]
    before, winds = second["run_time"] < FIRST, ["u100", "v100"]

    def from_then(values: np.ndarray) -> pd.DataFrame:
        faulty = second.copy()
        faulty.loc[~before, winds] = values[~before].astype(second["u100"].dtype)
        return faulty

    noise, sound = np.random.default_rng(0).normal(0, 4, (len(second), 2)), second[winds].to_numpy()
    seconds = {
        "sound": second,
        "added": second[~before],
        "late": second[before | (second["run_time"].dt.day_of_year % 2 + second["run_time"].dt.hour == 0)],
        "gone": second[before],
        "worthless": second.assign(u100=sound[::-1, 0], v100=sound[::-1, 1]),
        "noisy": second.assign(u100=sound[:, 0] + noise[:, 0], v100=sound[:, 1] + noise[:, 1]),
        "faster": from_then(1.4 * sound),
        "broken": from_then(sound[::-1]),
    }
    return {"one": {"first": first}, "four": real_ones} | {
        name: {"first": first, "second": table} for name, table in seconds.items()
    }


def scores(sources: Sources, power: pd.DataFrame) -> str:
    with tempfile.TemporaryDirectory() as folder:
        listed = ""
        for name, table in sources.items():
            table.to_parquet(path := Path(folder) / f"{name}.parquet")
            listed += f"[nwp.{name}]\npath = '{path}'\ndelay = \"6h\"\n"
        trial = Trial('every = "6h"\nhorizon = "36h"\n', listed + farms(["farm"]), power)
    view = trial.replay().view("farm", trial.issues(FIRST, LAST))
    observed, (mean, quantiles) = real(view, power["farm"]), view.forecast("combined")
    assert quantiles is not None
    alone = rmse(view.forecast("wppt").mean - observed)
    return (
        f"wppt nRMSE {alone:.4f}  default nRMSE {rmse(mean - observed):.4f}  pinball {pinball(quantiles, observed):.4f}"
    )


def main() -> None:
    weather, power = public_data.cnr(public_data.data_folder())
    found = cases(weather)
    for name in sys.argv[2:] or found:
        print(f"{name:10} {scores(found[name], power)}", flush=True)


if __name__ == "__main__":
    main()
