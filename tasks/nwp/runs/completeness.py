"""What a gridded run holds, and what it lacks to be complete."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from data_contracts.project.section import format_duration
from tasks.nwp.quantities import WINDS
from tasks.nwp.run_times import DAY_S
from tasks.nwp.samples import seconds_of

# A field is the wind at a height, the temperature or the global radiation, at a lead in seconds.
Field = tuple[float, int]
TEMPERATURE, RADIATION = 0.0, -1.0
_NAMES = {TEMPERATURE: "the temperature", RADIATION: "the radiation"}
# A provider's change of product shows as runs that all lack the same. The third in a row is taken as the new form.
_RUNS_TO_A_NEW_FORM = 3
_RUNS_COMPARED = 3


@dataclass(frozen=True)
class Contents:
    whole: frozenset[Field]
    empty: frozenset[Field]  # Came with no value at any site.
    halved: frozenset[Field]  # Came with one component only.
    members: int  # The fewest at any field.

    def without(self, *heights: float) -> "Contents":
        whole, empty, halved = (
            frozenset(field for field in part if field[0] not in heights)
            for part in (self.whole, self.empty, self.halved)
        )
        return Contents(whole, empty, halved, self.members)

    def of_wind(self) -> "Contents":
        return self.without(TEMPERATURE, RADIATION)


@dataclass(frozen=True)
class Lack:
    missing: frozenset[Field] = frozenset()
    empty: frozenset[Field] = frozenset()
    halved: frozenset[Field] = frozenset()
    members: int = 0
    everything: bool = False

    def __bool__(self) -> bool:
        return bool(self.missing or self.empty or self.halved or self.members or self.everything)

    def __str__(self) -> str:
        causes = (
            ("has only one component of", self.halved),
            ("has no values for", self.empty),
            ("lacks", self.missing),
        )
        words = [f"{verb} {_in_words(fields)}" for verb, fields in causes if fields]
        words += [f"lacks {self.members} ensemble members"] * (self.members > 0)
        return ", and ".join(words) or "has no wind at a height above ground"


def contents_of(samples: xr.Dataset, with_temperature: bool) -> dict[int, Contents]:
    """Return what each run holds. A field counts if any site has it, so that one masked site holds up no other."""
    run_s, quantity = seconds_of(samples), samples["quantity"].to_numpy()
    runs = np.unique(run_s).tolist()
    needed = np.isin(quantity, [*WINDS, *["temperature"] * with_temperature])
    has_value = pd.Series(samples["value"].isel(point=0).notnull().any("site").to_numpy()[needed])
    lead_s = seconds_of(samples, "valid_time") - run_s
    keys = [run_s, samples["height_m"].to_numpy(), lead_s, samples["member"].to_numpy(), quantity]
    valued = has_value.groupby([key[needed] for key in keys]).max().astype(float).unstack()
    valued = valued.reindex(columns=[*WINDS, "temperature"])
    whole = (valued["u"] + valued["v"] == 2) | (valued["speed"] == 1) | (valued["temperature"] == 1)
    came = valued.notna()
    halved = ~whole & ~(came["u"] & came["v"]) & ~came["speed"] & ~came["temperature"]
    fields = pd.DataFrame({"members": whole, "halved": halved}).groupby(level=[0, 1, 2]).sum()
    found: dict[int, tuple[set[Field], set[Field], set[Field], list[int]]] = {
        run: (set(), set(), set(), []) for run in runs
    }
    for (run, height_m, lead), members, halves in fields.itertuples():
        good, empty, half, counts = found[run]
        (half if halves else good if members else empty).add((height_m, lead))
        counts.extend([members] * (members > 0))
    for run, lead in _with_radiation(samples):
        found[run][0].add((RADIATION, lead))
    return {
        run: Contents(frozenset(good), frozenset(empty), frozenset(half), min(members, default=0))
        for run, (good, empty, half, members) in found.items()
    }


def _with_radiation(samples: xr.Dataset) -> set[tuple[int, int]]:
    """Return the runs and leads that have the global radiation, or both of its parts."""
    quantity, run_s = samples["quantity"].to_numpy(), seconds_of(samples)
    steps = np.column_stack([run_s, seconds_of(samples, "valid_time") - run_s])
    has_value = np.isfinite(samples.variables["value"].values[..., 0]).any(axis=1)
    ghi, direct, diffuse = (
        {(run, lead) for run, lead in steps[has_value & (quantity == name)].tolist()}
        for name in ("ghi", "direct", "diffuse")
    )
    return ghi | (direct & diffuse)


def lack_of(
    run: int,
    contents: Contents,
    earlier: Mapping[int, tuple[Contents, bool]],
    steps: Sequence[timedelta],
    needed_lead_s: int,
) -> Lack:
    """Return what a run lacks. `earlier` holds the runs before it, oldest first, and whether each was complete.

    Centres run further ahead at some hours than at others, so a run is compared with those of its own hour. The
    first of its hour is compared with the others, as far ahead as forecasts need.
    """
    same_hour = [earlier[time] for time in earlier if (run - time) % DAY_S == 0]
    lately = [other for other, _ in same_hour[1 - _RUNS_TO_A_NEW_FORM :]]
    is_new_form = bool(contents.whole) and lately == [contents] * (_RUNS_TO_A_NEW_FORM - 1)
    models = [other for other, complete in same_hour if complete][-_RUNS_COMPARED:]
    usual = _usual(models)
    if not models:
        models = [other for other, complete in earlier.values() if complete][-_RUNS_COMPARED:]
        usual = {field for field in _usual(models) if field[1] <= needed_lead_s}
    # Radiation has no value at a run's start, and stands in for no other field.
    radiation = {field for field in contents.whole if field[0] == RADIATION}
    others = contents.whole - radiation
    leads = {lead for _, lead in others or radiation} | ({0} if radiation and not others else set())
    unsound = contents.empty | contents.halved
    if steps:
        wanted = {int(step.total_seconds()) for step in steps}
        lowest = min((height for height, _ in others | unsound or radiation), default=10.0)
        missing = {(lowest, lead) for lead in wanted - leads}
        missing |= set() if is_new_form else {field for field in usual | unsound if field[1] in wanted}
    elif is_new_form:
        missing = set()
    else:
        missing = (usual if models else _holes(contents.whole)) | (unsound - _usual_faults(models))
    missing -= contents.whole
    members = 0 if is_new_form else min((other.members for other in models), default=0) - contents.members
    return Lack(
        frozenset(missing - unsound),
        frozenset(missing & contents.empty),
        frozenset(missing & contents.halved),
        max(members, 0) * bool(contents.whole),
        everything=not contents.whole,
    )


def _usual(models: Sequence[Contents]) -> set[Field]:
    """What most of three runs had; of fewer, what the last had."""
    models = models if len(models) >= _RUNS_COMPARED else models[-1:]
    counts = Counter(field for other in models for field in other.whole)
    return {field for field, count in counts.items() if count > len(models) / 2}


def _usual_faults(models: Sequence[Contents]) -> frozenset[Field]:
    return models[-1].empty | models[-1].halved if models else frozenset()


def _holes(fields: Iterable[Field]) -> set[Field]:
    """Steps only ever widen with lead, so a gap wider than those on both sides of it is a missing step."""
    holes = set()
    for height_m, leads in _by_height(fields).items():
        gaps = [later - earlier for earlier, later in pairwise(leads)]
        for at in range(1, len(gaps) - 1):
            if gaps[at] > max(gaps[at - 1], gaps[at + 1]):
                holes.add((height_m, leads[at] + gaps[at - 1]))
    return holes


def _by_height(fields: Iterable[Field]) -> dict[float, list[int]]:
    leads: dict[float, list[int]] = {}
    for height_m, lead in sorted(fields):
        leads.setdefault(height_m, []).append(lead)
    return leads


def _in_words(fields: Iterable[Field]) -> str:
    by_height = _by_height(fields)
    heights = ", ".join(f"{height:g}" for height in by_height if height not in _NAMES)
    others = [name for height, name in _NAMES.items() if height in by_height]
    what = " and ".join([f"the wind at {heights} m"] * bool(heights) + others)
    leads = [format_duration(timedelta(seconds=lead)) for lead in sorted(set().union(*by_height.values()))]
    steps = ", ".join(leads) if len(leads) <= 4 else f"{leads[0]} to {leads[-1]} ({len(leads)} of them)"
    return f"{what} for the step{'s' * (len(leads) > 1)} {steps}"
