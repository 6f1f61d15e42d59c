"""What the page shows. The link's thread posts it, and the server's threads only read it."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from ..errors import MfbcimError
from ..printable import printable_line

# The longest that a page may ask to wait between two views.
MAX_WAIT_SECONDS = 5.0
_STEP_SECONDS, _UNWATCHED_STEP_SECONDS = 0.1, 0.5


class Feed:
    """Each part is replaced whole, and never changed. One that is a function is called for each
    view, so that it costs nothing while nobody looks."""

    def __init__(self, command: str, device: str, problem: str = "") -> None:
        self.served = False
        self.ended = threading.Event()
        names = {"command": command, "device": device, "problem": problem}
        self._parts: dict[str, Any] = {part: printable_line(name) for part, name in names.items()}
        self._viewed_at = -math.inf
        self._lock = threading.Lock()

    @property
    def watched(self) -> bool:
        return monotonic() < self._viewed_at + 2 * MAX_WAIT_SECONDS

    @property
    def step_seconds(self) -> float:
        """The time from one capture to the next, for a command that takes them only to show."""
        return _STEP_SECONDS if self.watched else _UNWATCHED_STEP_SECONDS

    def post(self, **parts: Any) -> None:
        self._parts = {**self._parts, **parts}

    def view(self) -> dict[str, Any]:
        with self._lock:
            self._viewed_at = monotonic()
            return {name: part() if callable(part) else part for name, part in self._parts.items()}

    def _end(self, outcome: str, reason: str = "") -> None:
        self.post(end={"outcome": outcome, "reason": reason})
        self.ended.set()

    @contextmanager
    def ending(self) -> Iterator[None]:
        """Tells the page how the block ended."""
        try:
            yield
        except KeyboardInterrupt:
            self._end("stopped")
            raise
        except BaseException as error:
            reason = str(error) if isinstance(error, MfbcimError | OSError) else repr(error)
            self._end("lost" if self._parts.get("lost") else "failed", reason)
            raise
        self._end("finished")
