"""The console: the summary, warnings and progress, and how errors and signals end the process."""

import os
import signal
import sys
import textwrap
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rpc_cli.errors import RpcError
from rpc_cli.messages import printable
from rpc_cli.runtime.files import discard_all
from rpc_cli.runtime.observer import Advance, Observer, ignore_progress

LOG_SECONDS = 30
NARROWEST = 40  # columns; a terminal may also give its width as 0
_COLOURS = {"error": 31, "warning": 33}  # the ANSI codes of red and yellow
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
SHOW_CURSOR = b"\x1b[?25h\n"

PLEASE_REPORT = (
    "please report it, with the command, what it prints under --debug, and the output of "
    "rpc --version and rpc inspect DATA"
)


def say(text: str, kind: str | None = None) -> None:
    """Print a line on standard error: a note, or of the kind 'error' or 'warning'."""
    prefix = f"rpc: {kind}: " if kind else ""
    line = prefix + printable(text)
    if sys.stderr.isatty():
        if kind != "error":  # which may hold a command to paste
            line = _wrapped(line)
        if kind:
            line = f"\x1b[{_COLOURS[kind]}m{prefix}\x1b[0m{line.removeprefix(prefix)}"
    print(line, file=sys.stderr, flush=True)


def _wrapped(line: str) -> str:
    """Break a line at spaces, since a terminal would break it within a number or a name."""
    width = os.get_terminal_size(sys.stderr.fileno()).columns
    if width < NARROWEST:
        return line
    return textwrap.fill(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


class ConsoleObserver(Observer):
    """An observer that prints.

    Notes wait for the end or a long stage, so an early error is alone.
    """

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet
        self._notes_shown: set[str] = set()
        self._warnings_shown: list[str] = []
        self._last_log = time.monotonic()

    def show_warning(self, text: str) -> None:
        self._warnings_shown.append(text)
        say(text, "warning")

    def conclude(self) -> None:
        """Show the summary, and then any warnings that a long table has hidden."""
        self.show_notes()
        if self.warnings_have_scrolled and sys.stderr.isatty():
            for text in self._warnings_shown:
                say(text, "warning")

    def show_notes(self) -> None:
        """Show the notes that have not been shown yet."""
        if self._quiet:
            return
        notes = list(self.notes.values())
        for text in notes:
            if text not in self._notes_shown:
                say(text)
        self._notes_shown.update(notes)

    @contextmanager
    def show_progress(
        self, label: str, total: int | None, writes_results: bool, /
    ) -> Iterator[Advance]:
        results_on_terminal = writes_results and sys.stdout.isatty()  # they would run into a bar
        if self._quiet:
            yield ignore_progress
        elif sys.stderr.isatty() and not results_on_terminal:
            with _bar(label, total) as advance:
                yield advance
        else:
            yield self._logger(label, total)

    def _logger(self, label: str, total: int | None) -> Advance:
        """Return a callback that logs the progress as one line every LOG_SECONDS."""
        start = time.monotonic()
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            now = time.monotonic()
            if done and now - self._last_log >= LOG_SECONDS:
                self._last_log = now
                self.show_notes()
                say(f"{label}: {_progress_text(done, total, now - start)}")

        return advance


def _progress_text(done: int, total: int | None, seconds: float) -> str:
    if not total:
        return f"{seconds:.0f} s so far"
    seconds_left = seconds * (total - done) / done
    return f"{done / total:.0%}, about {seconds_left:.0f} s left"


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        yield lambda count: progress.advance(task, count)


@contextmanager
def boundary(debug: bool, observer: Observer) -> Iterator[None]:
    """Run a command in this context. It takes over the process's signals and warnings."""
    _exit_on_signals()
    _reword_warnings(observer)
    try:
        yield
    except BrokenPipeError:
        _exit_now(signal.SIGPIPE)
    except Exception as error:
        if debug:
            traceback.print_exc()
        say(_message(error), "error")
        exit_code = error.exit_code if isinstance(error, RpcError) else 1
        raise SystemExit(exit_code) from None


def _message(error: Exception) -> str:
    if isinstance(error, RpcError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the system refused more memory; lower --memory, or raise the job's limit"
    if isinstance(error, OSError):
        return f"a read or write failed ({error}); check the files and disks, then rerun"
    return f"a fault in rpc ({error!r}); {PLEASE_REPORT}"


def _reword_warnings(observer: Observer) -> None:
    """Give each Python warning once, as one of ours, with no path or source line.

    The filters are left alone, so that PYTHONWARNINGS=error still makes a warning fail the run.
    """
    lock = threading.RLock()  # worker threads tend to meet the same warning at the same time

    def show(message: Warning | str, *_place: object, **_options: object) -> None:
        first_line = str(message).strip().partition("\n")[0]  # later lines may quote source
        with lock:
            observer.warn(
                f"a library met something that rpc did not expect ({first_line}); "
                f"check the results, and {PLEASE_REPORT}"
            )

    warnings.showwarning = show


def _exit_on_signals() -> None:
    """Exit promptly on a signal.

    Python runs handlers only between long BLAS calls, so a thread waits for signals instead.
    """
    _silence_resource_tracker()
    receiver, sender = os.pipe()
    os.set_blocking(sender, False)
    signal.set_wakeup_fd(sender)  # Python writes here the number of each signal that has a handler
    for number in SIGNALS:
        under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, lambda *_: None)
    try:
        threading.Thread(target=_wait_for_signal, args=[receiver], daemon=True).start()
    except RuntimeError:  # with no thread to spare, let the signals do as they would
        for number in SIGNALS:
            signal.signal(number, signal.SIG_DFL)


def _silence_resource_tracker() -> None:
    """Stop multiprocessing's helper from reporting the semaphores of the workers that we kill."""
    filters = "ignore:resource_tracker:UserWarning"
    if users_filters := os.environ.get("PYTHONWARNINGS"):
        filters = f"{users_filters},{filters}"
    os.environ["PYTHONWARNINGS"] = filters


def _wait_for_signal(receiver: int) -> None:
    number = None
    while number not in SIGNALS:
        number = os.read(receiver, 1)[0]
    if os.isatty(2):
        with suppress(OSError):
            os.write(2, SHOW_CURSOR)  # a progress bar may have hidden it
    _exit_now(number)


def _exit_now(signal_number: int) -> None:
    """Stop local workers and remove temporary files, without waiting for any thread."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():
            worker.kill()
    discard_all()
    os._exit(128 + signal_number)
