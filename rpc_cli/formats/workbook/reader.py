"""Reading a worksheet as DATA or as a sample table. It is read whole, so its size is limited."""

import io
import json
import mmap
import re
import signal
import subprocess
import sys
import zipfile
import zlib
from dataclasses import replace
from typing import IO

from rpc_cli.errors import DataError
from rpc_cli.formats.source import Source, Stream
from rpc_cli.formats.table import CellTable, Table, TableRequest
from rpc_cli.formats.text.reader import read_text
from rpc_cli.formats.text.small_files import read_cells
from rpc_cli.formats.workbook import export
from rpc_cli.formats.workbook.export import ExportReply, ExportRequest
from rpc_cli.messages import listing, quoted, size_text
from rpc_cli.options.data import ReadOptions
from rpc_cli.runtime.files import ScratchFile
from rpc_cli.runtime.job import MIB
from rpc_cli.runtime.observer import READING_STAGE
from rpc_cli.runtime.processes import child_environment
from rpc_cli.runtime.runtime import Runtime

MAX_BYTES = 512 * MIB  # inflated, and again as text
MAX_CELLS = 20_000_000
MAX_LABELS = 100  # they go on a command line
MAX_MEMORY = 2048 * MIB
PROCESS_BYTES = 32 * MIB
_OUT_OF_MEMORY = (b"memory allocation", b"MemoryError", b"capacity overflow", b"limit exceeded")
_SAVE_AS_TEXT = "save the worksheet as CSV, which has no limit"


# The memory that calamine takes for each byte of a workbook, once that is inflated.
XML_FACTOR, XLS_FACTOR = 3, 10


def read_workbook(source: Source, reading: ReadOptions, runtime: Runtime) -> Table:
    text, worksheet = _worksheet_as_text(
        source, ExportRequest(reading.dataset, of_numbers=True), runtime
    )
    table = read_text(text, reading, runtime)
    described = f"{table.layout.name or 'workbook'}, worksheet {quoted(worksheet)}"
    return replace(table, source=source.name, format=described)


def read_workbook_cells(source: Source, request: TableRequest, runtime: Runtime) -> CellTable:
    labels = request.traits[:MAX_LABELS]
    question = ExportRequest(request.worksheet, False, labels=labels, taken=request.data_worksheet)
    text, worksheet = _worksheet_as_text(source, question, runtime)
    runtime.observer.note(f"Took the worksheet {quoted(worksheet)} of {source.name}")
    return read_cells(text, request, runtime)


def _worksheet_as_text(
    source: Source, question: ExportRequest, runtime: Runtime
) -> tuple[Source, str]:
    """Return the text, whose lines are the worksheet's rows, and the worksheet's name."""
    name = source.name
    _, file = source.seekable(runtime)
    question = question._replace(memory=_memory_allowed(name, file, runtime))
    scratch = runtime.scratch_file()
    with runtime.observer.stage(READING_STAGE):
        answer = _export(name, file, question, scratch)
    if answer.worksheet is None:
        raise _no_worksheet(name, question, answer)
    if len(answer.holders) > 1:
        runtime.observer.warn(
            f"{name}: several worksheets could be the sample table ({listing(answer.holders)}), "
            f"and the first is taken; for another, give {name}:WORKSHEET"
        )
    if len(answer.worksheets) > 1:
        runtime.observer.note(f"Worksheets of {name}: {listing(answer.worksheets, 12)}")

    place = f"{name}, worksheet {quoted(answer.worksheet)}"
    size = scratch.file.tell()
    scratch.file.seek(0)
    return Source(place, None, Stream(place, scratch.file), scratch.file, size), answer.worksheet


def _memory_allowed(name: str, file: IO[bytes], runtime: Runtime) -> int:
    size, expected = _measure(name, file)
    if size > MAX_BYTES:
        raise _too_large(name, f"{size_text(size)} once inflated", size_text(MAX_BYTES))
    memory = runtime.memory
    memory.require(PROCESS_BYTES + expected, f"the workbook {name}, which is read whole")
    return min(MAX_MEMORY, memory.ceiling - memory.used())


def _export(
    name: str, file: IO[bytes], question: ExportRequest, scratch: ScratchFile
) -> ExportReply:
    """Run the exporting program, and keep its text in `scratch`."""
    command = [sys.executable, "-P", "-Xutf8", export.__file__, json.dumps(question)]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=file, stdout=pipe, stderr=pipe, env=child_environment()
    ) as process:
        assert process.stdout is not None
        try:
            answer = _receive(name, process.stdout, scratch)
            _, complaint = process.communicate()
        finally:
            process.kill()
    if answer is not None and process.returncode == 0:
        return answer
    was_killed = process.returncode == -signal.SIGKILL
    if was_killed or any(sign in complaint for sign in _OUT_OF_MEMORY):
        remedy = "raise --memory" if question.memory < MAX_MEMORY else "save it as CSV"
        raise DataError(
            f"{name}: a worksheet takes more than the limit of {size_text(question.memory)} to "
            "read",
            f"delete any stray cell far from the table, or {remedy}",
        )
    raise _unreadable(name)


def _receive(name: str, output: IO[bytes], scratch: ScratchFile) -> ExportReply | None:
    first_line = output.readline()
    if not first_line:
        return None
    answer = ExportReply(*json.loads(first_line))
    if answer.cells > MAX_CELLS:
        raise _too_large(name, f"a worksheet of {answer.cells:,} cells", f"{MAX_CELLS:,}")
    while text := output.read(MIB):
        scratch.append(memoryview(text))
        if scratch.file.tell() > MAX_BYTES:
            raise _too_large(name, "text", size_text(MAX_BYTES))
    return answer


def _too_large(name: str, found: str, limit: str) -> DataError:
    return DataError(
        f"{name}: the workbook has {found}, past the limit of {limit}", f"{_SAVE_AS_TEXT}"
    )


def _no_worksheet(name: str, question: ExportRequest, answer: ExportReply) -> DataError:
    names = listing(map(quoted, answer.worksheets), 12)
    if answer.holders:
        return DataError(
            f"{name}: several worksheets could be the sample table ({listing(answer.holders)})",
            f"name one, as in {quoted(f'{name}:{answer.holders[0]}')}",
        )
    if question.worksheet is not None:
        return DataError(
            f"{name}: there is no worksheet {quoted(question.worksheet)}",
            f"give {'--dataset ' if question.of_numbers else ''}one of {names}",
        )
    return DataError(
        f"{name}: no visible worksheet holds a table, of at least two rows and two columns (it "
        f"has {names or 'none'})",
        "check the step that wrote it",
    )


def _measure(name: str, file: IO[bytes]) -> tuple[int, int]:
    """Return the uncompressed size and the memory to expect, and refuse what is not a workbook."""
    file.seek(0)
    if file.read(2) == b"PK":
        size = _inflated_size(name, file)
        return size, size * XML_FACTOR
    _check_streams(name, file)
    size = file.seek(0, io.SEEK_END)
    return size, size * XLS_FACTOR


def _unreadable(name: str) -> DataError:
    return DataError(
        f"{name}: the workbook is truncated or damaged, or has a password",
        "fetch it again, or save it again as xlsx or CSV",
    )


def _encrypted(name: str) -> DataError:
    return DataError(f"{name}: the workbook is encrypted", "save it again without a password")


def _other_document(name: str) -> DataError:
    return DataError(
        f"{name}: this is a Word, PowerPoint or other Office file, and not a workbook",
        "copy its table into a worksheet, or save that as CSV",
    )


def _inflated_size(name: str, file: IO[bytes]) -> int:
    try:
        with zipfile.ZipFile(file) as archive:
            _check_parts(name, archive)
            return sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise _unreadable(name) from error


def _check_parts(name: str, archive: zipfile.ZipFile) -> None:
    parts = {part.lower() for part in archive.namelist()}
    if any(re.match(r"/?xl[/\\]workbook", part) for part in parts):
        return
    if {"mimetype", "meta-inf/manifest.xml"} <= parts:
        manifest = _start_of(archive, "META-INF/manifest.xml")
        if b"encryption-data" in manifest:
            raise _encrypted(name)
        if b"spreadsheet" in _start_of(archive, "mimetype"):
            return
    if parts & {"[content_types].xml", "mimetype"}:
        raise _other_document(name)
    raise DataError(f"{name}: this is a zip archive", "unpack it and give the matrix inside")


def _start_of(archive: zipfile.ZipFile, part: str) -> bytes:
    if part not in archive.namelist():
        return b""
    with archive.open(part) as content:
        return content.read(1 << 16)


def _check_streams(name: str, file: IO[bytes]) -> None:
    """Refuse an OLE file that is not a workbook.

    Its streams are named in zero-terminated UTF-16.
    """
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:

        def has(stream: str) -> bool:
            return content.rfind(f"{stream}\0".encode("utf-16-le")) >= 0

        if has("Workbook") or has("Book"):
            return
        if has("EncryptedPackage"):
            raise _encrypted(name)
        if has("WordDocument") or has("PowerPoint Document"):
            raise _other_document(name)
