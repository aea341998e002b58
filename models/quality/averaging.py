"""From the meter's own step to the forecast step."""

from dataclasses import dataclass

import numpy as np

from data_contracts.arrays import Floats, Integers, Mask
from data_contracts.flags import HELD_DOWN, Flag
from models.quality.flagging import FlagTests
from models.quality.samples import NEVER, Samples, known_s, spans

_STILL_REAL = HELD_DOWN | Flag.DUPLICATE


@dataclass(frozen=True)
class Averaged:
    """The columns of the measurements table. Times are in seconds, and NEVER where there is none."""

    times: dict[str, Integers]
    flags: Integers
    values: dict[str, Floats]


class _Overlaps:
    """Each piece of time that a sample and an interval have in common."""

    def __init__(self, samples: Samples, ends: Integers, step_s: int) -> None:
        first = ((samples.start_s - ends[0]) // step_s + 1).clip(0, len(ends))
        stop = (-((ends[0] - samples.end_s) // step_s) + 1).clip(0, len(ends))
        self.sample, self.row = spans(first, stop)
        self.rows, self.end_s = len(ends), ends[self.row]
        start_s = np.maximum(samples.start_s[self.sample], self.end_s - step_s)
        self.share = (np.minimum(samples.end_s[self.sample], self.end_s) - start_s) / step_s

    def covered(self, counted: Mask) -> Floats:
        return np.bincount(self.row, self.share * counted[self.sample], self.rows).astype(float)

    def mean(self, values: Floats, least: float) -> Floats:
        present = np.isfinite(values)
        total = np.bincount(self.row, self.share * np.where(present, values, 0)[self.sample], self.rows)
        covered = self.covered(present)
        return np.asarray(total / np.where(covered > max(least - 1e-9, 0), covered, np.nan))

    def reduce(self, how: np.ufunc, pieces: Integers, empty: int) -> Integers:
        result = np.full(self.rows, empty, dtype=np.int64)
        how.at(result, self.row, pieces)
        return result


def average(
    samples: Samples, tests: FlagTests, ends: Integers, step_s: int, delay_s: int, min_coverage: float
) -> Averaged:
    """Means over the intervals with these `ends`, where values cover at least `min_coverage` of them.

    A value that is missing or out of range is left out of the mean. Any other flag may come after the mean was used,
    so the mean stays as it is, and the whole interval is flagged.
    """
    overlaps, flags = _Overlaps(samples, ends, step_s), tests.final_flags(samples)
    at = overlaps.sample
    sound_mw = overlaps.mean(np.where(flags & Flag.OUT_OF_RANGE, np.nan, samples.power_mw), min_coverage)
    lacking = np.isnan(sound_mw)

    piece_known = known_s(np.maximum(samples.end_s[at], overlaps.end_s), samples.arrived_s[at], delay_s)
    known = overlaps.reduce(np.maximum, np.where(np.isnan(samples.power_mw[at]), -NEVER, piece_known), -NEVER)
    known = np.where(known == -NEVER, ends + delay_s, known)

    sample_known = np.append(known_s(samples.end_s, samples.arrived_s, delay_s), NEVER)
    flagged = invalid = np.where(lacking, known, NEVER)
    duplicate = np.where(flags & Flag.DUPLICATE, np.arange(len(samples)), NEVER)
    for flag, decider in {**tests.deciders, Flag.DUPLICATE: duplicate}.items():
        if flag is not Flag.OUT_OF_RANGE and (decider != NEVER).any():
            decided = sample_known[np.minimum(decider, len(samples))]
            raised = np.maximum(overlaps.reduce(np.minimum, decided[at], NEVER), known)
            flagged = np.minimum(flagged, raised)
            invalid = invalid if flag & _STILL_REAL else np.minimum(invalid, raised)

    row_flags = overlaps.reduce(np.bitwise_or, flags[at], 0) & ~np.int64(Flag.GAP)
    delivered = overlaps.covered(flags & Flag.GAP == 0)
    row_flags[lacking & ((delivered < 1 - 1e-9) | (row_flags == 0))] |= Flag.GAP

    values = {"power_mw": np.where(lacking, overlaps.mean(samples.power_mw, min_coverage), sound_mw)}
    others = {"wind_speed_ms": samples.wind_speed_ms, "available_mw": samples.available_mw}
    others |= {"setpoint_mw": samples.setpoint_mw, "temperature_c": samples.temperature_c, **tests.columns}
    others |= {f"turbine_{name}_mw": power for name, power in samples.turbines_mw.items()}
    values |= {name: overlaps.mean(each, min_coverage) for name, each in others.items() if np.isfinite(each).any()}
    if np.isfinite(angle := np.radians(samples.wind_direction_deg)).any():
        east, north = (overlaps.mean(part(angle), min_coverage) for part in (np.sin, np.cos))
        values["wind_direction_deg"] = np.degrees(np.arctan2(east, north)).round(6) % 360
    return Averaged({"end": ends, "known_at": known, "flagged_at": flagged, "invalid_at": invalid}, row_flags, values)
