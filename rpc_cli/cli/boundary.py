"""The one place where errors and signals become a message and an exit code."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rpc_cli.cli.console import say
from rpc_cli.errors import RpcError
from rpc_cli.runtime.files import discard_all

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
SHOW_CURSOR = b"\x1b[?25h\n"


@contextmanager
def boundary(debug: bool) -> Iterator[None]:
    _exit_on_signals()
    try:
        yield
    except BrokenPipeError:
        _exit_now(signal.SIGPIPE)
    except Exception as error:
        if debug:
            traceback.print_exc()
        say(_message(error), "error")
        raise SystemExit(error.exit_code if isinstance(error, RpcError) else 1) from None


def _message(error: Exception) -> str:
    if isinstance(error, RpcError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the system refused more memory; lower --memory, or raise the job's limit"
    if isinstance(error, OSError):
        return f"a read or write failed ({error}); check the files and disks, then rerun"
    return f"a fault in rpc ({error!r}); please report it, with the traceback from --debug"


def _exit_on_signals() -> None:
    """Python runs handlers only between long BLAS calls, so a thread waits for signals instead."""
    # Killing local workers leaves their semaphores to a helper process, which need not say so.
    unheard = "ignore:resource_tracker:UserWarning"
    os.environ["PYTHONWARNINGS"] = f"{os.environ.get('PYTHONWARNINGS', '')},{unheard}".lstrip(",")
    receiver, sender = os.pipe()
    os.set_blocking(sender, False)
    signal.set_wakeup_fd(sender)
    for number in SIGNALS:
        if not (number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN):  # nohup
            signal.signal(number, lambda *_: None)

    def wait() -> None:
        while (number := os.read(receiver, 1)[0]) not in SIGNALS:
            continue
        if os.isatty(2):
            with suppress(OSError):
                os.write(2, SHOW_CURSOR)  # a progress bar may have hidden it
        _exit_now(number)

    with suppress(RuntimeError):  # with no thread to spare, let the signals do as they would
        threading.Thread(target=wait, daemon=True).start()
        return
    for number in SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def _exit_now(number: int) -> None:
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():
            worker.kill()
    discard_all()
    os._exit(128 + number)
