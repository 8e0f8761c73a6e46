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

from windstream.errors import InputError, WindstreamError

FREE_UNPACKED_BYTES = 64 * 2**20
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

    @contextmanager
    def appending(self) -> Iterator[IO[bytes]]:
        try:
            with self.path.open("ab") as file:
                yield file
        except OSError as error:
            remedy = "make room there, or set TMPDIR to another folder"
            raise WindstreamError(
                f"{self.path.parent} cannot hold a working copy ({error.strerror}): {remedy}"
            ) from None


@dataclass(frozen=True)
class Source:
    """One file's bytes, which can be read as often as needed."""

    name: str
    named_after: tuple[str, ...]
    """Its own name with no suffix, then that of what holds it."""
    size: int
    open_packed: Callable[[], IO[bytes]]
    free_share: float = 1.0
    """Its part of the free bytes, which the files of an archive share."""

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

    def probe(self) -> None:
        """Run ahead through a file that unpacks like a bomb, so that it is refused before any time goes on its rows."""
        with self.open() as stream:
            while not stream.is_plain and stream.read(2**21) and stream.ratio > MAX_PACKING_RATIO / 4:
                pass

    def check_size(self, unpacked_bytes: int, packed_bytes: int) -> None:
        if unpacked_bytes > self.free_share * FREE_UNPACKED_BYTES + MAX_PACKING_RATIO * packed_bytes:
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

    @property
    def ratio(self) -> float:
        return self._given / max(self._packed.tell(), 1)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reading(self._source.name):
            content = self._content.read(len(buffer))
        self._given += len(content)
        self._source.check_size(self._given, self._packed.tell())
        buffer[: len(content)] = content
        return len(content)


def held(path: Path) -> Path | Source:
    """A path that can be read more than once. What comes down a pipe, or from `-`, is copied first."""
    with _reading(str(path)):
        if str(path) == "-":
            return _copied(Source("standard input", (), 0, io.BytesIO), sys.stdin.buffer)
        if path.is_file() or path.is_dir():
            return path
        with path.open("rb") as pipe:
            return _copied(Source(str(path), (), 0, io.BytesIO), pipe)


def sources_at(path: Path | Source) -> list[Source]:
    """The file at a path, or those in a folder or an archive."""
    path = held(path) if isinstance(path, Path) else path
    if isinstance(path, Source):
        return list(_unpack(path))
    with _reading(str(path)):
        if path.is_dir():
            files = [file for file in sorted(path.rglob("*")) if file.is_file() and _is_shown(file.relative_to(path))]
            return [member for file in files for member in sources_at(file)]
        named_after = (_stem(path), path.absolute().parent.name)
        return list(_unpack(Source(str(path), named_after, path.stat().st_size, lambda: path.open("rb"))))


def _unpack(source: Source, depth: int = 0) -> Iterator[Source]:
    if source.start(len(ZIP)) != ZIP:
        source.probe()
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
            free_share = source.free_share * entry.compress_size / source.size
            member = Source(f"{source.name}/{inner}", names, entry.file_size, partial(opened.open, entry), free_share)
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
    with scratch.appending() as copy:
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
