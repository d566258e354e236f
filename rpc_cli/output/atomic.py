"""Output files that appear whole or not at all, and never in place of an input."""

import gzip
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, TYPE_CHECKING, TextIO

from rpc_cli.errors import DataError, UsageError
from rpc_cli.runtime.files import discard, track

if TYPE_CHECKING:
    import h5py


class Outputs:
    """A run's output files. They are written under hidden names, and renamed when all are done."""

    def __init__(self, paths: Iterable[str | None], inputs: Iterable[str | None]) -> None:
        targets = [path for path in paths if path and path != "-" and not _is_stream(path)]
        if len(set(map(os.path.realpath, targets))) < len(targets):
            raise UsageError("two outputs have the same path; give each its own")
        existing = [path for path in inputs if path and (path == "-" or os.path.exists(path))]
        for path in targets:
            _check_not_input(path, existing)
            with _explained(path):  # find out now, not after hours of work
                if os.path.isdir(path) or path.endswith(os.sep):
                    raise IsADirectoryError(0, "it is a folder")
                discard(_create_partial(path))
        self._partial: dict[str, str] = {}

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            for path, partial in self._partial.items() if failure is None else ():
                with _explained(path):
                    if os.path.exists(path):
                        shutil.copymode(path, partial)
                    os.replace(partial, os.path.realpath(path))
        finally:
            for partial in self._partial.values():
                discard(partial)

    @contextmanager
    def binary(self, path: str | None) -> Iterator[IO[bytes]]:
        """A file to write to; standard output for None or '-'."""
        if path is None or path == "-":
            with (
                _explained("standard output"),
                open(sys.stdout.fileno(), "wb", closefd=False) as file,
            ):
                yield file
        elif _is_stream(path):
            with _explained(path), open(path, "ab") as file:
                yield file
        else:
            with _explained(path):
                self._partial[path] = _create_partial(path)
                with open(self._partial[path], "w+b") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())  # a full disk may only show now

    @contextmanager
    def hdf5(self, path: str) -> Iterator["h5py.File"]:
        import h5py

        # Through a file object, HDF5 takes no lock, which many cluster file systems lack.
        with self.binary(path) as file, h5py.File(file, "w") as hdf5:
            yield hdf5

    @contextmanager
    def text(self, path: str | None) -> Iterator[TextIO]:
        """UTF-8, compressed if the name ends in .gz."""
        with ExitStack() as stack:
            file = stack.enter_context(self.binary(path))
            if path and path.lower().endswith(".gz"):
                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))  # type: ignore[arg-type]
            text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="\n")
            stack.callback(text.detach)
            yield text


def _is_stream(path: str) -> bool:
    """Whether this is a device or a pipe, such as /dev/stdout, which cannot be replaced."""
    if path.startswith(("/dev/std", "/dev/fd/")):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _check_not_input(path: str, inputs: list[str]) -> None:
    for source in inputs if os.path.exists(path) else ():
        if os.path.samestat(os.stat(path), os.fstat(0) if source == "-" else os.stat(source)):
            raise UsageError(f"{path} is an input, and would be overwritten; choose another name")


def _create_partial(path: str) -> str:
    folder, name = os.path.split(os.path.realpath(path))
    partial = track(os.path.join(folder, f".{name[:50]}.{os.urandom(4).hex()}.partial"))
    os.close(os.open(partial, os.O_CREAT | os.O_EXCL, 0o666))
    return partial


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(
            f"{path}: cannot write ({error.strerror or error}); "
            "check that the folder exists, is writable and has room"
        ) from error
