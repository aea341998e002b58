"""What the ingest has done for an asset, so that the next one does only what is new."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from data_contracts.project.scada import ScadaSource
from tasks.store import Store
from tasks.store.earlier import could_match
from tasks.store.files import atomic, read_record
from tasks.tabular.growth import Bookmark

FLAGGING = {"min_coverage", "guards", "contract", "delay"}
_MEANING = {"time", "power", "unit", "stamp", "timezone", "dates", "decimal", "sheet", "interval", "turbine", "where",
            "counter"}  # fmt: skip
# Raise it when files come to be read differently. Each is then read once more, and only what differs is stored.
READER_VERSION = 1


@dataclass
class MeterFile:
    version: list[int]  # Its time of change in nanoseconds, and its size.
    # The digest of its readings that end before `last_end` tells a file that only grew from one that was rewritten.
    last_end: int = 0
    digest: int | None = None
    quarantined: str | None = None  # The reason.
    reader: int = READER_VERSION
    # The digest of the readings that end at `last_end`.
    last_digest: int | None = None
    # For plain text: how far it was read, and the digest of its readings in the `recent_s` before `last_end`.
    bookmark: Bookmark | None = None
    recent_s: int = 0
    recent_digest: int | None = None


@dataclass
class MeterManifest:
    files: dict[str, MeterFile] = field(default_factory=dict)
    # Fingerprints of the settings that say what a file's numbers mean, how else it is read, and how it is flagged.
    meaning: str = ""
    reading: str = ""
    judging: str = ""  # The stored name of the flagging digest.
    # The measurements from this time on are yet to be made from the readings.
    outdated_from: int | None = None
    verdict_due: bool = False
    # The `scada` table that the files were read with. The first release did not keep it.
    settings: dict[str, Any] | None = None
    # The readings are being changed over to other settings, and only their copy is whole.
    changing: bool = False
    # In the copy for earlier settings: when these were left, and whether later ones read a file that these did not.
    left_at: float = 0
    missed: bool = False
    # The sources and sites whose air the flags were made with.
    air_from: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Store, asset: str) -> Self:
        return cls.at(manifest_path(store, asset))

    @classmethod
    def at(cls, path: Path) -> Self:
        stored = read_record(path, {})
        files = {name: MeterFile(**{"reader": 0} | each) for name, each in stored.get("files", {}).items()}
        for file in files.values():
            file.bookmark = Bookmark(**file.bookmark) if isinstance(file.bookmark, dict) else None
        return cls(**stored | {"files": files})

    def write(self, store: Store, asset: str) -> None:
        self.write_at(manifest_path(store, asset))

    def write_at(self, path: Path) -> None:
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(self, default=vars), encoding="utf-8")

    def outdate(self, since_s: int) -> None:
        self.outdated_from = since_s if self.outdated_from is None else min(since_s, self.outdated_from)

    def source(self) -> ScadaSource | None:
        """Return the settings that the files were read with, if they are known."""
        try:
            return ScadaSource.model_validate(self.settings)
        except ValidationError:
            return None

    def has_path(self, path: str) -> bool:
        if self.settings:
            return bool(self.settings["path"] == path)
        return not self.files or any(could_match(name, path) for name in self.files)

    def reads_as(self, source: ScadaSource) -> bool:
        """Say whether `source` names the same files and makes the same readings of them."""
        return self.reading == _reading(source) and self.has_path(source.path)

    def reads_other_values(self, source: ScadaSource) -> bool:
        return self.reading != _reading(source)

    def adopt(self, source: ScadaSource) -> None:
        self.meaning = fingerprint(source.model_dump_json(include=_MEANING, exclude_defaults=True))
        self.reading = _reading(source)
        self.settings = source.model_dump(mode="json", exclude={"stale_after", *FLAGGING}, exclude_defaults=True)
        if source.interval:
            self.settings["interval"] = f"{source.interval.total_seconds():.0f}s"


def fingerprint(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def manifest_path(store: Store, asset: str) -> Path:
    return store.folder("intake", "scada", asset) / "ledger.json"


def _reading(source: ScadaSource) -> str:
    return fingerprint(source.model_dump_json(exclude={"path", "stale_after", *FLAGGING}, exclude_defaults=True))
