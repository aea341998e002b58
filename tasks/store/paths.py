"""Places by URL. A `BucketPath` stands in for a `Path`, so that the code for a folder also serves a bucket."""

import io
import os
import re
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import total_ordering
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple, Self, cast

from data_contracts.errors import MeltemiError
from tasks.store.bucket import ConflictError, Result, request, still_as

# `Path` makes one slash of the two.
_BUCKET_URL = re.compile(r"(s3a?|gs|az|abfss?)://?([^/]*)(.*)", re.IGNORECASE | re.DOTALL)
_OTHER_URL = re.compile(r"([a-z][a-z0-9+]+)://", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?[]")
# Names that are never folders, so that a missing one costs one request.
_FILES = (".parquet", ".json", ".arrow", ".lock")
_LISTING_HOLDS_S = 30.0
_READ_BYTES = 1 << 20

# The checks that a write must pass, each with the folder that it guards. Leases put them here.
write_checks: dict[Callable[[], None], "BucketPath"] = {}
# When this process last changed a bucket, which outdates what it has listed.
_written_at: dict[str, float] = {}


class ObjectStat(NamedTuple):
    """The fields of `os.stat_result` that an object has. Its times are whole seconds, and its tag is in the others."""

    st_mode: int
    st_size: int
    st_mtime: float
    st_ino: int

    @property
    def st_mtime_ns(self) -> int:
        return int(self.st_mtime) * 10**9

    @property
    def st_ctime_ns(self) -> int:
        return self.st_mtime_ns + self.st_ino % 10**6

    @classmethod
    def of(cls, about: dict[str, Any]) -> Self:
        tag = zlib.crc32((about["e_tag"] or "").strip('"').encode())
        return cls(stat.S_IFREG, about["size"], int(about["last_modified"].timestamp()), tag)


def in_bucket(place: object) -> bool:
    """Tell whether a path or a setting names a place in a bucket."""
    return isinstance(place, BucketPath) or (isinstance(place, str) and bool(_BUCKET_URL.match(place)))


def located(place: Path | str, folder: Path | None = None) -> Path:
    """Return the place that a URL names, or a path that starts from `folder`, by default the working folder.

    >>> located("s3://wind/store") / "store.json", located("nwp", Path("/farms")).as_posix()
    (BucketPath('s3://wind/store/store.json'), '/farms/nwp')
    """
    if isinstance(place, BucketPath):
        return place
    if not (url := _BUCKET_URL.fullmatch(text := str(place))):
        if other := _OTHER_URL.match(text):
            raise MeltemiError(f"{other[1]}:// is no kind of bucket. Give a path, or a URL with s3://, gs:// or az://.")
        return (folder or Path.cwd()) / os.path.expanduser(text)  # noqa: PTH111 - Path's raises for an unknown user
    # The message leaves the URL out, since it holds the secret.
    if ":" in url[2] or re.search(r"\?[\w-]+=", text):
        raise MeltemiError("A bucket's URL takes no keys, port or query. Set those in the environment.")
    if not re.fullmatch(r"[\w.@-]+", url[2]) or ".." in url[3].split("/"):
        raise MeltemiError(f'{text} names no bucket and folder. Write it like "s3://bucket/folder".')
    return cast(Path, BucketPath(f"{url[1].lower()}://{url[2]}") / url[3].lstrip("/"))


@total_ordering
class BucketPath:
    """An object in a bucket, or the folder of all whose names go on from it, with the methods of `Path` that apply.

    It is not `os.PathLike`: what would take it for a local file fails. Use `tasks.store.files` or `local_copy`.
    """

    __slots__ = ("_listed", "bucket", "key")

    def __init__(self, bucket: str, key: str = "", listed: tuple[float, ObjectStat | None] | None = None) -> None:
        self.bucket, self.key = bucket, key
        # When a listing found it, and what that told of a file. It saves a request for each file.
        self._listed = listed

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.bucket, self.key)

    def __str__(self) -> str:
        return f"{self.bucket}/{self.key}" if self.key else self.bucket

    def __repr__(self) -> str:
        return f"BucketPath({str(self)!r})"

    def __hash__(self) -> int:
        return hash((self.bucket, self.key))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BucketPath) and (self.bucket, self.key) == (other.bucket, other.key)

    def __lt__(self, other: "BucketPath") -> bool:
        return self.parts < other.parts

    def __truediv__(self, name: str | PurePath) -> "BucketPath":
        return self.joinpath(name)

    def joinpath(self, *names: str | PurePath) -> "BucketPath":
        texts = (name if isinstance(name, str) else name.as_posix() for name in (self.key, *names))
        return BucketPath(self.bucket, "/".join(p for text in texts for p in text.split("/") if p not in ("", ".")))

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.bucket, *self.key.split("/")) if self.key else (self.bucket,)

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def parent(self) -> "BucketPath":
        return BucketPath(self.bucket, self.key.rpartition("/")[0])

    def with_name(self, name: str) -> "BucketPath":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "BucketPath":
        return self.with_name(self.stem + suffix)

    def is_relative_to(self, other: object) -> bool:
        return isinstance(other, BucketPath) and self.parts[: len(other.parts)] == other.parts

    def relative_to(self, other: "BucketPath") -> Path:
        if not self.is_relative_to(other):
            raise ValueError(f"{self} is not in {other}")
        return Path(*self.parts[len(other.parts) :])

    def match(self, pattern: str) -> bool:
        """Tell whether a glob, as a whole URL, names this place."""
        return in_bucket(pattern) and _matches(self.parts, located(pattern).parts)

    def as_posix(self) -> str:
        return str(self)

    def resolve(self) -> Self:
        return self

    absolute = expanduser = resolve

    def stat(self) -> ObjectStat:
        """Describe an object, or a folder by all that is in it."""
        if about := self._object():
            return about
        inside = [] if self.key.endswith(_FILES) else [about for _, about in self._objects()]
        if not inside:
            raise self._missing()
        size, tag = sum(each.st_size for each in inside), hash(tuple(inside))
        return ObjectStat(stat.S_IFDIR, size, max(each.st_mtime for each in inside), tag)

    def exists(self) -> bool:
        return self.is_file() or (not self.key.endswith(_FILES) and self.is_dir())

    def is_file(self) -> bool:
        return self._object() is not None

    def is_dir(self) -> bool:
        if listed := self._listing():
            return listed[1] is None
        return bool(request(self.bucket, lambda client: next(iter(client.list(self.key or None, chunk_size=1)), None)))

    def iterdir(self) -> Iterator["BucketPath"]:
        now, found = time.monotonic(), request(self.bucket, lambda client: client.list_with_delimiter(self.key or None))
        yield from (BucketPath(self.bucket, key, (now, None)) for key in found["common_prefixes"])
        for about in (about for about in found["objects"] if about["path"] != self.key):
            yield BucketPath(self.bucket, about["path"], (now, ObjectStat.of(about)))

    def glob(self, pattern: str) -> Iterator["BucketPath"]:
        """Yield what matches. A pattern of several levels finds files, or folders if it ends with a slash."""
        first, _, rest = pattern.partition("/")
        if rest and not _WILDCARD.search(first):
            yield from (self / first).glob(rest)
        elif first != "**" and (not rest or pattern.endswith("/")):
            for path in self.iterdir():
                is_folder = path._listed is not None and path._listed[1] is None
                if fnmatchcase(path.name, first) and (is_folder or "/" not in pattern):
                    yield from path.glob(rest) if rest else [path]
        else:
            # One listing of everything below takes fewer requests than one of each folder.
            now, depth, patterns = time.monotonic(), len(self.parts) - 1, pattern.split("/")
            for key, about in self._objects():
                if _matches(key.split("/")[depth:], patterns):
                    yield BucketPath(self.bucket, key, (now, about))

    def rglob(self, pattern: str) -> Iterator["BucketPath"]:
        return self.glob(f"**/{pattern}")

    def read_bytes(self) -> bytes:
        return self._read(lambda client: bytes(client.get(self.key).bytes()))

    def read_text(self, encoding: str = "utf-8") -> str:
        return self.read_bytes().decode(encoding)

    def read_range(self, start: int, length: int) -> bytes:
        return self._read(lambda client: bytes(client.get_range(self.key, start=start, length=length)))

    def open(self, mode: str = "r", **text_options: Any) -> IO[Any]:
        """Open an object for reading. Only the parts that are read are fetched."""
        if mode not in ("r", "rb"):
            raise io.UnsupportedOperation(f"{self} is written whole, through `atomic`")
        file = io.BufferedReader(_Ranges(self), _READ_BYTES)
        return file if mode == "rb" else io.TextIOWrapper(file, **text_options)

    def download(self, target: Path) -> None:
        def fetch(client: Any) -> None:
            reply = client.get(self.key)
            with target.open("wb") as file:
                file.writelines(reply.stream())

        self._read(fetch)

    def unchanged(self) -> Any:
        """Return the condition, for `upload`, that the object is still as it is now, or still absent."""
        try:
            about = request(self.bucket, lambda client: client.head(self.key))
        except FileNotFoundError:
            return "create"
        return still_as(about)

    def upload(self, content: Path | bytes, only_if: Any = None) -> None:
        """Write the object, which appears whole or not at all."""
        try:
            self._change(lambda client: client.put(self.key, content, mode=only_if))
        except ConflictError:
            # An earlier try may have landed, though its reply never came.
            if self.read_bytes() != (content if isinstance(content, bytes) else content.read_bytes()):
                raise

    def copy_from(self, source: "BucketPath") -> None:
        self._change(lambda client: client.copy(source.key, self.key))

    def touch(self) -> None:
        self.upload(b"")

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        """Do nothing: a folder is there as soon as a file is in it."""

    def unlink(self, missing_ok: bool = False) -> None:
        """Remove the object. A bucket does not tell whether it was there."""
        with suppress(FileNotFoundError):
            self._change(lambda client: client.delete(self.key))

    def remove_tree(self) -> None:
        keys = [key for key, _ in self._objects()]
        # Some servers keep a folder that has been emptied, and go on listing it.
        folders = {str(up) for key in keys for up in PurePosixPath(key).parents if len(str(up)) >= len(self.key)}
        for names in filter(None, (keys, sorted(folders | {self.key}, reverse=True))):
            with suppress(FileNotFoundError):
                self._change(lambda client, names=names: client.delete(names))  # type: ignore[misc]

    def _listing(self) -> tuple[float, ObjectStat | None] | None:
        since = max(_written_at.get(self.bucket, -1.0), time.monotonic() - _LISTING_HOLDS_S)
        return self._listed if self._listed and self._listed[0] > since else None

    def _object(self) -> ObjectStat | None:
        if listed := self._listing():
            return listed[1]
        try:
            return ObjectStat.of(request(self.bucket, lambda client: client.head(self.key))) if self.key else None
        except FileNotFoundError:
            return None

    def _objects(self) -> list[tuple[str, ObjectStat]]:
        found = request(self.bucket, lambda client: client.list(self.key or None, chunk_size=1000).collect())
        return [(about["path"], ObjectStat.of(about)) for about in found]

    def _read(self, send: Callable[[Any], Result]) -> Result:
        try:
            return request(self.bucket, send)
        except FileNotFoundError:
            raise self._missing() from None

    def _change(self, send: Callable[[Any], object]) -> None:
        def check() -> None:
            for passes, folder in list(write_checks.items()):
                if self.is_relative_to(folder):
                    passes()

        try:
            request(self.bucket, send, check)
        finally:
            _written_at[self.bucket] = time.monotonic()

    def _missing(self) -> FileNotFoundError:
        return FileNotFoundError(2, os.strerror(2), str(self))


def matching_objects(url: str) -> list[Path]:
    """Return the objects that a glob names. As in a folder, a wildcard leaves out names that start with a dot."""
    pattern = cast(BucketPath, located(url))
    if not _WILDCARD.search(pattern.key) or ("*" not in pattern.key and pattern.is_file()):
        about = pattern._object()
        found = [BucketPath(pattern.bucket, pattern.key, (time.monotonic(), about))] if about else []
    else:
        named = {part for part in pattern.parts if part.startswith(".")}
        found = [
            path
            for path in BucketPath(pattern.bucket).glob(pattern.key)
            if path._listed and path._listed[1]
            if all(any(fnmatchcase(part, each) for each in named) for part in path.parts if part.startswith("."))
        ]
    return cast(list[Path], sorted(found, key=lambda path: path.parts))


@contextmanager
def local_copy(path: Path) -> Iterator[Path]:
    """Yield a local file with the contents of `path`, for a library that opens files by name."""
    if not isinstance(path, BucketPath):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        copy = _Copy(folder, path.name[-100:])
        copy.url = str(path)
        path.download(copy)
        yield copy


class _Copy(type(Path())):  # type: ignore[misc]
    """A download, which messages name by its URL."""

    url = ""

    def __format__(self, layout: str) -> str:
        return format(self.url or str(self), layout)


class _Ranges(io.RawIOBase):
    def __init__(self, path: BucketPath) -> None:
        self._path, self._size, self._at = path, path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        part = self._next(len(buffer))
        buffer[: len(part)] = part
        return len(part)

    def readall(self) -> bytes:
        return self._next(self._size)

    def _next(self, most: int) -> bytes:
        length = min(most, self._size - self._at)
        part = self._path.read_range(self._at, length) if length > 0 else b""
        self._at += len(part)
        return part


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    if not patterns:
        return not names
    if patterns[0] == "**":
        return any(_matches(names[skipped:], patterns[1:]) for skipped in range(len(names) + 1))
    return bool(names) and fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
