"""A farm's whole default refit beside OpenSTEF's: `python -m benchmarks.refit DATA PYTHON`.

PYTHON is an interpreter that has OpenSTEF, which needs 3.12. Both fit one GEFCom2014 farm on 18 months, on one core.
"""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import DAY_AHEAD, Trial, farms

ANCHOR = at("2013-07-01")


def main() -> None:
    weather, power = public_data.gefcom2014(public_data.data_folder())
    trial = Trial(DAY_AHEAD, farms(power.columns), power[:ANCHOR], weather)
    replay, anchor = trial.replay(), int(ANCHOR.timestamp())
    # The fit of the month before leaves the adaptive stages' results at hand, as they are in service.
    for time_s in (anchor - 30 * 86400, anchor):
        began = time.perf_counter()
        for member in ("boosted", "neural"):
            replay.fitted("zone1", member, time_s)
    own_s = time.perf_counter() - began
    rows = weather[weather["site"] == "zone1"].set_index("valid_time").sort_index().filter(regex=r"^[uv]10")
    rows.assign(load=power["zone1"])[:ANCHOR].to_parquet(file := trial.folder / "peer.parquet")
    peer = subprocess.run(
        [sys.argv[2], Path(__file__).with_name("openstef_fit.py"), file], check=True, stdout=subprocess.PIPE
    )
    peer_s = float(peer.stdout.split()[-1])
    print(f"Meltemi {own_s:.1f} s, OpenSTEF {peer_s:.1f} s: {own_s / peer_s:.2f} of its time")


if __name__ == "__main__":
    main()
