"""Ctrl-C and SIGTERM, put off until the step is over."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """A signal sets the event, on this rank only; a second Ctrl-C acts as usual."""
    asked_to_stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked_to_stop
        return

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def note(number: int, frame: object) -> None:
        asked_to_stop.set()
        # Schedulers and launchers may each pass on a SIGTERM, so a second one means no more.
        if number == signal.SIGINT:
            signal.signal(number, previous[signal.SIGINT] or signal.SIG_DFL)

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked_to_stop
    finally:
        restore()
