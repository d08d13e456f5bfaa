"""Text files that may be packed with gzip or xz. Storm packs a tar archive of the one file, and that is read too."""

import gzip
import io
import lzma
import os
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from mdpcheck.errors import InputError, TooLargeError
from mdpcheck.files import PathLike, as_text, atomic, open_bytes

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_ALWAYS_UNPACKED = 2**26
_MOST_GROWTH = 300


class _Limited(io.RawIOBase):
    """A stream that refuses to give more than so many bytes."""

    def __init__(self, stream: Any, limit: int) -> None:
        self._stream = stream
        self._limit = limit
        self._given = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._given += len(data)
        if self._given > self._limit:
            raise TooLargeError(
                f"unpacks to more than {self._limit / 1e6:,.0f} MB, over {_MOST_GROWTH} times its size. "
                "If you trust it, unpack it first."
            )
        buffer[: len(data)] = data
        return len(data)


def _files(archive: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    return (member for member in archive if member.isfile() and not Path(member.name).name.startswith("._"))


@contextmanager
def _unpacked(packed: Any, limit: int) -> Iterator[Any]:
    stream = io.BufferedReader(_Limited(packed, limit))
    if stream.peek(512)[257:262] != b"ustar":
        yield stream
        return
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        files = _files(archive)
        member = next(files, None)
        if member is None:
            raise InputError("is an archive with no file in it. Pack the model again.")
        yield io.BufferedReader(_Limited(archive.extractfile(member), limit))
        if next(files, None):
            raise InputError("is an archive of several files. Unpack it, and name the model.")
    while stream.read(2**16):  # the checksum is at the very end
        pass


@contextmanager
def open_packed(path: PathLike) -> Iterator[tuple[IO[str], int, Callable[[], int]]]:
    """The text of a file, its size on disk, and a function that tells how much of that has been read.

    Its first bytes say whether it is packed, since stormpy writes plain text under any name.
    """
    with open_bytes(path) as file:
        size = os.fstat(file.fileno()).st_size
        position = file.tell if file.seekable() else int
        unpack = next((unpack for mark, unpack in _UNPACKERS.items() if file.peek(8).startswith(mark)), None)
        if unpack is None:
            yield as_text(file), size, position
            return
        try:
            with unpack(file) as packed, _unpacked(packed, max(_ALWAYS_UNPACKED, _MOST_GROWTH * size)) as stream:
                yield as_text(stream), size, position
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, tarfile.TarError):
            raise InputError("is a packed file that is damaged or cut short. Pack or fetch it again.") from None


@contextmanager
def packing(path: PathLike) -> Iterator[Any]:
    """Write a file atomically, packed if its name ends in .gz or .xz."""
    suffix = Path(path).suffix.lower()
    with atomic(path) as file:
        if suffix == ".gz":
            with gzip.GzipFile("", "wb", 4, file, mtime=0) as packed:
                yield packed
        elif suffix == ".xz":
            with lzma.open(file, "wb", preset=1) as packed:
                yield packed
        else:
            yield file
