"""What an edit of the project file does to stored runs, be they weather or a vendor's forecasts."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tasks.store.earlier import mirror
from tasks.store.files import read_record, remove_tree, write_json
from tasks.store.series import Series


@dataclass(frozen=True)
class RunSettings:
    """What runs were read with. None stands for what the first release did not record."""

    values: str  # A digest of all that decides what a file is read as.
    run_times: str | None = None  # A digest of the part that decides which runs it holds.
    path: str | None = None

    @classmethod
    def at(cls, file: Path) -> Self | None:
        stored = read_record(file, {})
        return cls(**stored["settings"]) if stored else None

    def write(self, file: Path, **more: Any) -> None:
        write_json(file, {"settings": asdict(self), **more})


@dataclass(frozen=True)
class RunCopy:
    """The runs that earlier settings had stored when they were left."""

    folder: Path

    @property
    def record(self) -> Path:
        """Return the file that is written last, so that it marks a whole copy."""
        return self.folder / "settings.json"

    @property
    def runs(self) -> Path:
        return self.folder / "runs"

    def fill(self, runs: Path, settings: RunSettings, /, **more: Any) -> None:
        """Make the copy, unless a change that was killed has made it already."""
        if not self.record.exists():
            mirror(runs, self.runs)
            settings.write(self.record, **more)

    def remove(self) -> None:
        self.record.unlink(missing_ok=True)
        remove_tree(self.folder, ignore_errors=True)


def run_copies(folder: Path) -> list[RunCopy]:
    """Return the whole copies in a folder, the newest first."""
    records = sorted(folder.glob("*/settings.json"), key=lambda path: -path.stat().st_mtime_ns)
    return [RunCopy(path.parent) for path in records]


def restore_runs(
    series: Series, copy: Path, write: Callable[[pd.DataFrame], object], left: RunSettings, present: RunSettings
) -> tuple[set[int], set[int]]:
    """Bring back the runs in `copy`. Of those that came since, return the ones that stay and the ones taken out.

    Taken out are runs whose times the `left` settings read differently, and what other files added to the past.
    """
    earlier = replace(series, folder=copy)
    restored = earlier.times()
    held = series.times()
    since = held - restored
    # Runs that went missing show that the edit did move them, as naming the default time zone does not.
    if left.run_times != present.run_times and restored - held:
        wrong = since
    else:
        last = max(restored, default=0)
        wrong = {run for run in since if run < last and left.path != present.path}
    series.drop(wrong)
    for rows in earlier.months():
        write(rows)
    return since - wrong, wrong
