"""The command line. Commands parse, call the library and print; each imports only what it needs.

This module imports next to nothing, so that `main` can meet Ctrl-C from the very start.
"""

import _thread
import gc
import os
import signal
import sys
import threading
from typing import Any

BAD_INPUT, INTERRUPTED = 2, 130
_REPEAT_AFTER_S = 0.05


def main() -> None:
    interrupts: list[KeyboardInterrupt] = []

    def interrupt(*_: object) -> None:
        interrupts.append(KeyboardInterrupt())
        raise interrupts[-1]

    def repeat_if_swallowed(unraisable: Any) -> None:
        if unraisable.exc_value not in interrupts:
            return earlier_hook(unraisable)
        timer = threading.Timer(_REPEAT_AFTER_S, _thread.interrupt_main)
        timer.daemon = True
        timer.start()

    # A shell has background jobs ignore the signal, and only the main thread may handle it.
    handles = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    handles &= threading.current_thread() is threading.main_thread()
    earlier_hook, sys.unraisablehook = sys.unraisablehook, repeat_if_swallowed
    try:
        if handles:
            signal.signal(signal.SIGINT, interrupt)
        _run()
    except BaseException as error:
        # An interrupted import may fail with any error, so it is the signal that counts.
        if not interrupts or (isinstance(error, SystemExit) and not error.code):
            raise
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        notes = dict.fromkeys(n for each in interrupts for n in getattr(each, "__notes__", ()))
        print("Interrupted.", *notes, file=sys.stderr)
        sys.exit(INTERRUPTED)
    finally:
        sys.unraisablehook = earlier_hook
        if handles and not interrupts:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        gc.freeze()  # spares the interpreter a last search for garbage on its way out


def _run() -> None:
    # Nothing here multiplies large matrices, and BLAS's idle threads would spin on our cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # the search reads every package's list
    gc.set_threshold(200_000)  # the imports make many objects, and next to no garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console lacks µ, and many names
    from fieldcast.cli import commands, terminal
    from fieldcast_base.errors import InputError

    try:
        commands.app(prog_name="fieldcast")
    except InputError as error:
        for problem in str(error).splitlines():
            terminal.say(f"error: {problem}", err=True)
        sys.exit(BAD_INPUT)


def __getattr__(name: str) -> Any:
    if name == "app":
        from fieldcast.cli.commands import app

        return app
    raise AttributeError(name)
