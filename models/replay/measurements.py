"""An asset's measurements on the forecast step, with the times at which things were known about them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.clock import DAY, NEVER
from models.replay.compiled import compiled

# Beyond its stated delay: how far back the last measurement is sought, and how late one still steps adaptive models.
LATEST_ARRIVAL = 62 * DAY


@dataclass(frozen=True)
class Measurements:
    """A regular grid of intervals. `values["power"]` is in the models' unit; other keys are the stored columns.

    Where wind is part of it, "power" is possible power, and `output` has what was really delivered.
    """

    first_end: int
    step_s: int
    values: Mapping[str, Floats]
    known_at: Times
    flagged_at: Times
    invalid_at: Times
    output: Measurements | None = None

    @property
    def real(self) -> Measurements:
        return self.output or self

    @property
    def ends(self) -> Times:
        return self.first_end + np.arange(len(self.known_at), dtype=np.int64) * self.step_s

    def positions(self, ends: Times) -> Times:
        return (ends - self.first_end) // self.step_s

    def column(self, name: str) -> Floats:
        return self.values[name] if name in self.values else np.full(len(self.known_at), np.nan)

    def as_of(self, now: Times | int, ends: Times, column: str, clean: bool) -> Floats:
        """The values that could be seen at `now`: all that show real output, or with `clean` the unflagged ones."""
        at = self.positions(ends)
        spoiled_at = self.flagged_at if clean else self.invalid_at
        values, sound = self.column(column)[at], spoiled_at[at] > now
        if column == "smoothed_mw":
            # Where it differs from the reading, it stands in for a disconnection, and was made at once.
            sound |= np.abs(values - self.column("power")[at]) > 1e-9
        return np.where((ends <= now) & (self.known_at[at] <= now) & sound, values, np.nan)

    def learned_at(self, cadence_s: int, delay_s: int) -> Times:
        """The training issue at which each measurement is learned."""
        ends = self.ends
        issue = -(-np.maximum(self.known_at, ends) // cadence_s) * cadence_s
        in_time = self.known_at <= ends + delay_s + LATEST_ARRIVAL
        return np.where(np.isfinite(self.column("power")) & in_time & (self.flagged_at > issue), issue, NEVER)

    def age_steps(self, now: Times, longest_steps: int, ends: Times, column: str = "power") -> Floats:
        """Steps to each of `ends` from the end of the last measurement that was usable `now`; infinite with none."""
        known_at = np.where(np.isfinite(self.column(column)), self.known_at, NEVER)
        return _ages(now, self.positions(ends), known_at, self.invalid_at, longest_steps)


@compiled
def _ages(issues: Times, positions: Times, known_at: Times, invalid_at: Times, longest: int) -> Floats:
    ages = np.full(len(issues), np.inf)
    for row in range(len(issues)):
        for age in range(min(longest, positions[row]) + 1):
            at = positions[row] - age
            if known_at[at] <= issues[row] < invalid_at[at]:
                ages[row] = age
                break
    return ages
