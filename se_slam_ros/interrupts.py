"""Ctrl-C and SIGTERM, as a `KeyboardInterrupt` that is raised only where it can be handled."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130  # the exit code
SAME_SIGNAL_S = 0.5  # a wrapper, such as `timeout`, may pass one signal on twice
RETRY_S = 0.02  # until an interrupt that came at a bad moment is tried again: too short to notice


class Interrupts:
    """A context for the main thread. It uses the process's alarm timer."""

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._first = 0.0
        self._deferring = False

    def __enter__(self) -> "Interrupts":
        handlers = {signal.SIGALRM: self._raise, signal.SIGINT: self._take, signal.SIGTERM: self._take}
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        self._usual = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        return self

    def __exit__(self, *_: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._usual.items():
            signal.signal(number, handler)
        sys.unraisablehook = self._usual_hook

    @contextmanager
    def deferred(self) -> Iterator[threading.Event]:
        """Within it, the first signal only sets the event, so that no stage is left half done."""
        self._deferring = True
        try:
            yield self._stop
        finally:
            self._deferring = False

    def _take(self, number: int, frame: FrameType | None) -> None:
        if not self._stop.is_set():
            self._first = time.monotonic()
            self._stop.set()
            if not self._deferring:
                self._raise(number, frame)
        elif time.monotonic() - self._first > SAME_SIGNAL_S:
            self._raise(number, frame)

    def _raise(self, _: int, frame: FrameType | None) -> None:
        """Not within an import: an extension module would print it, or turn it into an `ImportError`."""
        while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
            frame = frame.f_back
        if frame is None:
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_REAL, RETRY_S)

    def _on_unraisable(self, lost: "sys.UnraisableHookArgs") -> None:
        """In a finaliser or in a callback from C, as LLVM's are, Python would print the interrupt and go on."""
        if lost.exc_type is KeyboardInterrupt:
            signal.setitimer(signal.ITIMER_REAL, RETRY_S)
        else:
            self._usual_hook(lost)
