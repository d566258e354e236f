"""Standard error: the summary, warnings, and progress as bars or as plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rpc_cli.phrases import printable
from rpc_cli.runtime.observer import Advance, Observer

LOG_SECONDS = 30
_COLOURS = {"error": 31, "warning": 33}


def say(text: str, kind: str | None = None) -> None:
    prefix = f"rpc: {kind}: " if kind else ""
    if kind and sys.stderr.isatty():
        prefix = f"\x1b[{_COLOURS[kind]}m{prefix}\x1b[0m"
    print(prefix + printable(text), file=sys.stderr, flush=True)


class ConsoleObserver(Observer):
    """Notes wait for the end, or for a long stage, so that a quick failure is one message."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet, self._notes_shown, self._last_log = quiet, 0, time.monotonic()

    def show_warning(self, text: str) -> None:
        say(text, "warning")

    def show_notes(self) -> None:
        for text in () if self._quiet else self.notes[self._notes_shown :]:
            say(text)
        self._notes_shown = len(self.notes)

    @contextmanager
    def show_progress(self, label: str, total: int | None) -> Iterator[Advance]:
        # Results that are streamed to the terminal would run into a bar.
        with_bar = sys.stderr.isatty() and not (label == "Responses" and sys.stdout.isatty())
        if self._quiet:
            yield lambda _: None
        elif with_bar:
            with _bar(label, total) as advance:
                yield advance
        else:
            yield self._logger(label, total)

    def _logger(self, label: str, total: int | None) -> Advance:
        start, done = time.monotonic(), 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            if (now := time.monotonic()) - self._last_log >= LOG_SECONDS and done:
                self._last_log = now
                self.show_notes()
                left = (
                    total
                    and f"{done / total:.0%}, about {(now - start) * (total / done - 1):.0f} s left"
                )
                say(f"{label}: {left or f'{now - start:.0f} s so far'}")

        return advance


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        yield lambda count: progress.advance(task, count)
