"""Imbalance costs of day-ahead bids: `python -m benchmarks.bids DATA`.

No data set has both a farm and its market, so a GEFCom2012 farm's 2010 meets West Denmark's prices of 2017, weekday
on weekday. The prices therefore do not depend on the farm's errors, as in a windy market they would.
"""

from pathlib import Path

import pandas as pd

import meltemi
from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import TWICE_DAILY, Trial, farms

MARKETS = {
    "even": "surplus_cost = 10\nshortfall_cost = 10",
    "lopsided": "surplus_cost = 5\nshortfall_cost = 20",
    "danish": 'prices = { path = "prices.csv", delay = "1h" }',
    "danish_in_hindsight": 'prices = { path = "prices.csv", known_in_advance = true }',
}


def danish_costs(folder: Path) -> pd.DataFrame:
    prices = pd.read_parquet(folder / "prices" / "dk1_2017.parquet").set_index("time")
    costs = pd.DataFrame(
        {"surplus_cost": prices["spot"] - prices["down"], "shortfall_cost": prices["up"] - prices["spot"]}
    )
    return costs.round(2).shift(-365, freq="7D")


def bids(folder: Path) -> None:
    markets = "".join(f'[markets.{name}]\ngate_closure = "12:30"\n{costs}\n' for name, costs in MARKETS.items())
    power = public_data.gefcom2012_power(folder)[["wp1"]][: at("2011-01-01")]
    trial = Trial(TWICE_DAILY, farms(["wp1"]) + markets, power, public_data.gefcom2012_weather(folder))
    danish_costs(folder).to_csv(trial.folder / "prices.csv")
    trial.publish(at("2010-07-01"), at("2010-12-29"))
    for name in MARKETS:
        print(name, meltemi.bid_backtest(project=trial.folder, market=name).to_string(index=False), sep="\n")


if __name__ == "__main__":
    bids(public_data.data_folder())
