"""Quantities and users' names, as they appear in messages."""

import re
from collections.abc import Iterable
from itertools import islice

# Control characters, line separators and the marks that reverse the direction of text.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, so that text can neither break a line nor drive a terminal."""
    return CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(text: str, limit: int) -> str:
    """Cut from the middle, since long names tend to differ at their ends."""
    if len(text) <= limit:
        return text
    return f"{text[: limit // 2]}…{text[-(limit - limit // 2 - 1) :]}"


def quoted(text: object) -> str:
    return f"'{shortened(str(text), 80)}'"


def listing(names: Iterable[object], limit: int = 5) -> str:
    shown = [shortened(str(name), 80) for name in islice(names, limit + 1)]
    return ", ".join([*shown[:limit], "…"] if len(shown) > limit else shown)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    """A number of bytes in the notation of --memory."""
    for unit in "KMGT":
        size /= 1024
        if size < 1024 or unit == "T":
            break
    return f"{size:.1f}{unit}" if size < 10 else f"{size:.0f}{unit}"
