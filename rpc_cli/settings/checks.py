"""Checks that settings share."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Literal, TypeVar, get_args, get_origin

from rpc_cli.errors import UsageError
from rpc_cli.phrases import quoted

Choice = TypeVar("Choice", bound=str)


class Settings:
    """Checks each field that has a fixed set of values."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            for kind in (field.type, *get_args(field.type)):
                if get_origin(kind) is Literal and value not in (*get_args(kind), field.default):
                    raise _not_among(field.name, value, get_args(kind))


def require_at_least(option: str, value: int | None, least: int) -> None:
    if value is not None and value < least:
        raise UsageError(f"{option} must be at least {least}, not {value}")


def choose(option: str, given: Sequence[str], choices: Sequence[Choice]) -> list[Choice]:
    """The choices that a repeatable option names, in any letter case; all, if it names none."""
    known = {choice.lower(): choice for choice in choices}
    for name in given:
        if name.lower() not in known:
            raise _not_among(option, name, choices)
    return list(dict.fromkeys(known[name.lower()] for name in given)) or list(choices)


def _not_among(option: str, value: object, choices: Sequence[str]) -> UsageError:
    return UsageError(f"{option} must be one of {', '.join(choices)}, not {quoted(value)}")
