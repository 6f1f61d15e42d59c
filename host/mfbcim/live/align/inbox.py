"""All that passes from the server's threads to the one that owns the link."""

import queue
import threading
from collections.abc import Iterator, Mapping
from concurrent import futures
from dataclasses import dataclass, field
from enum import Enum
from time import monotonic
from typing import Any

from ...errors import DeviceError

_ANSWER_SECONDS = 30.0


class Action(Enum):
    SET = "set"  # change some of the controls
    ARM = "arm"
    DISARM = "disarm"
    LEAVE = "leave"  # the page is closing
    STAY = "stay"  # the page is still there


@dataclass(frozen=True)
class Request:
    action: Action
    page: str  # a name that each open page draws for itself
    changes: Mapping[str, Any] = field(default_factory=dict)
    answer: "futures.Future[Any]" = field(default_factory=futures.Future)


class Inbox:
    """A queue of requests, and a watch on one page: the one that armed the outputs."""

    silence_seconds = 5.0  # after which that page counts as gone

    def __init__(self) -> None:
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self.owner: str | None = None
        self._heard_at = 0.0

    def hear(self, page: str) -> None:
        with self._lock:
            if page == self.owner:
                self._heard_at = monotonic()

    def ask(self, request: Request) -> Any:
        """In a server's thread, wait for the answer. This raises whatever refused the request."""
        self._requests.put(request)
        try:
            return request.answer.result(_ANSWER_SECONDS)
        except futures.TimeoutError:
            # A request to drive must not act long after it was given up. One to stop still may.
            if request.action in (Action.SET, Action.ARM) and request.answer.cancel():
                raise DeviceError("the device is busy, so nothing was changed") from None
            if request.action is Action.ARM:  # it is under way, and this undoes it
                self._requests.put(Request(Action.LEAVE, request.page))
            raise DeviceError("the device has not answered yet") from None

    def requests(self, seconds: float = 0) -> Iterator[Request]:
        """In the link's thread, yield those that wait. The first may take so long to come."""
        while True:
            try:
                request = self._requests.get(timeout=max(seconds, 0))
            except queue.Empty:
                return
            seconds = 0
            if request.answer.set_running_or_notify_cancel():
                yield request

    def set_owner(self, page: str | None) -> None:
        with self._lock:
            self.owner, self._heard_at = page, monotonic()

    @property
    def owner_is_silent(self) -> bool:
        return self.owner is not None and monotonic() > self._heard_at + self.silence_seconds

    @property
    def needs_attention(self) -> bool:
        return self.owner_is_silent or not self._requests.empty()
