"""From a path to the files in it: folders, zip archives, and gzip, bzip2 or xz. Content tells which, never the name."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from windstream.errors import InputError

FREE_UNPACKED_BYTES = 128 * 2**20
MAX_PACKING_RATIO = 200
"""Past its free bytes, a file may unpack to this many times its size. Real readings pack 4 to 30 times."""
MAX_ARCHIVE_FILES = 20_000
MAX_ARCHIVE_DEPTH = 2

ZIP = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xlsx|xlsm|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)
_HIDDEN = (".", "~$", "__MACOSX")


class Scratch:
    """A temporary file, which goes when nothing refers to it."""

    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="windstream-")
        os.close(descriptor)
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)

    def open(self) -> IO[bytes]:
        return self.path.open("rb")


@dataclass(frozen=True)
class Source:
    """One file's bytes, which can be read as often as needed."""

    name: str
    named_after: tuple[str, ...]
    """Its own name with no suffix, then that of what holds it."""
    size: int
    open_packed: Callable[[], IO[bytes]]
    free_bytes: float = FREE_UNPACKED_BYTES

    @contextmanager
    def open(self) -> Iterator["Unpacked"]:
        with _reading(self.name):
            packed = self.open_packed()
        with packed:
            yield Unpacked(self, packed)

    def start(self, size: int) -> bytes:
        with self.open() as stream:
            return io.BufferedReader(stream).read(size)

    def seekable(self) -> "Source":
        """The unpacked content as a plain file, for the formats that are read out of order."""
        with self.open() as stream:
            return self if stream.is_plain else _copied(self, stream)

    def check_size(self, unpacked_bytes: int, packed_bytes: int) -> None:
        if unpacked_bytes > self.free_bytes + MAX_PACKING_RATIO * packed_bytes:
            raise InputError(
                f"{self.name} unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit: "
                "if it really holds readings, unpack it or save it as CSV"
            )


class Unpacked(io.RawIOBase):
    """A source's content, within the limit on unpacked size."""

    def __init__(self, source: Source, packed: IO[bytes]) -> None:
        self._source, self._packed, self._content, self._given = source, packed, packed, 0
        with _reading(source.name):
            magic = packed.read(6)
            packed.seek(0)
        for start, unpack in _UNPACKERS.items():
            if magic.startswith(start):
                self._content = unpack(packed)

    @property
    def is_plain(self) -> bool:
        return isinstance(self._content, io.BufferedReader)

    @property
    def share_read(self) -> float:
        return self._packed.tell() / max(self._source.size, 1)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reading(self._source.name):
            content = self._content.read(len(buffer))
        self._given += len(content)
        self._source.check_size(self._given, self._packed.tell())
        buffer[: len(content)] = content
        return len(content)


def sources_at(path: Path) -> Iterator[Source]:
    """The file at a path, or those in a folder or an archive. `-` is standard input."""
    source = Source(str(path), (_stem(path), path.absolute().parent.name), 0, partial(path.open, "rb"))
    if str(path) == "-":
        yield from _unpack(_copied(replace(source, name="standard input", named_after=()), sys.stdin.buffer))
        return
    with _reading(str(path)):
        if path.is_dir():
            files = [file for file in sorted(path.rglob("*")) if file.is_file() and _is_shown(file.relative_to(path))]
            found = [member for file in files for member in sources_at(file)]
        elif path.is_file():
            found = list(_unpack(replace(source, size=path.stat().st_size)))
        else:
            with path.open("rb") as pipe:
                found = list(_unpack(_copied(source, pipe)))
    yield from found


def _unpack(source: Source, depth: int = 0) -> Iterator[Source]:
    if source.start(len(ZIP)) != ZIP:
        yield source
        return
    plain = source.seekable()
    with _reading(source.name), plain.open_packed() as file, zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
    source.check_size(sum(entry.file_size for entry in entries), source.size)
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        yield plain
        return
    if depth == MAX_ARCHIVE_DEPTH or len(entries) > MAX_ARCHIVE_FILES:
        limits = f"{MAX_ARCHIVE_FILES:,} files and archives {MAX_ARCHIVE_DEPTH} deep"
        raise InputError(f"{source.name} is past the limits of {limits}: unpack it first")
    opened = _Archive(plain)
    for entry in sorted(entries, key=lambda entry: entry.filename):
        inner = PurePath(entry.filename)
        if not entry.filename.endswith("/") and _is_shown(inner):
            names = (_stem(inner), inner.parent.name, *source.named_after[:1])
            free_bytes = source.free_bytes * entry.compress_size / source.size
            member = Source(f"{source.name}/{inner}", names, entry.file_size, partial(opened.open, entry), free_bytes)
            yield from _unpack(member, depth + 1)


class _Archive:
    """A zip archive that stays open while any of its files is in use, so that its index is read only once."""

    def __init__(self, source: Source) -> None:
        file = source.open_packed()
        weakref.finalize(self, file.close)
        self._source, self._archive = source, zipfile.ZipFile(file)

    def open(self, entry: zipfile.ZipInfo) -> IO[bytes]:
        if entry.flag_bits & 1:
            raise InputError(f"{self._source.name} needs a password: unpack it first")
        return self._archive.open(entry)


def _copied(source: Source, content: Any) -> Source:
    scratch = Scratch()
    with scratch.path.open("wb") as copy:
        shutil.copyfileobj(content, copy)
    return replace(source, size=scratch.path.stat().st_size, open_packed=scratch.open)


def _stem(path: PurePath) -> str:
    return _SUFFIXES.sub("", path.name)


def _is_shown(path: PurePath) -> bool:
    return not any(part.startswith(_HIDDEN) for part in path.parts)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist: check the path") from None
    except PermissionError:
        raise InputError(f"{name} cannot be read: give this user permission") from None
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short ({error}): copy or export it again") from None
