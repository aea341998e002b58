"""What `meltemi tune` has found, by asset."""

from models.replay.asset_config import Tuning
from tasks.store import Store
from tasks.store.files import read_json, write_json

_FILE = "tunings.json"


def read_tunings(store: Store) -> dict[str, tuple[Tuning, ...]]:
    return {
        asset: tuple(Tuning(each["model"], each["known_at"], tuple(each["genes"])) for each in tunings)
        for asset, tunings in read_json(store.root / _FILE, {}).items()
    }


def add_tuning(store: Store, asset: str, tuning: Tuning) -> None:
    """Earlier results stay, for the issue times before this one's data ended."""
    tunings = read_tunings(store)
    tunings[asset] = tuple(sorted([*(each for each in tunings.get(asset, ()) if each[:2] != tuning[:2]), tuning]))
    write_json(store.root / _FILE, {name: [each._asdict() for each in found] for name, found in tunings.items()})
