"""Turns Ctrl-C and SIGTERM into a flag that loops check between frames."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@dataclass
class StopFlag:
    is_set: bool = False

    def set(self, *signal_details: object) -> None:
        self.is_set = True


@contextmanager
def stop_on_signals() -> Iterator[StopFlag]:
    """Only the main thread receives signals; elsewhere the flag is never set."""
    flag = StopFlag()
    wanted = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    # nohup asks for SIGHUP to be ignored.
    wanted = [n for n in wanted if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, flag.set) for number in wanted}
    try:
        yield flag
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
