"""Faults planted in a tenth of GEFCom2014 farms' training hours: `python -m benchmarks.guards DATA`."""

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import DAY_AHEAD, Trial, farms, real, rmse
from data_contracts.flags import Flag

CLEAN_FROM, CLEAN_TO = at("2012-10-01"), at("2012-12-31")
FAULTS = (Flag.OUTAGE, Flag.CURTAILED, Flag.STUCK)


def with_faults(power: pd.Series, random: np.random.Generator) -> tuple[pd.Series, pd.Series]:
    """Episodes of 6 to 48 hours. An hour counts as faulty only where its value was changed."""
    values, planted = power.to_numpy().copy(), np.zeros(len(power), int)
    hours = int((power.index < CLEAN_FROM).sum())
    while (planted > 0).sum() < hours / 10:
        length, fault = random.integers(6, 49), min(FAULTS, key=lambda flag: (planted == flag).sum())
        span = slice(start := random.integers(1, hours - length), start + length)
        if not planted[span].any():
            limit = CAPACITY_MW * (random.uniform(0.15, 0.5) + random.normal(0, 0.002, length))
            new = {Flag.OUTAGE: 0, Flag.CURTAILED: np.minimum(values[span], limit), Flag.STUCK: values[start - 1]}[
                fault
            ]
            planted[span], values[span] = (np.abs(new - values[span]) > 0) * int(fault), new
    return pd.Series(values, power.index), pd.Series(planted, power.index)


def main() -> None:
    weather, power = public_data.gefcom2014(public_data.data_folder())
    power, random = power.loc[: at("2013-01-01"), ["zone1", "zone2", "zone3"]], np.random.default_rng(0)
    made = {farm: with_faults(power[farm], random) for farm in power}
    faulty, planted = (pd.DataFrame({farm: each[part] for farm, each in made.items()}) for part in (0, 1))
    errors = {}
    for name, series, more in (
        ("clean", power, ""),
        ("guards off", faulty, ", guards = false"),
        ("guards on", faulty, ""),
    ):
        trial = Trial(DAY_AHEAD, farms(power.columns, more=more), series, weather)
        views = {farm: trial.replay().view(farm, trial.issues(CLEAN_FROM, CLEAN_TO)) for farm in power}
        errors[name] = np.array(
            [rmse(view.forecast("blend").mean - real(view, power[farm])) for farm, view in views.items()]
        )
        print(f"{name}: nRMSE {errors[name].round(4)}, rise {(100 * (errors[name] / errors['clean'] - 1)).round(1)} %")
    flags = pd.DataFrame({farm: trial.store.measurements(farm).read().set_index("end")["flags"] for farm in power})
    flags, planted = flags[:CLEAN_FROM].to_numpy(), planted[:CLEAN_FROM].to_numpy()
    for fault in FAULTS:
        raised, there = flags & int(fault) > 0, planted == fault
        found = f"precision {there[raised].mean():.0%}, recall {raised[there].mean():.0%}"
        loosely = f"on any fault {(planted[raised] > 0).mean():.0%}, under any flag {(flags[there] > 0).mean():.0%}"
        print(f"{fault.name}: {found}; {loosely}")


if __name__ == "__main__":
    main()
