"""SIGINT and SIGTERM."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop:
    """A signal exits at once, until `defer` is called. After that, only a second one does."""

    def __init__(self) -> None:
        self.status = 0
        """What a shell reports of a program that the signal ended, or 0 if none came."""
        self._wind_down: Callable[[], None] | None = None
        self._earlier: dict[int, Any] = {}

    def defer(self, wind_down: Callable[[], None]) -> None:
        """Answer the first signal by calling this, which may do no more than set a flag."""
        self._wind_down = wind_down
        if self.status:  # the exit was swallowed, as it is in a finalizer
            wind_down()

    def _handle(self, number: int, _: object) -> None:
        is_second, self.status = bool(self.status), 128 + number
        if is_second or self._wind_down is None:
            raise SystemExit(self.status)
        self._wind_down()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._earlier = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)
