"""Stops a command promptly on Ctrl-C, or on the SIGTERM that ends a job."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator

from fastsim.cli import INTERRUPTED

RUN_AGAIN = "To go on, run the same command again."

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SECONDS_TO_TIDY = 1.2


@contextlib.contextmanager
def stopping_on_signals(advice: Callable[[], str]) -> Iterator[None]:
    """Unwinds as for Ctrl-C, and ends the process if that takes too long, which a store survives.

    The compiler or a stalled network can hold the main thread, where Python runs signal handlers. So a thread
    of its own hears of the signal through a socket, and keeps the time.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, announced = threading.Event(), threading.Event()
    receiver, sender = socket.socketpair()

    def interrupt(*_: object) -> None:
        if not heard.is_set():  # a second one must not cut the tidying short
            heard.set()
            raise KeyboardInterrupt

    def announce() -> None:
        if not announced.is_set():
            announced.set()
            cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""  # which the progress bar hides
            print(f"{cursor}Interrupted. {advice()}", file=sys.stderr, flush=True)

    def keep_time() -> None:
        with receiver:
            while number := receiver.recv(1):
                if number[0] in _SIGNALS:
                    time.sleep(_SECONDS_TO_TIDY)
                    try:
                        announce()
                    finally:
                        os._exit(INTERRUPTED)

    sender.setblocking(False)
    earlier_socket = signal.set_wakeup_fd(sender.fileno())
    earlier = {number: signal.signal(number, interrupt) for number in _SIGNALS}
    threading.Thread(target=keep_time, daemon=True).start()
    try:
        yield
    except BaseException:
        if not heard.is_set():  # if it is, libraries may have turned the interrupt into any error
            raise
        announce()
        raise SystemExit(INTERRUPTED) from None
    finally:
        # After a signal, also one that a nested use has heard, a second one stays without effect.
        if not heard.is_set() and signal.getsignal(signal.SIGINT) is interrupt:
            for number, handler in earlier.items():
                signal.signal(number, handler)
        signal.set_wakeup_fd(earlier_socket)
        sender.close()
