"""The one way in which the library tells its caller what is happening."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rpc_cli.messages import counted

# These stages are referred to elsewhere than where they run.
READING_STAGE, STATS_STAGE, OUTLIER_STAGE = "Reading", "Means and variances", "Outlier check"
SHOWN_WARNINGS = 3  # on one topic

Advance = Callable[[int], None]  # told how many more units of a stage are done


def ignore_progress(_count: int) -> None:
    """Ignore the progress of a stage that nobody watches."""


class Observer:
    """A record of notes, warnings and timings. The command line's subclass also shows them."""

    def __init__(self) -> None:
        self.notes: dict[str, str] = {}  # by topic
        self.inclusion_notes: list[str] = []
        self.warnings: list[str] = []
        self.warnings_have_scrolled = False  # out of a terminal's sight
        self.left_out: list[dict[str, object]] = []
        self.seconds: dict[str, float] = {}
        self._ranges: dict[str, tuple[float, float]] = {}
        self._warned = Counter[str]()
        self._in_stage = False

    def note(self, text: str, topic: str = "") -> None:
        """Add a line to the summary, in place of any earlier one on its topic."""
        self.notes[topic or text] = text

    def range_so_far(self, quantity: str, *values: float) -> tuple[float, float]:
        """Return a quantity's least and greatest value, so that one note can serve all lists."""
        values += self._ranges.get(quantity, ())
        self._ranges[quantity] = min(values), max(values)
        return self._ranges[quantity]

    def note_inclusion(self, text: str, topic: str = "") -> None:
        """Note what was joined or left out, which `inspect` repeats in its output."""
        self.note(text, topic)
        if text not in self.inclusion_notes:
            self.inclusion_notes.append(text)

    def warn(self, text: str, topic: str = "") -> None:
        """Record a warning. Only the first few on a topic are shown, as each list may add one."""
        if text in self.warnings:
            return
        self.warnings.append(text)
        self._warned[topic or text] += 1
        if self._warned[topic or text] <= SHOWN_WARNINGS:
            self.show_warning(text)
        elif self._warned[topic] == SHOWN_WARNINGS + 1:
            self.show_warning(f"more lists have warnings of {topic}, which --report gives")

    def leave_out(self, count: int, what: str, why: str) -> None:
        """Record that `count` things were left out, if any were. `what` is a singular noun."""
        if not count:
            return
        self.left_out.append({"what": f"{what}s", "count": int(count), "why": why})
        topic = f"{what}s left out: {why}"
        least, most = self.range_so_far(topic, count)
        amount = counted(int(most), what)
        if least < most:
            amount = f"up to {amount} for a response"
        self.note_inclusion(f"Left out {amount}: {why}", topic)

    @contextmanager
    def stage(
        self, label: str, total: int | None = None, *, writes_results: bool = False
    ) -> Iterator[Advance]:
        """Time a stage and count its progress. Stages within it count as part of it.

        `writes_results` says that output appears during it, which a bar must keep clear of.
        """
        if self._in_stage:
            yield ignore_progress
            return
        self._in_stage = True
        start = time.perf_counter()
        try:
            with self.show_progress(label, total, writes_results) as advance:
                yield advance
        finally:
            self._in_stage = False
            elapsed = time.perf_counter() - start
            self.seconds[label] = self.seconds.get(label, 0) + elapsed

    def show_warning(self, text: str) -> None:
        """Show a new warning, if a subclass wants to."""

    @contextmanager
    def show_progress(
        self, _label: str, _total: int | None, _writes_results: bool, /
    ) -> Iterator[Advance]:
        """Show a stage's progress, if a subclass wants to."""
        yield ignore_progress
