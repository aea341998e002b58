"""What the intake has done for an asset, so that the next one does only what is new."""

import hashlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from tasks.store import Store
from tasks.store.files import read_record, write_json


@dataclass
class FileRecord:
    version: list[int]  # Its time of change in nanoseconds, and its size.
    # The digest of its readings that end before `last_end` tells a file that only grew from one that was rewritten.
    last_end: int = 0
    digest: int | None = None
    quarantined: str | None = None  # The reason.


@dataclass
class Ledger:
    files: dict[str, FileRecord] = field(default_factory=dict)
    # Fingerprints of the settings that say what a file's numbers mean, how else it is read, and how it is judged.
    meaning: str = ""
    reading: str = ""
    judging: str = ""
    # The measurements from this time on are yet to be made from the readings.
    outdated_from: int | None = None
    verdict_due: bool = False

    @classmethod
    def read(cls, store: Store, asset: str) -> Self:
        stored = read_record(_path(store, asset), {})
        return cls(**stored | {"files": {name: FileRecord(**each) for name, each in stored.get("files", {}).items()}})

    def write(self, store: Store, asset: str) -> None:
        write_json(_path(store, asset), asdict(self))

    def outdate(self, since_s: int) -> None:
        self.outdated_from = since_s if self.outdated_from is None else min(since_s, self.outdated_from)


def fingerprint(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def _path(store: Store, asset: str) -> Path:
    return store.folder("intake", "scada", asset) / "ledger.json"
