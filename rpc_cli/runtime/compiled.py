"""Compiling a kernel with numba, as its module loads."""

from collections.abc import Callable
from pickle import UnpicklingError
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(signature: str) -> Callable[[Function], Function]:
    """Compile for this signature, with the GIL released."""

    def compile_now(function: Function) -> Function:
        # NUMBA_DISABLE_JIT is for debugging the user's own code, and an intrinsic needs compiling.
        was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False  # type: ignore[attr-defined]
        try:
            return cast(Function, numba.njit(signature, cache=True, nogil=True)(function))
        except (RuntimeError, OSError, EOFError, UnpicklingError):
            # The cache has nowhere to go, cannot be written, or was left damaged.
            return cast(Function, numba.njit(signature, nogil=True)(function))
        finally:
            numba.config.DISABLE_JIT = was_disabled  # type: ignore[attr-defined]

    return compile_now
