"""Reading `meltemi.toml`, and the files that its globs name."""

import codecs
import glob
import tomllib
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from tasks.store.paths import in_bucket, matching_objects

LARGEST_BYTES = 10_000_000
# On a worker that cannot see the project's folder: by folder and glob, copies of the files that it needs.
carried_files: dict[tuple[Path, str], list[Path]] = {}


def load_project(place: Path | str = ".") -> Project:
    """The project in a folder, or in a file of any name."""
    file = project_file(place)
    return parse_project(project_text(file), file)


def project_file(place: Path | str) -> Path:
    path = Path(place).absolute()
    return path / FILE_NAME if path.is_dir() else path


def parse_project(text: str, file: Path) -> Project:
    try:
        return Project.parse(tomllib.loads(text), file)
    except tomllib.TOMLDecodeError as error:
        raise MeltemiError(f"{file} is not valid TOML: {error}. Correct that line.") from None


def project_text(file: Path) -> str:
    if not file.is_file():
        raise MeltemiError(f"{file} does not exist. Go to the project's folder, or make one with `meltemi init`.")
    if file.stat().st_size > LARGEST_BYTES:
        raise MeltemiError(f"{file} is over {LARGEST_BYTES // 10**6} MB, so it cannot be a project file.")
    raw = file.read_bytes()
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MeltemiError(f"{file}: line {line} is not UTF-8. Save the file as UTF-8.") from None


def matching_files(folder: Path, pattern: str) -> list[Path]:
    """The files that a glob of the project file names, sorted. A name with brackets may also stand for itself."""
    if (copies := carried_files.get((folder, pattern))) is not None:
        return copies
    if in_bucket(pattern):
        return matching_objects(pattern)
    path = Path(pattern).expanduser()
    if (folder / path).is_file():
        return [folder / path]
    found = glob.glob(str(path), root_dir=folder, recursive=True)  # noqa: PTH207 - Path.glob refuses absolute patterns
    return sorted(folder / name for name in found if (folder / name).is_file())
