"""What an edit of an asset's `scada` table does to its readings.

The readings and the manifest of the settings that are left are kept as a copy. For some weeks new files are read into
that copy too, so that a slip which is undone leaves no trace, even if the export was rotated meanwhile.
"""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from data_contracts.arrays import Integers, Mask
from models.quality.samples import DAY, NEVER
from tasks.scada.counters import measured
from tasks.scada.manifest import MeterManifest, fingerprint
from tasks.scada.readings import Readings, latest
from tasks.store import Store
from tasks.store.earlier import earlier_folder
from tasks.store.files import remove_tree

_FOLLOWED_FOR_S, _MOST_FOLLOWED = 30 * DAY, 8
_KEYS = ["turbine", "start", "end"]


@dataclass
class EarlierReadings:
    """An asset's readings as earlier settings made them."""

    folder: Path
    manifest: MeterManifest

    @classmethod
    def every(cls, store: Store, asset: str) -> list[Self]:
        """Return an asset's copies, the most recently left first."""
        paths = earlier_folder(store, "scada", asset).glob("*/ledger.json")
        return sorted(
            (cls(path.parent, MeterManifest.at(path)) for path in paths), key=lambda each: -each.manifest.left_at
        )

    @classmethod
    def of(cls, store: Store, asset: str, manifest: MeterManifest) -> Self:
        """Return the copy for the settings of this manifest. `readings` and `save` fill it."""
        name = fingerprint(manifest.reading, (manifest.settings or {}).get("path"))
        copy = replace(manifest, files=dict(manifest.files), changing=False, left_at=time.time(), missed=False)
        return cls(earlier_folder(store, "scada", asset) / name, copy)

    @property
    def readings(self) -> Readings:
        return Readings(self.folder / "readings", self.folder / "revisions")

    def save(self) -> None:
        self.manifest.write_at(self.folder / "ledger.json")

    def remove(self) -> None:
        (self.folder / "ledger.json").unlink()
        remove_tree(self.folder)


def followed(copies: list[EarlierReadings]) -> list[EarlierReadings]:
    """Return the copies into which new files are still read."""
    recent = [copy for copy in copies if copy.manifest.left_at > time.time() - _FOLLOWED_FOR_S]
    return [copy for copy in recent if copy.manifest.source()][:_MOST_FOLLOWED]


def in_file(stored: pd.DataFrame, rows: pd.DataFrame) -> tuple[Mask, Mask]:
    """Return which stored readings a file has too, read in the same way, and which of those with the same power."""
    stored, rows = (each.assign(power_mw=measured(each)) for each in (stored, rows))
    near = np.flatnonzero((stored["end"] >= rows["end"].min()) & (stored["end"] <= rows["end"].max()))
    pairs = stored.iloc[near][[*_KEYS, "power_mw"]].assign(at=near).astype({"turbine": str})
    pairs = pairs.merge(rows[[*_KEYS, "power_mw"]].astype({"turbine": str}), on=_KEYS)
    found, same = np.zeros((2, len(stored)), dtype=bool)
    found[pairs["at"]] = True
    same[pairs["at"]] = np.isclose(pairs["power_mw_x"], pairs["power_mw_y"], rtol=1e-9, atol=0, equal_nan=True)
    return found, same


def likely_in_file(stored: pd.DataFrame, rows: pd.DataFrame, shift_s: int) -> Mask:
    """Return the stored readings in a file's span, for a store that does not say how the file was read."""
    within = (stored["end"] > rows["start"].min() + shift_s) & (stored["end"] <= rows["end"].max() + shift_s)
    same_turbine = stored["turbine"].isin(rows["turbine"].unique())
    return np.asarray(within & (same_turbine | (stored["file"] == rows["file"].iloc[0])))


def with_arrivals(rows: pd.DataFrame, held: pd.DataFrame, ends_before: Integers) -> pd.DataFrame:
    """Give a file's rows the arrival times that they had as the `held` readings, where they are among those.

    `ends_before` are the file's distinct ends as earlier settings read it. They pair with the present ones from the
    last one back, however far the edit has moved them.
    """
    if held.empty:
        return rows
    ends, place = np.unique(rows["end"].to_numpy(), return_inverse=True)
    paired = ends_before[(np.arange(len(ends)) + len(ends_before) - len(ends)).clip(min=0)]
    seen = held["arrived"].where(held["arrived"] != NEVER, -NEVER).groupby(held["end"]).max().reindex(paired)
    arrived = np.where(seen.notna().to_numpy()[place], seen.fillna(0).to_numpy(np.int64)[place], rows["arrived"])
    return rows.assign(arrived=np.where(arrived == -NEVER, NEVER, arrived))


def overlaps(rows: pd.DataFrame, others: pd.DataFrame) -> Mask:
    """Return which rows share time with any of the others, whichever the turbine."""
    if others.empty:
        return np.zeros(len(rows), dtype=bool)
    order = np.argsort(others["start"].to_numpy())
    reached = np.maximum.accumulate(others["end"].to_numpy()[order])
    begun = others["start"].to_numpy()[order].searchsorted(rows["end"].to_numpy())
    return np.asarray((begun > 0) & (reached[begun - 1] > rows["start"].to_numpy()))


def merged(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the readings that stand, where later parts win."""
    filled = [part for part in parts if len(part)]
    return latest(filled) if filled else pd.DataFrame({"start": [], "end": []}, dtype=np.int64)
