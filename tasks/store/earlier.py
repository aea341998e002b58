"""Copies of an input as earlier settings read it, so that undoing an edit of the project file undoes its effect."""

import os
import shlex
from fnmatch import fnmatch
from pathlib import Path
from urllib.parse import unquote

from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.tables import VENDOR_SOURCE
from tasks.store import Store
from tasks.store.files import copy_file, read_record, write_json
from tasks.store.paths import in_bucket, located


def earlier_folder(store: Store, kind: str, name: str) -> Path:
    """Return the folder with one copy for each of the earlier settings. `kind` is "scada", "nwp" or "vendor"."""
    return store.folder("earlier", kind, name)


def mirror(source: Path, target: Path) -> None:
    """Give `target` the Parquet files of `source`, and no others."""
    names = {path.relative_to(source) for path in source.rglob("*.parquet")}
    for name in sorted(names):
        copy_file(source / name, target / name)
    for path in list(target.rglob("*.parquet")):
        if path.relative_to(target) not in names:
            path.unlink()


def could_match(name: str, path: str) -> bool:
    """Say whether a `path` setting could have named a file, which may be gone."""
    pattern = (located(path) if in_bucket(path) else Path(os.path.expanduser(path))).as_posix()  # noqa: PTH111
    return name == pattern or fnmatch(name, pattern.replace("**/", "*"))


def leave_notice(store: Store, subject: str, message: str) -> None:
    """Keep a warning about an edit until `take_notices` hands it on, which may be after a kill."""
    write_json(_notices(store), read_record(_notices(store), {}) | {subject: message})


def take_notices(store: Store) -> list[Finding]:
    notices = read_record(_notices(store), {})
    _notices(store).unlink(missing_ok=True)
    return [Finding("warning", subject, message) for subject, message in notices.items()]


def stored_names(store: Store, folder: str) -> set[str]:
    """Return the assets with "readings", or the sources with "weather"."""
    return {unquote(path.name) for path in store.folder(folder).glob("*/") if any(path.rglob("*.parquet"))}


def unnamed_history(project: Project, store: Store) -> list[Finding]:
    """Say, once, which assets and weather sources the store holds and the project file no longer names."""
    metered = {name for name, asset in project.assets.items() if getattr(asset, "scada", None)}
    assets, sources = stored_names(store, "readings"), stored_names(store, "weather")
    unnamed = [["asset", name] for name in sorted(assets - metered)]
    unnamed += [["source", name] for name in sorted(sources - {*project.nwp, VENDOR_SOURCE})]
    record = store.folder("earlier") / "unnamed.json"
    if (told := read_record(record, [])) != unnamed:
        write_json(record, unnamed)
    message = (
        "The project file no longer reads the {0} {1!r}. Its history stays in the store, and is used again if the "
        "name comes back. To drop it, see `meltemi forget --{0} {2}`."
    )
    new = [(kind, name) for kind, name in unnamed if [kind, name] not in told]
    return [Finding("warning", "store", message.format(kind, name, shlex.quote(name))) for kind, name in new]


def _notices(store: Store) -> Path:
    return store.folder("earlier") / "notices.json"
