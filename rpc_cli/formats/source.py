"""Opening a file, a pipe or a folder, and undoing its compression and text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import stat
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from rpc_cli.errors import DataError
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.observer import READING_STAGE
from rpc_cli.runtime.runtime import Runtime

PEEK_BYTES = 4096
FARTHEST_PEEK = MIB  # into a pipe or a compressed file
# Real matrices, even mostly of zeros, inflate a few hundred times at most.
MAX_INFLATION = 500
INFLATION_GRACE = 16 * MIB
MAX_COMPRESSIONS = 2  # web servers sometimes compress a compressed file

COMPRESSED = r"(\.(gz|bz2|xz|zst))?"  # a pattern for the end of a file name
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Codec:
    name: str
    signature: bytes  # a pattern for the first bytes
    open: Callable[[Any], Any]


def _open_zstd(stream: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(pyarrow.PythonFile(stream, "r"), "zstd")


_CODECS = (
    Codec("gzip", rb"\x1f\x8b", gzip.open),
    Codec("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    Codec("xz", rb"\xfd7zXZ\x00", lzma.open),
    Codec("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _open_zstd),
)


class Stream(io.RawIOBase):
    """Bytes whose start can be looked at, even on a pipe, and whose failures are explained."""

    def __init__(self, name: str, file: IO[bytes], compressed: "Stream | None" = None) -> None:
        """Wrap a file. `compressed` is the stream that the file decompresses, if there is one."""
        self.name = name
        self._file = file
        self._compressed = compressed
        self.count = 0  # bytes taken from the file
        self.start = self._take(PEEK_BYTES)
        self._unread = self.start

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        """Read up to `size` bytes. By default that is one mebibyte, and not all that is left."""
        if size < 0:
            size = MIB
        data = self._unread[:size]
        self._unread = self._unread[size:]
        return data + self._take(size - len(data))

    def peek(self, size: int) -> bytes:
        """Return the next bytes, which stay unread."""
        self._unread += self._take(max(0, size - len(self._unread)))
        return self._unread[:size]

    @property
    def stored_count(self) -> int:
        """The number of bytes read so far from the file as it is stored."""
        return self._compressed.stored_count if self._compressed else self.count

    def _take(self, size: int) -> bytes:
        try:
            data = self._file.read(size) if size else b""
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise DataError(
                f"{self.name}: the file is truncated or damaged at about byte "
                f"{self.stored_count:,} ({error})",
                "download or copy it again",
            ) from error
        self.count += len(data)
        if self.count > INFLATION_GRACE + MAX_INFLATION * self.stored_count:
            raise DataError(
                f"{self.name}: the file inflates more than {MAX_INFLATION} times, as a "
                "compression bomb does",
                "if it is real data, decompress it first",
            )
        return data


@dataclass(frozen=True)
class Source:
    """An open input, of whatever format. A folder has entries, and no bytes.

    A reader that needs the files in a folder, or those beside a file, opens each as a source of
    its own, from `path`.
    """

    name: str  # for messages
    path: str | None  # the same for every process; a pipe has none
    stream: Stream  # the content, inflated
    file: IO[bytes]  # the content as stored
    size: int | None = None  # as stored; only a regular file has one
    compression: str | None = None
    entries: frozenset[str] | None = None  # the names in it, if it is a folder

    def look(self, offset: int, size: int) -> bytes:
        """Look at some of the content before any is read. What is out of reach gives no bytes."""
        if self.size is not None and not self.compression:
            return os.pread(self.file.fileno(), size, offset)
        return self.stream.peek(offset + size)[offset:] if offset <= FARTHEST_PEEK else b""

    def seekable(self, runtime: Runtime) -> tuple[str | None, IO[bytes]]:
        """Return the content as a seekable file, and any path to it.

        A pipe goes through scratch.
        """
        if self.path is not None and not self.compression:
            return self.path, self.file
        scratch = runtime.scratch_file()
        with runtime.observer.stage(READING_STAGE):
            for data in iter(self.stream.read, b""):
                scratch.append(memoryview(data))
        return scratch.path, scratch.file


def open_source(path: str, runtime: Runtime) -> Source:
    """Open a file or a folder; or standard input, for '-'."""
    try:
        if path == "-":
            return _standard_input(runtime)
        if os.path.isdir(path):
            return _folder(path)
        return _file(path, runtime)
    except OSError as error:
        remedy = f"give {path}.bed" if os.path.isfile(f"{path}.bed") else "check the path"
        raise DataError(f"{path}: cannot open the file ({error.strerror})", remedy) from None


def _standard_input(runtime: Runtime) -> Source:
    if os.isatty(0):
        raise DataError("'-' reads standard input, but nothing is piped in", "give a file")
    file = runtime.cleanup.enter_context(open(0, "rb", closefd=False))  # noqa: SIM115
    return _inflated("standard input", file, path=None, size=None)


def _folder(path: str) -> Source:
    nothing = io.BytesIO()
    return Source(path, path, Stream(path, nothing), nothing, entries=frozenset(os.listdir(path)))


def _file(path: str, runtime: Runtime) -> Source:
    file = runtime.cleanup.enter_context(open(path, "rb"))  # noqa: SIM115
    status = os.fstat(file.fileno())
    is_regular = stat.S_ISREG(status.st_mode)  # and not a pipe, or a device
    common_path = _common_path(path, status) if is_regular else None
    if common_path is None:
        return _inflated(path, file, path=None, size=None)
    runtime.inputs.watch(common_path)
    return _inflated(path, file, path=common_path, size=status.st_size)


def _common_path(path: str, status: os.stat_result) -> str | None:
    """Return a path by which other processes reach the same file. A deleted file has none.

    Ordinary links are kept, since the files that belong with a link lie beside the link.
    """
    if not _names_a_descriptor(path):
        return path
    target = os.path.realpath(path)
    if _names_a_descriptor(target) or not os.path.exists(target):
        return None
    return target if os.path.samestat(os.stat(target), status) else None


def _names_a_descriptor(path: str) -> bool:
    """Return whether a path leads to one process's own open file, as /dev/stdin does."""
    folder = os.path.realpath(os.path.dirname(path))
    if re.fullmatch(r"/dev/fd|/proc/.+/fd", folder):
        return True
    return os.path.islink(path) and _names_a_descriptor(os.path.join(folder, os.readlink(path)))


def _inflated(name: str, file: IO[bytes], *, path: str | None, size: int | None) -> Source:
    stream = Stream(name, file)
    compression = None
    for _ in range(MAX_COMPRESSIONS):
        codec = _codec_of(stream.start)
        if codec is None:
            break
        stream = Stream(name, codec.open(stream), compressed=stream)
        compression = codec.name
    return Source(name, path, stream, file, size=size, compression=compression)


def _codec_of(start: bytes) -> Codec | None:
    for codec in _CODECS:
        if re.match(codec.signature, start):
            return codec
    return None


def decode(data: bytes) -> str:
    """Decode as UTF-8 if that is valid, and otherwise as the commonest legacy code page."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def narrow_text(stream: Stream, piece_bytes: int) -> Iterator[bytes]:
    """Yield the stream in pieces, without a byte order mark, and with UTF-16 or UTF-32 as UTF-8."""
    if stream.start.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    pieces = iter(lambda: stream.read(piece_bytes), b"")
    encoding = _wide_encoding(stream.start)
    if encoding is None:
        yield from pieces
        return
    try:
        for text in codecs.iterdecode(pieces, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise DataError(
            f"{stream.name}: the {encoding} text is truncated or damaged near byte "
            f"{stream.count:,}",
            "save it again as UTF-8",
        ) from error


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as ASCII with a zero beside each byte.
    even_bytes, odd_bytes = start[0::2], start[1::2]
    zeros_first = even_bytes.count(0) > len(start) / 4
    zeros_second = odd_bytes.count(0) > len(start) / 4
    if zeros_first == zeros_second:
        return None
    return "utf-16-be" if zeros_first else "utf-16-le"


def with_unix_line_ends(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the same text with LF for each CR LF, and for each CR alone."""
    held_back = b""
    for piece in pieces:
        piece = held_back + piece
        held_back = b""
        if piece.endswith(b"\r"):  # its LF may start the next piece
            piece = piece[:-1]
            held_back = b"\r"
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield piece
    if held_back:
        yield b"\n"
