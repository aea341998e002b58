"""What of each input has been validated, and the periods in which it broke its contract."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from data_contracts.arrays import Times
from models.quality.samples import DAY
from tasks.contracts.runner import Columns, RuleResult
from tasks.scada.delivery import moment
from tasks.store import Store
from tasks.store.files import atomic, path_part, read_record

# Past windows end on a grid of this many to a window's length: each midnight, for a week.
_ENDS_PER_WINDOW = 7


@dataclass(frozen=True, order=True)
class Breach:
    """A period in which an input broke a rule: from the first row that failed to the last, in seconds."""

    subject: str
    rule: str
    first_s: int
    last_s: int
    fault: str
    # The end of the worst window, and the share of it that failed. A rejected run has its own time, and no share.
    end_s: int
    share: float | None = None

    @property
    def period(self) -> str:
        return " to ".join(dict.fromkeys(map(moment, (self.first_s, self.last_s))))

    def __str__(self) -> str:
        if self.share is None:
            return f"{self.period}: there {self.fault}, which are kept from the models."
        return f"{self.period}: up to {self.share:.1%} of a window's rows {self.fault}."


@dataclass
class History:
    """One input's record. It follows from the store, so one that is lost or damaged costs only a new validation."""

    settings: str = ""
    # By month: the version of its file, and a checksum of each day's rows.
    versions: dict[str, str] = field(default_factory=dict)
    days: dict[str, dict[str, int]] = field(default_factory=dict)
    breaches: list[Breach] = field(default_factory=list)
    # The times of the readings that the user has been told are rejected.
    rejected: list[int] = field(default_factory=list)
    # The months before this one, such as "2024-05", are left for a full validation.
    first_month: str = ""

    @classmethod
    def read(cls, store: Store, key: str) -> Self:
        return cls.at(_path(store, key))

    @classmethod
    def at(cls, path: Path) -> Self:
        try:
            stored = read_record(path, {})
            return cls(**stored | {"breaches": [Breach(**each) for each in stored.get("breaches", ())]})
        except (TypeError, AttributeError):
            return cls()

    def write(self, store: Store, key: str) -> None:
        with atomic(_path(store, key), durable=False) as scratch:
            scratch.write_text(json.dumps(self, default=vars), encoding="utf-8")


def read_breaches(store: Store, subjects: Iterable[str]) -> list[Breach]:
    """Return the periods in which these inputs broke their contracts, by input and time."""
    paths, wanted = store.folder("contracts", "validated").glob("*.json"), set(subjects)
    return periods(breach for path in paths for breach in History.at(path).breaches if breach.subject in wanted)


def periods(breaches: Iterable[Breach]) -> list[Breach]:
    """Join the breaches of one rule that overlap, or are at most a day apart.

    >>> two = [Breach("nwp.a", "zeros", time, time, "are runs whose wind is all zeros", time) for time in (0, 43200)]
    >>> [each.period for each in periods(two)]
    ['1970-01-01T00:00Z to 1970-01-01T12:00Z']
    """
    found: list[Breach] = []
    for each in sorted(breaches):
        last = found[-1] if found else None
        if last and (last.subject, last.rule) == (each.subject, each.rule) and each.first_s <= last.last_s + DAY:
            worst = max(last, each, key=lambda breach: breach.share or 0)
            found[-1] = replace(worst, first_s=last.first_s, last_s=max(last.last_s, each.last_s))
        else:
            found.append(each)
    return sorted(found, key=lambda each: (each.subject, each.first_s))


def broken_windows(
    subject: str, times: Times, results: Sequence[RuleResult], window_s: int, first_s: int, last_s: int
) -> list[Breach]:
    """Return a breach for each window that ends in a span and has more failed rows than its rule tolerates."""
    stride_s, found = window_s // _ENDS_PER_WINDOW, []
    ends = np.arange(-(-first_s // stride_s), last_s // stride_s + 1) * stride_s
    low, high = times.searchsorted(ends - window_s, "right"), times.searchsorted(ends, "right")
    for result in results:
        rule, failed = result.rule, np.flatnonzero(result.failed)
        first, stop = failed.searchsorted(low), failed.searchsorted(high)
        shares = (stop - first) / np.maximum(high - low, 1)
        for at in np.flatnonzero(shares > rule.tolerated + 1e-12):
            start_s, end_s = times[failed[[first[at], stop[at] - 1]]].tolist()
            found.append(Breach(subject, rule.name, start_s, end_s, rule.fault, int(ends[at]), float(shares[at])))
    return found


def file_versions(files: Iterable[Path]) -> dict[str, str]:
    stats = {path.stem: path.stat() for path in files}
    return {month: f"{stat.st_ino} {stat.st_mtime_ns} {stat.st_size}" for month, stat in stats.items()}


def day_checksums(columns: Columns) -> dict[str, int]:
    """Return a checksum by day since 1970, which tells changed rows from a file that was copied or has grown."""
    days, starts = np.unique(columns["time"] // DAY, return_index=True)
    rows = np.rec.fromarrays(list(columns.values())).view(np.ndarray)
    parts = np.split(rows, starts[1:])
    return {str(day): zlib.crc32(part.tobytes()) for day, part in zip(days.tolist(), parts, strict=False)}


def _path(store: Store, key: str) -> Path:
    return store.folder("contracts", "validated") / f"{path_part(key)}.json"
